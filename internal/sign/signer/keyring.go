package signer

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/keys"
)

// Keyring says what each key does at one moment.
type Keyring struct {
	apexRecords []wire.Record // DNSKEY, CDS and CDNSKEY
	keySigners  []*keys.Pair
	dataSigners []*keys.Pair
	presigned   []wire.Record // if not nil, the signatures of apexRecords, which keySigners made elsewhere
	optIn       bool
}

// Roles are what a Keyring is made of, where the keys' times do not decide.
type Roles struct {
	// Records are DNSKEY, CDS and CDNSKEY. If their RRSIGs are among them, KeySigners need no private half.
	Records                 []wire.Record
	KeySigners, DataSigners []*keys.Pair
}

// KeyringWith needs a key in each role.
func KeyringWith(roles Roles) *Keyring {
	ring := &Keyring{keySigners: roles.KeySigners, dataSigners: roles.DataSigners, optIn: roles.KeySigners[0].OptIn()}
	for _, r := range roles.Records {
		if r.Type == wire.TypeRRSIG {
			ring.presigned = append(ring.presigned, r)
		} else {
			ring.apexRecords = append(ring.apexRecords, r)
		}
	}
	return ring
}

// NewKeyring follows the keys' times as dnssec-signzone -S -x does.
func NewKeyring(pairs []*keys.Pair, soaTTL uint32, now time.Time) (*Keyring, error) {
	var inUse []*keys.Pair
	for _, p := range pairs {
		if p.Published(now) || p.Active(now) {
			inUse = append(inUse, p.At(now))
		}
	}
	if len(inUse) == 0 {
		return nil, errors.New("no key is published at this time; check the keys' Publish and Delete times")
	}
	ring := &Keyring{optIn: inUse[0].OptIn()}
	keyTTL := keysTTL(pairs, soaTTL)
	byAlgorithm := map[uint8][]*keys.Pair{}
	for _, p := range inUse {
		if err := ring.admit(p, now); err != nil {
			return nil, fmt.Errorf("%s: %w", p.Path, err)
		}
		ring.publish(p, keyTTL, soaTTL, now)
		byAlgorithm[p.Algorithm] = append(byAlgorithm[p.Algorithm], p)
	}
	publishesKSK := slices.ContainsFunc(dnssec.ParseKeySet(ring.apexRecords), (*dnssec.Key).IsKSK)
	for algorithm, alike := range byAlgorithm {
		hasKSK := slices.ContainsFunc(pairs, func(p *keys.Pair) bool { return p.IsKSK() && p.Algorithm == algorithm })
		ring.assignRoles(alike, publishesKSK && hasKSK, now)
	}
	if len(ring.entryKeys()) == 0 {
		return nil, errors.New("no active key-signing key is published; check the keys' Publish, Activate and Inactive times")
	}
	return ring, nil
}

// keysTTL is the lowest that any key's file gives, be the key in use or not.
func keysTTL(pairs []*keys.Pair, soaTTL uint32) uint32 {
	var given []uint32
	for _, p := range pairs {
		if p.TTL != 0 {
			given = append(given, p.TTL)
		}
	}
	if given == nil {
		return soaTTL
	}
	return slices.Min(given)
}

func (k *Keyring) admit(p *keys.Pair, now time.Time) error {
	switch {
	case p.OptIn() != k.optIn:
		return errors.New("algorithm 253 (Opt-In) cannot be mixed with other algorithms (RFC 4956 3); keep one kind of key in the directory")
	case p.Algorithm == dns.RSASHA1:
		return errors.New("algorithm 5 cannot sign an NSEC3 zone (RFC 5155 2); make keys of algorithm 13")
	case p.Active(now) || p.SignsRevocation(now):
		return p.CheckPrivate()
	}
	return nil
}

func (k *Keyring) publish(p *keys.Pair, keyTTL, syncTTL uint32, now time.Time) {
	if p.Published(now) {
		k.apexRecords = append(k.apexRecords, p.Record(keyTTL))
	}
	if p.Announced(now) {
		k.apexRecords = append(k.apexRecords, p.ForParent(syncTTL)...)
	}
	if p.SignsRevocation(now) {
		k.keySigners = append(k.keySigners, p)
	}
}

