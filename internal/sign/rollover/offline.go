package rollover

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/sign/ksr"
)

// With an offline KSK, each DNSKEY RRset is signed months ahead, so its times cannot wait for
// evidence. A request therefore keeps each ZSK for two lifetimes: it signs in the first, and
// the second is there for its signatures to leave the caches, however late that is.

// MaxPlannedKeys bounds the ZSKs of one request.
const MaxPlannedKeys = 100

// Follow moves on to the first bundle of response, if no key that this drops is still needed.
// Otherwise the present bundle stays for as long as its signatures allow.
func (s *State) Follow(response ksr.Series, p Policy, now time.Time) {
	due := &response[0]
	if s.Bundle != nil && s.Bundle.Equal(due) || !due.Covers(now, now) {
		return
	}
	isSafe := !s.has(func(k *Key) bool { return isDropped(k, due) && !s.mayLeave(k) })
	canStay := s.Bundle != nil && s.Bundle.Covers(now, now.Add(s.DNSKEYTTL.needed(p)))
	if isSafe || !canStay {
		s.Adopt(response, now)
	}
}

func isDropped(k *Key, b *ksr.Bundle) bool {
	return k.IsPublished() && !b.ZSKs().Has(k.Public) && !b.KSKs().Has(k.Public)
}

// Adopt moves on to the first bundle of response, whatever that costs.
func (s *State) Adopt(response ksr.Series, now time.Time) {
	due := &response[0]
	ksk, zsk := s.longestLived(response, (*ksr.Bundle).KSKs), s.longestLived(response, (*ksr.Bundle).ZSKs)
	dropped := s.all(func(k *Key) bool { return isDropped(k, due) })
	s.Hurried = s.Hurried || slices.ContainsFunc(dropped, func(k *Key) bool { return !s.mayLeave(k) })
	oldKSK := s.KSK().Public
	for _, k := range dropped {
		s.drop(k, now)
	}
	// Of the ZSKs that are left, resolvers are likelier to have an old one.
	if known := s.first(func(k *Key) bool { return !k.KSK && k.IsPublished() }); known != nil && !s.has((*Key).SignsData) {
		s.activate(known, now)
	}
	for _, public := range slices.Concat(due.KSKs(), due.ZSKs()) {
		if s.Find(public) == nil {
			s.Keys = append(s.Keys, newKey(public, public.IsKSK()))
		}
		if k := s.Find(public); !k.IsPublished() {
			s.publish(k, now)
		}
	}
	if !ksk.SameMaterial(oldKSK) {
		s.Want(ksk, true)
	}
	s.Want(zsk, false)
	s.Bundle = due
	s.Pending = true
}

// longestLived picks the key to want among those of the first bundle. Of two that stay to the end, that is the newer.
func (s *State) longestLived(response ksr.Series, role func(*ksr.Bundle) dnssec.KeySet) *dnssec.Key {
	candidates := role(&response[0])
	for i := range response {
		if staying := candidates.Without(candidates.Without(role(&response[i]))); len(staying) > 0 {
			candidates = staying
		}
	}
	rank := func(public *dnssec.Key) int {
		switch k := s.Find(public); {
		case k == nil:
			return 2
		case k.Wanted:
			return 1
		}
		return 0
	}
	return slices.MaxFunc(candidates, func(a, b *dnssec.Key) int { return rank(a) - rank(b) })
}

// CheckResponse says why a response, from its present bundle on, does not go on from the keys
// in use. With replacesZSKs, it may drop the ZSKs at once.
func (s *State) CheckResponse(response ksr.Series, replacesZSKs bool, now time.Time) error {
	if !response[0].Covers(now, now) {
		return errors.New("none of its signatures is valid now; check the clock, or have a new request signed")
	}
	if slices.Contains(s.UnderWay(), Algorithm) {
		return errors.New("the algorithm rollover must end first")
	}
	zsks := s.Select((*Key).SignsData)
	for i := range response {
		b := &response[i]
		if err := s.checkKSKs(b); err != nil {
			return fmt.Errorf("%s: %w", b, err)
		}
		if !b.ZSKs().Meets(zsks) && (i > 0 || !replacesZSKs) {
			return fmt.Errorf("%s lack %s, which comes before them, so cached signatures would not validate; have a new request signed", b, zsks)
		}
		zsks = b.ZSKs()
	}
	return nil
}

