// Package rollover decides when each of a zone's keys comes, signs and goes (RFC 6781 4.1,
// RFC 7583). It has no clock, file or socket.
//
// A rollover is no list of steps. It only marks a new key as wanted (begin.go). Observe
// follows each change to the caches (evidence.go), and Advance takes whatever step is
// safe by then (rules.go). So rollovers can overlap, and one can start from any keys.
package rollover

import (
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/sign/ksr"
)

// Policy is what the operator chooses. A lifetime of 0 never ends.
type Policy struct {
	ZSKLifetime, KSKLifetime time.Duration
	Propagation              time.Duration
}

// State is all that must outlast a restart. Its JSON is a stored format.
type State struct {
	Keys []Key `json:"keys"`

	// The longest TTLs with which resolvers may hold these.
	DNSKEYTTL    Longest `json:"dnskey_ttl"`
	SignatureTTL Longest `json:"signature_ttl"`
	DSTTL        Longest `json:"ds_ttl"`

	DS Wait `json:"ds,omitzero"` // for that of the wanted KSK, while another key needs it to leave

	Pending bool        `json:"pending,omitempty"` // the zone has yet to show the last step
	Hurried bool        `json:"hurried,omitempty"` // and that step has skipped a wait
	Bundle  *ksr.Bundle `json:"bundle,omitempty"`  // the DNSKEY RRset, if the KSK is offline

	dsIsEverywhere bool
}

// Key is one key that is, was or is about to be in use.
type Key struct {
	Public *dnssec.Key `json:"-"`
	Data   []byte      `json:"dnskey"`

	KSK         bool `json:"ksk,omitempty"` // it signs the DNSKEY RRset whenever it is in it
	Wanted      bool `json:"wanted,omitempty"`
	Compromised bool `json:"compromised,omitempty"`
	Entry       bool `json:"entry,omitempty"`       // the parent's DS should name it
	ParentTold  bool `json:"parent_told,omitempty"` // the operator's command has succeeded for it

	DNSKEY     Trace `json:"in_dnskey"`
	Signatures Trace `json:"in_signatures"` // over the zone's data

	Times
}

// Times are zero until their event. No wait depends on them.
type Times struct {
	Published time.Time `json:"published,omitzero"`
	Activated time.Time `json:"activated,omitzero"`
	Announced time.Time `json:"announced,omitzero"` // in CDS and CDNSKEY
	Retired   time.Time `json:"retired,omitzero"`
	Removed   time.Time `json:"removed,omitzero"`
}

// Trace follows one kind of a key's records.
type Trace struct {
	On      bool `json:"on"`      // the zone is to have them
	Settled bool `json:"settled"` // and no cache says otherwise
	Wait    Wait `json:"wait,omitzero"`
}

// IsEverywhere reports whether whatever a resolver has agrees with a zone that has the records.
func (t *Trace) IsEverywhere() bool { return t.On && t.Settled }

// IsGone reports whether no resolver has them.
func (t *Trace) IsGone() bool { return !t.On && t.Settled }

func newKey(public *dnssec.Key, ksk bool) Key {
	return Key{Public: public, Data: public.Data, KSK: ksk, DNSKEY: Trace{Settled: true}, Signatures: Trace{Settled: true}}
}

// Clone returns a state that can be changed apart.
func (s *State) Clone() *State {
	clone := *s
	clone.Keys = slices.Clone(s.Keys)
	return &clone
}

// Find returns nil for a key that is not among them.
func (s *State) Find(public *dnssec.Key) *Key {
	return s.first(func(k *Key) bool { return k.Public.SameMaterial(public) })
}

func (s *State) first(test func(*Key) bool) *Key {
	for i := range s.Keys {
		if test(&s.Keys[i]) {
			return &s.Keys[i]
		}
	}
	return nil
}

func (s *State) has(test func(*Key) bool) bool { return s.first(test) != nil }

func (s *State) all(test func(*Key) bool) (found []*Key) {
	for i := range s.Keys {
		if test(&s.Keys[i]) {
			found = append(found, &s.Keys[i])
		}
	}
	return found
}

// Select lists the keys that pass a test.
func (s *State) Select(test func(*Key) bool) (set dnssec.KeySet) {
	for _, k := range s.all(test) {
		set = append(set, k.Public)
	}
	return set
}

// KSK is the wanted one. There is always one.
func (s *State) KSK() *Key { return s.first(func(k *Key) bool { return k.Wanted && k.KSK }) }

// ZSK is the wanted one, or nil while a KSK has both roles.
func (s *State) ZSK() *Key { return s.first(func(k *Key) bool { return k.Wanted && !k.KSK }) }

// IsPublished reports whether the key is in the DNSKEY RRset.
func (k *Key) IsPublished() bool { return k.DNSKEY.On }

// SignsKeys is for the DNSKEY RRset, CDS and CDNSKEY.
func (k *Key) SignsKeys() bool { return k.KSK && k.DNSKEY.On }

// SignsData is for all else.
func (k *Key) SignsData() bool { return k.Signatures.On }

// IsAnnounced reports whether CDS and CDNSKEY name the key.
func (k *Key) IsAnnounced() bool { return k.Entry && !k.Announced.IsZero() }

// IsEntry reports whether the parent's DS should name the key.
func (k *Key) IsEntry() bool { return k.Entry }

// IsFinished reports whether nothing is left of the key, in the zone or in any cache.
func (k *Key) IsFinished() bool { return !k.Wanted && k.DNSKEY.IsGone() && k.Signatures.IsGone() }

func (k *Key) isInUse() bool { return k.DNSKEY.On || k.Signatures.On }

// Forget drops the keys that are finished.
func (s *State) Forget() {
	s.Keys = slices.DeleteFunc(s.Keys, func(k Key) bool { return k.IsFinished() })
}

// isOutgoing reports whether the zone is leaving the key's algorithm.
func (s *State) isOutgoing(k *Key) bool { return k.Public.Algorithm != s.KSK().Public.Algorithm }

func (s *State) publish(k *Key, now time.Time) {
	k.DNSKEY = Trace{On: true}
	k.Published = now
	k.Removed = time.Time{}
	if k.KSK {
		k.Activated = now
	}
	s.Pending = true
}

func (s *State) withdraw(k *Key, now time.Time) {
	k.DNSKEY = Trace{}
	k.Entry = false
	k.Removed = now
	s.Pending = true
}

func (s *State) activate(k *Key, now time.Time) {
	k.Signatures = Trace{On: true}
	k.Activated = now
	k.Retired = time.Time{}
	s.Pending = true
}

func (s *State) retire(k *Key, now time.Time) {
	k.Signatures = Trace{}
	if !k.KSK {
		k.Retired = now
	}
	s.Pending = true
}

// drop takes a key out of all use, without any wait.
func (s *State) drop(k *Key, now time.Time) {
	if k.Signatures.On {
		s.retire(k, now)
	}
	if k.DNSKEY.On {
		s.withdraw(k, now)
	}
	k.Wanted = false
}
