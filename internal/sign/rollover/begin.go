package rollover

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
)

// MaxKeys bounds a state. Only rollovers of compromised keys, one on another, can reach it.
const MaxKeys = 24

// Kind is a kind of rollover.
type Kind string

// The kinds.
const (
	ZSK       Kind = "zsk"
	KSK       Kind = "ksk"
	Algorithm Kind = "algorithm"
)

// UnderWay lists the rollovers in which an old key is still in use.
func (s *State) UnderWay() (kinds []Kind) {
	// A response keeps a ZSK published long after its rollover.
	isOld := func(k *Key) bool {
		return !k.Wanted && k.isInUse() && (s.Bundle == nil || k.KSK || !k.Signatures.IsGone())
	}
	if s.has(func(k *Key) bool { return isOld(k) && s.isOutgoing(k) }) {
		return []Kind{Algorithm}
	}
	if s.has(func(k *Key) bool { return isOld(k) && !k.KSK }) {
		kinds = append(kinds, ZSK)
	}
	if s.has(func(k *Key) bool { return isOld(k) && k.KSK }) {
		kinds = append(kinds, KSK)
	}
	return kinds
}

// CheckRoom refuses more keys than a state may have.
func (s *State) CheckRoom() error {
	const mostAtOnce = 2
	if len(s.Keys)+mostAtOnce > MaxKeys {
		return fmt.Errorf("%d keys are in use or may be cached, and the limit is %d; wait until the old ones are archived", len(s.Keys), MaxKeys)
	}
	return nil
}

// CheckBegin says why an ordinary rollover cannot begin now.
func (s *State) CheckBegin(kind Kind) error {
	for _, other := range s.UnderWay() {
		if other == kind || other == Algorithm || kind == Algorithm {
			return errors.New("the " + other.Name() + " rollover is still under way; viewmerge keys shows what it waits for")
		}
	}
	return s.CheckRoom()
}

// Replaces reports whether the rollover brings a new KSK, or else a new ZSK.
func (k Kind) Replaces(ksk bool) bool { return k == Algorithm || ksk == (k == KSK) }

// Name is how a sentence has it.
func (k Kind) Name() string {
	return map[Kind]string{ZSK: "ZSK", KSK: "KSK", Algorithm: "algorithm"}[k]
}

// DueAt is when the successor of a wanted key should be published, or the zero time.
func (s *State) DueAt(k *Key, p Policy) time.Time {
	lifetime := p.KSKLifetime
	if !k.KSK {
		lifetime = p.ZSKLifetime
	}
	if lifetime == 0 || !k.Wanted || k.Activated.IsZero() {
		return time.Time{}
	}
	return k.Activated.Add(max(0, lifetime-s.DNSKEYTTL.needed(p)))
}

// Due lists the rollovers that should begin now.
func (s *State) Due(p Policy, now time.Time) (kinds []Kind) {
	isDue := func(k *Key) bool {
		at := s.DueAt(k, p)
		return !at.IsZero() && !at.After(now)
	}
	if zsk := s.ZSK(); zsk == nil || isDue(zsk) && s.CheckBegin(ZSK) == nil {
		kinds = append(kinds, ZSK)
	}
	if isDue(s.KSK()) && s.CheckBegin(KSK) == nil {
		kinds = append(kinds, KSK)
	}
	return kinds
}

// Want makes a key the successor in its role. For another algorithm, want both a KSK and a ZSK.
func (s *State) Want(public *dnssec.Key, ksk bool) {
	if s.Find(public) == nil {
		s.Keys = append(s.Keys, newKey(public, ksk))
	}
	for _, k := range s.all(func(k *Key) bool { return k.KSK == ksk }) {
		k.Wanted = k.Public.SameMaterial(public)
	}
	if ksk {
		s.DS = Wait{}
		s.dsIsEverywhere = false
	}
}

// ReplaceKSKs is Want for KSKs that others may have. They go as soon as the parent has the new DS.
func (s *State) ReplaceKSKs(successor *dnssec.Key) {
	for _, k := range s.all(func(k *Key) bool { return k.KSK }) {
		k.Compromised = true
	}
	s.Want(successor, true)
}

// DataSigners lists one key for each algorithm that signs the data.
func (s *State) DataSigners() dnssec.KeySet {
	signers := s.Select((*Key).SignsData)
	slices.SortStableFunc(signers, func(a, b *dnssec.Key) int { return int(a.Algorithm) - int(b.Algorithm) })
	return slices.CompactFunc(signers, func(a, b *dnssec.Key) bool { return a.Algorithm == b.Algorithm })
}

// ReplaceZSKs puts successors, one for each of DataSigners, in the place of all ZSKs at once.
// Resolvers that mix old and new records fail until the old ones have left their caches.
func (s *State) ReplaceZSKs(successors dnssec.KeySet, now time.Time) {
	published := s.Select((*Key).IsPublished)
	for i := range s.Keys {
		switch k := &s.Keys[i]; {
		case !k.KSK:
			k.Compromised = true
			s.drop(k, now)
		case k.SignsData():
			s.retire(k, now)
		}
	}
	for _, public := range successors {
		k := newKey(public, false)
		k.Wanted = !s.isOutgoing(&k)
		s.activate(&k, now)
		if slices.ContainsFunc(published, func(old *dnssec.Key) bool { return old.Algorithm == public.Algorithm }) {
			s.publish(&k, now)
		}
		s.Keys = append(s.Keys, k)
	}
	s.Hurried = true
}