func (s *State) checkKSKs(b *ksr.Bundle) error {
	algorithm := s.KSK().Public.Algorithm
	for _, key := range dnssec.ParseKeySet(b.Records) {
		if key.Algorithm != algorithm {
			return fmt.Errorf("%s is not of the zone's algorithm %d, which cannot change while the KSK is offline", key, algorithm)
		}
	}
	if k := s.first(func(k *Key) bool { return k.KSK && isDropped(k, b) && !s.mayLeave(k) }); k != nil {
		return fmt.Errorf("they are not signed by %s, which resolvers may still need; let it sign beside any new KSK until viewmerge keys says that it can go", k.Public)
	}
	return nil
}

// MayLeave lists the keys that only a new response can take out, and that nobody needs any more.
func (s *State) MayLeave() dnssec.KeySet {
	return s.Select(func(k *Key) bool { return s.Bundle != nil && k.KSK && s.mayLeave(k) })
}

// Plan is a request in the making.
type Plan struct {
	Now, Until time.Time
	TTL        uint32
	Policy     Policy
	// NewZSK gives a key that none of taken is.
	NewZSK func(taken dnssec.KeySet) (*dnssec.Key, error)

	request    ksr.Series
	newest     *dnssec.Key
	introduced time.Time
}

// Request goes on from the keys in use and from what is left of response, so that it makes no
// difference when the answer comes.
func (s *State) Request(plan Plan, response ksr.Series) (ksr.Series, error) {
	zsk := s.ZSK()
	if zsk == nil {
		return nil, errors.New("the zone has no ZSK yet")
	}
	present := s.Select(func(k *Key) bool { return !k.KSK && k.IsPublished() })
	if response != nil {
		present = append(present, response[0].ZSKs().Without(present)...)
		response = response[1:]
	}
	plan.add(plan.Now, present)
	plan.newest = zsk.Public
	plan.introduced = zsk.Published
	for i := range response {
		if response[i].From.Before(plan.Until) {
			plan.add(response[i].From, response[i].ZSKs())
		}
	}
	return s.extend(&plan)
}

// FreshRequest has none of the ZSKs that there are.
func (s *State) FreshRequest(plan Plan) (ksr.Series, error) {
	zsk, err := plan.NewZSK(nil)
	if err != nil {
		return nil, err
	}
	plan.add(plan.Now, dnssec.KeySet{zsk})
	return s.extend(&plan)
}

func (s *State) extend(plan *Plan) (ksr.Series, error) {
	lifetime := plan.Policy.ZSKLifetime
	// A rollover takes a wait for the key, the spreading of its signatures, and a wait for the old ones.
	shortest := s.DNSKEYTTL.needed(plan.Policy) + 2*s.SignatureTTL.needed(plan.Policy)
	switch {
	case lifetime == 0:
	case lifetime < shortest:
		return nil, fmt.Errorf("zone.policy.zsk_lifetime must be at least %v, which one rollover takes with the zone's TTLs", shortest)
	case plan.Until.Sub(plan.Now)/lifetime >= MaxPlannedKeys:
		return nil, fmt.Errorf("the period would take more than %d ZSKs; ask for a shorter one", MaxPlannedKeys)
	}
	for lifetime > 0 {
		from := plan.introduced.Add(lifetime).Truncate(time.Second)
		if last := plan.request.Last().From; !from.After(last) {
			from = last.Add(time.Second)
		}
		if !from.Before(plan.Until) {
			break
		}
		successor, err := plan.NewZSK(plan.request.Keys((*ksr.Bundle).ZSKs))
		if err != nil {
			return nil, err
		}
		plan.add(from, dnssec.KeySet{plan.newest, successor})
	}
	return append(plan.request, ksr.Bundle{From: plan.Until, Records: plan.request.Last().Records}), nil
}

// add does nothing if the ZSKs stay the same.
func (p *Plan) add(from time.Time, zsks dnssec.KeySet) {
	var before dnssec.KeySet
	if p.request != nil {
		before = p.request.Last().ZSKs()
	}
	added := zsks.Without(before)
	if len(added) == 0 && len(zsks) == len(before) {
		return
	}
	if len(added) > 0 {
		p.newest = added[len(added)-1]
		p.introduced = from
	}
	b := ksr.Bundle{From: from}
	for _, key := range zsks {
		b.Records = append(b.Records, key.Record(p.TTL))
	}
	p.request = append(p.request, b)
}
