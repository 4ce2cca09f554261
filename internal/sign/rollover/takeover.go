package rollover

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/sign/keys"
)

// TakeOver makes a state that uses the keys as they are used now. Nothing is known of what
// caches hold, so each first step waits. In each role the latest key is wanted, so that a
// rollover which has begun goes on.
func TakeOver(use InUse, pairs []*keys.Pair, now time.Time) (*State, error) {
	s := new(State)
	var candidates []*keys.Pair
	for _, public := range slices.Concat(use.Published, use.KeySigners, use.DataSigners) {
		if s.Find(public) != nil {
			continue
		}
		pair := keys.Find(pairs, public)
		if pair == nil && use.KeySigners.Has(public) { // an offline KSK needs no file
			pair = &keys.Pair{Key: public}
		}
		if err := checkManageable(public, pair, use); err != nil {
			return nil, fmt.Errorf("zone.policy cannot take the keys over, since %s %w", public, err)
		}
		s.Keys = append(s.Keys, keyInUse(pair, use, now))
		candidates = append(candidates, pair)
	}
	slices.SortFunc(candidates, byPromise)
	ksk := s.lastOf(candidates, func(k *Key) bool { return k.KSK })
	if ksk == nil {
		return nil, errors.New("zone.policy cannot take the keys over, since none of them signs the DNSKEY RRset")
	}
	ksk.Wanted = true
	isFit := func(k *Key) bool { return !k.KSK && !s.isOutgoing(k) && k.Retired.IsZero() }
	if zsk := s.lastOf(candidates, isFit); zsk != nil {
		zsk.Wanted = true
	}
	s.Pending = !s.Matches(use)
	return s, nil
}

func checkManageable(public *dnssec.Key, pair *keys.Pair, use InUse) error {
	const remedy = "; first take it out of the zone by its times"
	switch {
	case pair == nil:
		return errors.New("is in the zone and not in the directory; restore its files")
	case public.Flags&dnssec.FlagRevoke != 0:
		return errors.New("is revoked" + remedy)
	case pair.Private == nil && !use.KeySigners.Has(public):
		return errors.New("is published and has no private half here" + remedy)
	}
	return nil
}

func keyInUse(pair *keys.Pair, use InUse, now time.Time) Key {
	since := func(event keys.Event) time.Time {
		if at := cmp.Or(pair.Time(event), pair.Time(keys.Created)); !at.IsZero() && at.Before(now) {
			return at
		}
		return now
	}
	hasKSK := slices.ContainsFunc(use.KeySigners, (*dnssec.Key).IsKSK)
	k := newKey(pair.Key, pair.IsKSK() || !hasKSK && use.KeySigners.Has(pair.Key))
	k.DNSKEY = Trace{On: use.Published.Has(pair.Key)}
	k.Signatures = Trace{On: use.DataSigners.Has(pair.Key)}
	k.Entry = k.SignsKeys() && use.KeySigners.Has(pair.Key)
	if k.DNSKEY.On {
		k.Published = since(keys.Publish)
	}
	switch {
	case k.SignsKeys() || k.SignsData():
		k.Activated = since(keys.Activate)
	case pair.Reached(keys.Inactive, now):
		k.Activated = since(keys.Activate)
		k.Retired = pair.Time(keys.Inactive)
	}
	return k
}

// byPromise puts last the key that the times mean to keep: one with no end, and then the latest.
func byPromise(a, b *keys.Pair) int {
	isEndless := func(p *keys.Pair) int {
		if p.Time(keys.Inactive).IsZero() && p.Time(keys.Delete).IsZero() {
			return 1
		}
		return 0
	}
	start := func(p *keys.Pair) time.Time {
		return cmp.Or(p.Time(keys.Activate), p.Time(keys.Publish), p.Time(keys.Created))
	}
	return cmp.Or(isEndless(a)-isEndless(b), start(a).Compare(start(b)), cmp.Compare(a.Tag, b.Tag))
}

func (s *State) lastOf(pairs []*keys.Pair, test func(*Key) bool) *Key {
	for _, pair := range slices.Backward(pairs) {
		if k := s.Find(pair.Key); test(k) {
			return k
		}
	}
	return nil
}
