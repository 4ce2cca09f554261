package signer

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sys/parallel"
	"viewmerge/internal/zone/store"
)

const (
	clockSkew     = time.Hour
	progressEvery = 1 << 10
)

// signing is the making of one version.
type signing struct {
	Options
	renewal
	chain        chain
	trail        store.Trail
	keepUntil    time.Time // a signature must outlast this to be reused
	made, reused atomic.Int64
}

func newSigning(view *store.Zone, options Options) *signing {
	return &signing{Options: options, chain: chainFor(view, options.Ring), keepUntil: options.Now.Add(options.Refresh)}
}

// edit makes the version after z, and leaves a trail.
func (s *signing) edit(z *store.Zone, do func(*store.Editor) error) (*store.Zone, error) {
	editor := z.Edit()
	if err := do(editor); err != nil {
		return nil, err
	}
	change, err := editor.Finish()
	if err != nil {
		return nil, err
	}
	s.trail.Add(change)
	return change.To, nil
}

// signSets signs count RRsets on all cores.
func (s *signing) signSets(ctx context.Context, count int, rrset func(i int) []wire.Record) ([][]wire.Record, error) {
	signatures := make([][]wire.Record, count)
	return signatures, parallel.Each(ctx, count, func(i int) (err error) {
		if s.Progress != nil && i%progressEvery == 0 {
			s.Progress(i, count)
		}
		signatures[i], err = s.signSet(rrset(i))
		return err
	})
}

// expiration lets no signature expire before the SOA's, so that whoever watches
// that one, as a proxy's health checks do, watches them all.
func (s *signing) expiration(rtype uint16) time.Time {
	spread := s.Now.Add(s.Validity - rand.N(s.Validity/jitterShare))
	if rtype == wire.TypeSOA && s.firstExpiry.Before(spread) {
		return s.firstExpiry
	}
	return spread
}

// lasts reports whether an old signature is valid now and for long enough. One
// that was made while the clock was ahead is not valid yet.
func (s *signing) lasts(sig *wire.Signature) bool {
	expires := dnssec.Time(sig.Expiration, s.Now)
	outlivesOthers := sig.Covered == wire.TypeSOA && expires.After(s.firstExpiry)
	return dnssec.CheckPeriod(sig, s.Now) == nil && expires.After(s.keepUntil) && !outlivesOthers
}

func (s *signing) signSet(rrset []wire.Record) ([]wire.Record, error) {
	var signatures []wire.Record
	for _, key := range s.Ring.signersOf(&rrset[0]) {
		if old, ok := s.reusable(key, rrset); ok {
			s.reused.Add(1)
			signatures = append(signatures, old)
			continue
		}
		made, err := key.Sign(rrset, s.Now.Add(-clockSkew), s.expiration(rrset[0].Type))
		if err != nil {
			return nil, err
		}
		if err := s.verify(key, &made, rrset); err != nil {
			return nil, err
		}
		s.made.Add(1)
		signatures = append(signatures, made)
	}
	return signatures, nil
}

func (s *signing) verify(key *keys.Pair, made *wire.Record, rrset []wire.Record) error {
	if s.Unverified {
		return nil
	}
	sig := made.Signature()
	if err := key.Verify(&sig, rrset, s.Now); err != nil {
		return fmt.Errorf("the new signature over %s %s does not verify: %w", made.Owner, wire.TypeName(sig.Covered), err)
	}
	return nil
}

func (s *signing) reusable(key *keys.Pair, rrset []wire.Record) (wire.Record, bool) {
	if s.Previous == nil {
		return wire.Record{}, false
	}
	ttl := rrset[0].TTL
	old, signatures := s.Previous.Set(rrset[0].Owner, rrset[0].Type)
	if !store.SameData(old, rrset) {
		return wire.Record{}, false
	}
	for _, record := range signatures {
		sig := record.Signature()
		if key.Made(&sig) && sig.OriginalTTL == ttl && record.TTL == ttl && s.lasts(&sig) &&
			(s.Trusted || key.Verify(&sig, rrset, s.Now) == nil) {
			return record, true
		}
	}
	return wire.Record{}, false
}