// assignRoles takes the keys of one algorithm. If none is active it signs
// nothing, as before and after an algorithm rollover. Without a KSK, its ZSKs take both roles.
func (k *Keyring) assignRoles(alike []*keys.Pair, hasKSK bool, now time.Time) {
	var ksks, zsks []*keys.Pair
	for _, p := range alike {
		switch {
		case !p.Active(now):
		case p.IsKSK():
			ksks = append(ksks, p)
		default:
			zsks = append(zsks, p)
		}
	}
	k.keySigners = append(k.keySigners, ksks...)
	k.dataSigners = append(k.dataSigners, zsks...)
	if !hasKSK {
		k.keySigners = append(k.keySigners, zsks...)
	}
	// Whoever trusts a published KSK must find a published key that signs the data.
	published := func(p *keys.Pair) bool { return p.Published(now) }
	if len(zsks) == 0 || !slices.ContainsFunc(zsks, published) && slices.ContainsFunc(ksks, published) {
		k.dataSigners = append(k.dataSigners, ksks...)
	}
}

// Anchorable lists the published keys that sign the DNSKEY RRset. A DS for any of them validates the zone.
func (k *Keyring) Anchorable() dnssec.KeySet {
	var signing []wire.Record
	for _, p := range k.keySigners {
		signing = append(signing, p.Record(0))
	}
	return dnssec.ParseKeySet(k.apexRecords).Anchored(signing)
}

// entryKeys are those of them that a DS is meant to name.
func (k *Keyring) entryKeys() dnssec.KeySet {
	return k.Anchorable().MeantForDS(dnssec.ParseKeySet(k.apexRecords))
}

// isKeySet is false for keys below the apex, which are data like any other.
func (k *Keyring) isKeySet(r *wire.Record) bool {
	return dnssec.IsKeyType(r.SetType()) && r.Owner.Equal(k.apexRecords[0].Owner)
}

// isPresigned reports whether the RRset of r has signatures that cannot be renewed here.
func (k *Keyring) isPresigned(r *wire.Record) bool { return k.presigned != nil && k.isKeySet(r) }

func (k *Keyring) signersOf(r *wire.Record) []*keys.Pair {
	if k.isKeySet(r) {
		return k.keySigners
	}
	return k.dataSigners
}

// OptIn reports whether the keys are those of RFC 4956.
func (k *Keyring) OptIn() bool { return k.optIn }

// Published returns the DNSKEY RRset.
func (k *Keyring) Published() []wire.Record {
	return slices.DeleteFunc(slices.Clone(k.apexRecords), func(r wire.Record) bool { return r.Type != wire.TypeDNSKEY })
}

// DataSigners lists the keys that sign all but the zone's keys.
func (k *Keyring) DataSigners() dnssec.KeySet { return keys.Public(k.dataSigners) }

// KeySigners lists those that sign the zone's keys, be they published or not.
func (k *Keyring) KeySigners() dnssec.KeySet { return keys.Public(k.keySigners) }

// Equal reports whether both publish the same records, and sign with the same keys.
func (k *Keyring) Equal(other *Keyring) bool {
	sameKey := func(a, b *keys.Pair) bool { return bytes.Equal(a.Data, b.Data) }
	sameRecord := func(a, b wire.Record) bool { return a.TTL == b.TTL && a.Same(&b) }
	return k == other || other != nil && sameMembers(k.apexRecords, other.apexRecords, sameRecord) &&
		sameMembers(k.presigned, other.presigned, sameRecord) &&
		sameMembers(k.keySigners, other.keySigners, sameKey) && sameMembers(k.dataSigners, other.dataSigners, sameKey)
}

func sameMembers[T any](these, those []T, same func(a, b T) bool) bool {
	hasAll := func(set, wanted []T) bool {
		return !slices.ContainsFunc(wanted, func(a T) bool {
			return !slices.ContainsFunc(set, func(b T) bool { return same(a, b) })
		})
	}
	return hasAll(these, those) && hasAll(those, these)
}
