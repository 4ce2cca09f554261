package ksr

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/keys"
)

// Signer answers requests.
type Signer struct {
	Keys     []*keys.Pair // of the request's zone; the KSKs among them are used as their times say
	Now      time.Time
	Validity time.Duration
	Refresh  time.Duration // what a bundle's signatures have left when the next one starts
}

// Sign returns a response that has been verified.
func (s Signer) Sign(request Series) (response Series, err error) {
	s.Keys = slices.DeleteFunc(slices.Clone(s.Keys), func(p *keys.Pair) bool { return !p.IsKSK() })
	for i := range request {
		asked := &request[i]
		until := asked.From.Add(time.Second) // the last one is signed once
		if i+1 < len(request) {
			until = request[i+1].From
		}
		for from := asked.From; from.Before(until); from = s.next(from) {
			if len(response) == MaxBundles {
				return nil, fmt.Errorf("the response would have more than %d sets of keys; ask for a shorter period, or let signatures last longer", MaxBundles)
			}
			signed, err := s.signBundle(asked, from)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", &signed, err)
			}
			response = append(response, signed)
		}
	}
	return response, response.Verify()
}

// keyTime lets a KSK that was made after the request sign all of it.
func (s Signer) keyTime(from time.Time) time.Time {
	if from.Before(s.Now) {
		return s.Now
	}
	return from
}

func (s Signer) next(from time.Time) time.Time {
	renewal := from.Add(max(s.Validity-s.Refresh, time.Second)).Truncate(time.Second)
	if event := keys.NextEvent(s.Keys, s.keyTime(from)); !event.IsZero() && event.Before(renewal) {
		return event
	}
	return renewal
}

func (s Signer) signBundle(asked *Bundle, from time.Time) (Bundle, error) {
	b, at, ttl := Bundle{From: from}, s.keyTime(from), asked.TTL()
	published := slices.DeleteFunc(slices.Clone(s.Keys), func(p *keys.Pair) bool { return !p.Published(at) })
	signing := slices.DeleteFunc(slices.Clone(published), func(p *keys.Pair) bool { return !p.Active(at) })
	if err := s.check(asked, signing); err != nil {
		return b, err
	}
	for _, key := range slices.Concat(asked.ZSKs(), keys.Public(published)) {
		b.Records = append(b.Records, key.Record(ttl))
	}
	// The publisher leaves these out until resolvers can know the key.
	newest := slices.MaxFunc(signing, func(p, q *keys.Pair) int { return p.Time(keys.Activate).Compare(q.Time(keys.Activate)) })
	b.Records = append(b.Records, newest.ForParent(ttl)...)
	for _, rtype := range []uint16{wire.TypeDNSKEY, wire.TypeCDNSKEY, wire.TypeCDS} {
		rrset, _ := b.Set(rtype)
		for _, p := range signing {
			signature, err := p.Sign(rrset, from.Add(-keys.ClockSkew), from.Add(s.Validity))
			if err != nil {
				return b, err
			}
			b.Records = append(b.Records, signature)
		}
	}
	return b, nil
}

func (s Signer) check(asked *Bundle, signing []*keys.Pair) error {
	if len(signing) == 0 {
		return errors.New("no KSK is published and active then; check the directory, and the keys' times")
	}
	for _, p := range signing {
		if err := p.CheckPrivate(); err != nil {
			return fmt.Errorf("%s: %w", p.Path, err)
		}
	}
	for _, key := range dnssec.ParseKeySet(asked.Records) {
		switch {
		case key.IsKSK() && keys.Find(s.Keys, key) == nil:
			return fmt.Errorf("the request has a KSK that is none of ours, %s", key)
		case !slices.ContainsFunc(signing, func(p *keys.Pair) bool { return p.Algorithm == key.Algorithm }):
			return fmt.Errorf("no KSK has the algorithm of %s", key)
		}
	}
	return nil
}
