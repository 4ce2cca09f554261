package signer

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dnssec"
	"viewmerge/internal/keys"
	"viewmerge/internal/wire"
	"viewmerge/internal/zone"
)

// keyring says what each key does at one moment.
type keyring struct {
	apexRecords []wire.Record // DNSKEY, CDS and CDNSKEY
	keySigners  []*keys.Pair
	dataSigners []*keys.Pair
	optIn       bool
}

// newKeyring gives the keys soaTTL unless their files have a TTL, as BIND does.
func newKeyring(pairs []*keys.Pair, soaTTL uint32, now time.Time) (*keyring, error) {
	var published []*keys.Pair
	ttl := uint32(0)
	for _, p := range pairs {
		if p.Published(now) {
			published = append(published, p.At(now))
			ttl = max(ttl, p.TTL)
		}
	}
	if len(published) == 0 {
		return nil, errors.New("no key is published at this time; check the keys' timing fields, or run viewmerge keygen")
	}
	if ttl == 0 {
		ttl = soaTTL
	}
	ring := &keyring{optIn: published[0].OptIn()}
	for i, p := range published {
		if err := ring.admit(p, now); err != nil {
			return nil, fmt.Errorf("%s: %w", p.Path, err)
		}
		ring.publish(p, ttl, now)
		if slices.IndexFunc(published, func(other *keys.Pair) bool { return other.Algorithm == p.Algorithm }) == i {
			if err := ring.assignRoles(published, p.Algorithm, now); err != nil {
				return nil, err
			}
		}
	}
	return ring, nil
}

func (k *keyring) admit(p *keys.Pair, now time.Time) error {
	switch {
	case p.OptIn() != k.optIn:
		return errors.New("algorithm 253 (Opt-In) cannot be mixed with other algorithms (RFC 4956 3); keep one kind of key in the directory")
	case p.Algorithm == dns.RSASHA1:
		return errors.New("algorithm 5 cannot sign an NSEC3 zone (RFC 5155 2); make keys of algorithm 13")
	case p.Private == nil && (p.Active(now) || p.Revoked(now)):
		return errors.New("the key is active but its .private file is missing; restore it")
	}
	return nil
}

func (k *keyring) publish(p *keys.Pair, ttl uint32, now time.Time) {
	k.apexRecords = append(k.apexRecords, p.Record(ttl))
	if p.Announced(now) {
		cdnskey, cds := p.Record(ttl), p.DS(ttl)
		cdnskey.Type, cds.Type = wire.TypeCDNSKEY, wire.TypeCDS
		k.apexRecords = append(k.apexRecords, cdnskey, cds)
	}
	if p.Revoked(now) {
		k.keySigners = append(k.keySigners, p) // RFC 5011 2.1
	}
}

// assignRoles has every algorithm sign every RRset (RFC 4035 2.2). A lone key
// takes both roles.
func (k *keyring) assignRoles(published []*keys.Pair, algorithm uint8, now time.Time) error {
	var ksks, zsks []*keys.Pair
	hasKSK := false
	for _, p := range published {
		if p.Algorithm != algorithm {
			continue
		}
		if hasKSK = hasKSK || p.IsKSK(); p.Active(now) && p.IsKSK() {
			ksks = append(ksks, p)
		} else if p.Active(now) {
			zsks = append(zsks, p)
		}
	}
	switch {
	case len(ksks) == 0 && (hasKSK || len(zsks) == 0):
		return fmt.Errorf("algorithm %d is published but has no active key-signing key; check the Activate and Inactive times", algorithm)
	case len(ksks) == 0:
		ksks = zsks
	case len(zsks) == 0:
		zsks = ksks
	}
	k.keySigners, k.dataSigners = append(k.keySigners, ksks...), append(k.dataSigners, zsks...)
	return nil
}

// replacesEntryKeysOf reports whether a DS that served for previous can serve no longer.
func (k *keyring) replacesEntryKeysOf(previous *zone.Zone) bool {
	old, _ := previous.At(0).Set(wire.TypeDNSKEY)
	oldKeys := dnssec.ParseKeySet(old)
	isKSK := func(key *dnssec.Key) bool { return key.Flags&dnssec.FlagSEP != 0 }
	if slices.ContainsFunc(oldKeys, isKSK) {
		oldKeys = slices.DeleteFunc(oldKeys, func(key *dnssec.Key) bool { return !isKSK(key) })
	}
	var signing []wire.Record
	for _, p := range k.keySigners {
		signing = append(signing, p.Record(0))
	}
	return len(oldKeys) > 0 && oldKeys.Anchored(signing) == nil
}

func (k *keyring) signersOf(rtype uint16) []*keys.Pair {
	if rtype == wire.TypeDNSKEY || rtype == wire.TypeCDS || rtype == wire.TypeCDNSKEY {
		return k.keySigners
	}
	return k.dataSigners
}
