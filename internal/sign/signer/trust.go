package signer

import (
	"context"
	"fmt"
	"os"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/zone/store"
)

// keyChoice is the keys for one output.
type keyChoice struct {
	ring      *Keyring // nil if there are none to sign with
	refusal   error    // why the keys are not as their files say
	warning   string
	nextEvent time.Time
}

// chooseKeys keeps the chain of trust whole. If the key directory would break it,
// or cannot be used, the zone goes on with the keys of the previous output.
func (j *Job) chooseKeys(ctx context.Context, view, previous *store.Zone, now time.Time) keyChoice {
	pairs, err := j.loadKeys(view.Apex())
	choice := keyChoice{nextEvent: keys.NextEvent(pairs, now)}
	if err == nil {
		choice.ring, err = NewKeyring(pairs, view.SOA().TTL, now)
	}
	if err == nil {
		choice.warning, err = j.checkTrust(ctx, view.Apex(), choice.ring, previous)
	}
	if err != nil {
		choice.ring, choice.refusal = KeyringOf(previous, pairs), err
	}
	return choice
}

// loadKeys takes the keys of any zone if apex is nil. With an error, it still
// returns the keys that it could read.
func (j *Job) loadKeys(apex wire.Name) ([]*keys.Pair, error) {
	pairs, err := keys.Load(j.KeyDir, apex)
	if err != nil || pairs != nil {
		return pairs, err
	}
	problem := j.KeyDir + " has no keys"
	if apex != nil {
		problem += " for " + apex.String()
	}
	if _, err := os.Stat(j.Out); err == nil || j.written != nil {
		return nil, fmt.Errorf("%s; check the path, or restore the keys that signed %s, since new ones would not match the parent's DS", problem, j.Out)
	}
	return nil, fmt.Errorf("%s; check the path or restore them, or, only if the parent has no DS yet, make them with viewmerge keygen", problem)
}

// checkTrust refuses a ring that the parent's DS may not validate.
func (j *Job) checkTrust(ctx context.Context, apex wire.Name, ring *Keyring, previous *store.Zone) (warning string, err error) {
	before, after := EntryKeysOf(previous), ring.Anchorable()
	dropped := before.Without(after)
	switch {
	case j.ParentDS != nil:
		err = j.checkParent(ctx, apex, after, len(before) > 0 && len(dropped) == 0)
	case len(dropped) == 0:
	case len(dropped) == len(before):
		err = fmt.Errorf("the DNSKEY RRset was signed by %s and would be by %s, so a DS for %s would make the zone bogus; "+
			"let both sign until the parent has the new DS, or pass --parent-servers or --force", before, after, j.Out)
	default:
		warning = fmt.Sprintf("the DNSKEY RRset is no longer signed by %s; the parent's DS must name %s", dropped, after)
	}
	if err != nil && j.Force {
		return "forced: " + err.Error(), nil
	}
	return warning, err
}

// checkParent asks only when the keys have changed. With keepsAll, no DS can
// stop working, so a parent that does not answer holds nothing up.
func (j *Job) checkParent(ctx context.Context, apex wire.Name, signers dnssec.KeySet, keepsAll bool) error {
	if keepsAll && len(j.approved) > 0 && len(j.approved.Without(signers)) == 0 {
		return nil
	}
	sets, err := j.ParentDS(ctx, apex)
	if err != nil && !keepsAll {
		return fmt.Errorf("cannot tell whether the parent's DS names %s: %w; mend --parent-servers, or pass --force", signers, err)
	}
	for _, ds := range sets {
		if len(ds) > 0 && signers.Anchored(ds) == nil {
			return fmt.Errorf("the parent's DS does not name %s, so the zone would be bogus; have the DS published first, or pass --force", signers)
		}
	}
	j.approved = signers
	return nil
}

// SignersIn lists the published keys of z that sign an RRset of its apex.
func SignersIn(z *store.Zone, rtype uint16) dnssec.KeySet {
	published, _ := z.Top().Set(wire.TypeDNSKEY)
	_, signatures := z.Top().Set(rtype)
	return dnssec.ParseKeySet(published).Signing(signatures)
}

// EntryKeysOf lists the keys that a DS for z, which may be nil, can name. A key
// that is only published is none of them.
func EntryKeysOf(z *store.Zone) dnssec.KeySet {
	if z == nil {
		return nil
	}
	published, _ := z.Top().Set(wire.TypeDNSKEY)
	unrevoked := SignersIn(z, wire.TypeDNSKEY).Anchored(published)
	return meantForDS(unrevoked, dnssec.ParseKeySet(published))
}

// KeyringOf returns the keys as previous has them, or nil if pairs lack one that signs.
func KeyringOf(previous *store.Zone, pairs []*keys.Pair) *Keyring {
	if len(EntryKeysOf(previous)) == 0 {
		return nil
	}
	roles := Roles{KeySigners: signingPairs(previous, wire.TypeDNSKEY, pairs), DataSigners: signingPairs(previous, wire.TypeSOA, pairs)}
	if roles.KeySigners == nil || roles.DataSigners == nil {
		return nil
	}
	roles.Records = slices.DeleteFunc(slices.Collect(previous.Top().Records()), func(r wire.Record) bool { return !dnssec.IsKeyType(r.Type) })
	return KeyringWith(roles)
}

// PresignedKeyringOf is KeyringOf for KSKs that are offline. It keeps their signatures.
func PresignedKeyringOf(previous *store.Zone, pairs []*keys.Pair) *Keyring {
	roles := Roles{DataSigners: signingPairs(previous, wire.TypeSOA, pairs)}
	for _, key := range EntryKeysOf(previous) {
		roles.KeySigners = append(roles.KeySigners, &keys.Pair{Key: key})
	}
	if roles.KeySigners == nil || roles.DataSigners == nil {
		return nil
	}
	roles.Records = slices.DeleteFunc(slices.Collect(previous.Top().Records()), func(r wire.Record) bool { return !dnssec.IsKeyType(r.SetType()) })
	return KeyringWith(roles)
}

// signingPairs returns nil unless pairs have each published key that signs an RRset of the apex.
// It keeps each key's flags as they are in z, even if its file has been revoked since.
func signingPairs(z *store.Zone, rtype uint16, pairs []*keys.Pair) (found []*keys.Pair) {
	published := SignersIn(z, rtype)
	if len(published) == 0 {
		return nil
	}
	_, signatures := z.Top().Set(rtype)
	// In an algorithm rollover, keys sign that are not published.
	for _, key := range slices.Concat(published, keys.Public(pairs).Signing(signatures).Without(published)) {
		pair := keys.Find(pairs, key)
		switch {
		case pair != nil && pair.Private != nil:
			found = append(found, &keys.Pair{Key: key, Private: pair.Private})
		case published.Has(key):
			return nil
		}
	}
	return found
}
