package keeper

import (
	"fmt"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sign/rollover"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/zone/store"
)

// Ring is the keys that the zone should have now.
func (k *Keeper) Ring(soaTTL uint32, now time.Time) (*signer.Keyring, error) {
	switch {
	case k.readError != nil:
		return nil, k.readError
	case k.state != nil:
		return k.ringFor(k.state)
	case k.openError != nil:
		return nil, k.openError
	}
	return signer.NewKeyring(k.pairs, soaTTL, now)
}

// RingOf is the keys as a version has them, or nil if one that signs is missing.
func (k *Keeper) RingOf(z *store.Zone) *signer.Keyring {
	ring := signer.KeyringOf(z, k.pairs)
	isOffline := k.zone.Policy.OfflineKSK || k.state != nil && k.state.Bundle != nil
	if ring == nil && isOffline {
		return signer.PresignedKeyringOf(z, k.pairs)
	}
	return ring
}

// IsHurried reports whether Ring skips a wait on purpose.
func (k *Keeper) IsHurried() bool { return k.state != nil && k.state.Hurried }

func (k *Keeper) dnskeyTTL() uint32 { return uint32(k.zone.Policy.DNSKEYTTL.Seconds()) }

func (k *Keeper) ringFor(state *rollover.State) (ring *signer.Keyring, err error) {
	var roles signer.Roles
	roles.DataSigners, err = k.privateHalves(state.Select((*rollover.Key).SignsData))
	if err != nil {
		return nil, err
	}
	ksks := state.Select((*rollover.Key).SignsKeys)
	if state.Bundle != nil {
		for _, key := range ksks {
			roles.KeySigners = append(roles.KeySigners, &keys.Pair{Key: key})
		}
		roles.Records = k.presignedRecords(state)
	} else {
		roles.KeySigners, err = k.privateHalves(ksks)
		roles.Records = k.ownRecords(state)
	}
	switch {
	case err != nil && k.zone.Policy.OfflineKSK:
		return nil, fmt.Errorf("the KSK is offline, and no response is in use; %s", exchangeAdvice)
	case err != nil:
		return nil, err
	case roles.KeySigners == nil || roles.DataSigners == nil:
		return nil, fmt.Errorf("%s has no key that signs; %s", k.statePath(), resetAdvice)
	}
	return signer.KeyringWith(roles), nil
}

func (k *Keeper) privateHalves(wanted dnssec.KeySet) (found []*keys.Pair, err error) {
	for _, key := range wanted {
		pair := keys.Find(k.pairs, key)
		if pair == nil {
			return nil, fmt.Errorf("%s has no files for %s, which signs; restore them", k.zone.Keys, key)
		}
		if err := pair.CheckPrivate(); err != nil {
			return nil, fmt.Errorf("%s: %w", pair.Path, err)
		}
		found = append(found, &keys.Pair{Key: key, Private: pair.Private})
	}
	return found, nil
}

func (k *Keeper) ownRecords(state *rollover.State) (records []wire.Record) {
	ttl := k.dnskeyTTL()
	for _, key := range state.Select((*rollover.Key).IsPublished) {
		records = append(records, key.Record(ttl))
	}
	switch k.zone.Policy.CDS {
	case config.CDSAlways:
		for _, key := range state.Select((*rollover.Key).IsAnnounced) {
			records = append(records, key.ForParent(ttl)...)
		}
	case config.CDSDelete: // RFC 8078 4, with erratum 5049
		records = append(records,
			wire.Record{Owner: k.apex, Type: wire.TypeCDS, TTL: ttl, Data: []byte{0, 0, 0, 0, 0}},
			wire.Record{Owner: k.apex, Type: wire.TypeCDNSKEY, TTL: ttl, Data: []byte{0, 0, 3, 0, 0}})
	}
	return records
}

// presignedRecords has the bundle's CDS and CDNSKEY only while they ask for the DS that is due.
func (k *Keeper) presignedRecords(state *rollover.State) []wire.Record {
	announced := state.Select((*rollover.Key).IsAnnounced)
	isEarly := func(r wire.Record) bool {
		switch r.Type {
		case wire.TypeCDS:
			r.Type = wire.TypeDS
		case wire.TypeCDNSKEY:
			r.Type = wire.TypeDNSKEY
		default:
			return false
		}
		return announced.Anchored([]wire.Record{r}) == nil
	}
	if k.zone.Policy.CDS == config.CDSAlways && !slices.ContainsFunc(state.Bundle.Records, isEarly) {
		return state.Bundle.Records
	}
	return slices.Concat(state.Bundle.Set(wire.TypeDNSKEY))
}
