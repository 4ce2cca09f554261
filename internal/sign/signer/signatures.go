package signer

import (
	"context"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sys/parallel"
	"viewmerge/internal/zone/store"
)

const progressEvery = 1 << 10

// signing is the making of one version.
type signing struct {
	Options
	renewal
	spreading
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
func (s *signing) signSets(ctx context.Context, count int, sign func(i int) ([]wire.Record, error)) ([][]wire.Record, error) {
	signatures := make([][]wire.Record, count)
	return signatures, parallel.AtLeast(ctx, s.Workers, count, func(i int) (err error) {
		if s.Progress != nil && i%progressEvery == 0 {
			s.Progress(i, count)
		}
		signatures[i], err = sign(i)
		return err
	})
}

// expiration lets no signature expire before the SOA's, so that whoever watches
// that one, as a proxy's health checks do, watches them all.
// The jitter comes from the RRset's name and the time, so that a simulation can be repeated.
func (s *signing) expiration(r *wire.Record) time.Time {
	jitter := rand.NewPCG(uint64(crc32.ChecksumIEEE(r.Owner))<<16|uint64(r.Type), uint64(s.Now.UnixNano())).Uint64()
	spread := s.Now.Add(s.Validity - time.Duration(jitter%uint64(s.Validity/jitterShare)))
	if r.Type == wire.TypeSOA && s.firstExpiry.Before(spread) {
		return s.firstExpiry
	}
	return spread
}

func (o *Options) earliest() time.Time { return o.Now.Add(-o.Doubt) }

func (o *Options) inception() time.Time { return o.earliest().Add(-keys.ClockSkew) }

// lasts reports whether an old signature is valid now and for long enough. One
// that was made while the clock was ahead is not valid yet.
func (s *signing) lasts(sig *wire.Signature) bool {
	expires := dnssec.Time(sig.Expiration, s.Now)
	outlivesOthers := sig.Covered == wire.TypeSOA && expires.After(s.firstExpiry)
	return dnssec.CheckPeriod(sig, s.earliest()) == nil && expires.After(s.keepUntil) && !outlivesOthers
}

func (s *signing) signSet(rrset []wire.Record) ([]wire.Record, error) {
	if s.Ring.isPresigned(&rrset[0]) {
		_, presigned := wire.FindSet(s.Ring.presigned, rrset[0].Owner, rrset[0].Type)
		s.reused.Add(int64(len(presigned)))
		return presigned, nil
	}
	var signatures []wire.Record
	for _, key := range s.Ring.signersOf(&rrset[0]) {
		if old, ok := s.reusable(key, rrset); ok {
			s.reused.Add(1)
			signatures = append(signatures, old)
			continue
		}
		made, err := key.Sign(rrset, s.inception(), s.expiration(&rrset[0]))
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

// previousSignatures returns those that the previous output has over just this RRset.
func (s *signing) previousSignatures(rrset []wire.Record) []wire.Record {
	if s.Previous == nil {
		return nil
	}
	old, signatures := s.Previous.Set(rrset[0].Owner, rrset[0].Type)
	if !store.SameData(old, rrset) {
		return nil
	}
	return signatures
}

func (s *signing) reusable(key *keys.Pair, rrset []wire.Record) (wire.Record, bool) {
	for _, record := range s.previousSignatures(rrset) {
		if s.serves(key.Key, &record, rrset) {
			return record, true
		}
	}
	return wire.Record{}, false
}

// serves reports whether an old signature is by key, and can stay.
func (s *signing) serves(key *dnssec.Key, signature *wire.Record, rrset []wire.Record) bool {
	sig, ttl := signature.Signature(), rrset[0].TTL
	return key.Made(&sig) && sig.OriginalTTL == ttl && signature.TTL == ttl && s.lasts(&sig) &&
		(s.Trusted || key.Verify(&sig, rrset, s.Now) == nil)
}
