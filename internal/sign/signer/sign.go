// Package signer signs a secure view, with NSEC3 Opt-Out or with Opt-In, and
// keeps it signed as its source changes.
package signer

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sys/parallel"
	"viewmerge/internal/zone/store"
)

const (
	// DefaultValidity is how long a new signature lasts, at most.
	DefaultValidity = 14 * 24 * time.Hour
	// MinValidity allows for RRSIG times being whole seconds.
	MinValidity = 4 * time.Second
	// MaxValidity stays below the 68 years after which they wrap.
	MaxValidity = 24000 * 24 * time.Hour

	clockSkew     = time.Hour
	jitterShare   = 8 // expiry is spread over the last eighth of the validity
	refreshWaves  = 8 // and renewed in that many batches, not one at a time
	progressEvery = 1 << 10
)

// Options say how to sign.
type Options struct {
	Keys     []*keys.Pair
	Now      time.Time
	Validity time.Duration
	Refresh  time.Duration // a signature with less than this left is replaced

	Previous *store.Zone // the last output, if any
	Trusted  bool        // Previous was made by this process, so its signatures are good
	Progress func(done, total int)
}

// Signed is the result of Sign.
type Signed struct {
	Zone         *store.Zone
	Changed      bool // if not, Zone is the previous output
	OptIn        bool
	Made, Reused int
	Expires      time.Time // when the first signature does

	// Only Job.Sign sets these.
	NextKeyEvent time.Time // zero if no key has a change ahead
	KeysRefused  error     // why Zone has the previous output's keys, and not what their files say
	Warning      string    // about a change of keys
}

type signing struct {
	Options
	ring         *keyring
	keepUntil    time.Time // a signature must outlast this to be reused
	firstExpiry  time.Time // of all signatures but the SOA's, once they are there
	made, reused atomic.Int64
}

// Sign signs view. Every signature in the result has been verified.
func Sign(ctx context.Context, view *store.Zone, options Options) (*Signed, error) {
	ring, err := newKeyring(options.Keys, view.SOA().TTL, options.Now)
	if err != nil {
		return nil, err
	}
	return signWith(ctx, ring, view, options)
}

func signWith(ctx context.Context, ring *keyring, view *store.Zone, options Options) (*Signed, error) {
	s := &signing{Options: options, ring: ring, keepUntil: options.Now.Add(options.Refresh)}
	if s.Previous != nil && !dnssec.FirstExpiry(s.Previous.Records(), s.Now).After(s.keepUntil) {
		s.keepUntil = s.keepUntil.Add(s.Validity / jitterShare / refreshWaves)
	}
	prepared, err := prepare(view, ring)
	if err != nil {
		return nil, err
	}
	signatures, err := s.signAllButSOA(ctx, prepared)
	if err != nil {
		return nil, err
	}
	s.firstExpiry = dnssec.FirstExpiry(slices.Values(slices.Concat(signatures...)), s.Now)
	result := &Signed{Zone: s.Previous, OptIn: ring.optIn}
	result.Changed = !s.unchanged(prepared)
	if result.Changed {
		result.Zone, err = s.assemble(prepared, signatures)
		if err != nil {
			return nil, err
		}
	} else {
		s.reused.Add(int64(len(ring.dataSigners)))
	}
	result.Made = int(s.made.Load())
	result.Reused = int(s.reused.Load())
	result.Expires = dnssec.FirstExpiry(result.Zone.Records(), s.Now)
	return result, nil
}

func (s *signing) signAllButSOA(ctx context.Context, prepared *store.Zone) ([][]wire.Record, error) {
	sets := slices.DeleteFunc(prepared.SetsToSign(), func(set store.SignedSet) bool { return set.Type == wire.TypeSOA })
	signatures := make([][]wire.Record, len(sets))
	return signatures, parallel.Each(ctx, len(sets), func(i int) (err error) {
		if s.Progress != nil && i%progressEvery == 0 {
			s.Progress(i, len(sets))
		}
		rrset, _ := sets[i].Set(sets[i].Type)
		signatures[i], err = s.signSet(rrset)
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
	for _, key := range s.ring.signersOf(&rrset[0]) {
		if old, ok := s.reusable(key, rrset); ok {
			s.reused.Add(1)
			signatures = append(signatures, old)
			continue
		}
		made, err := key.Sign(rrset, s.Now.Add(-clockSkew), s.expiration(rrset[0].Type))
		if err != nil {
			return nil, err
		}
		sig := made.Signature()
		if err := key.Verify(&sig, rrset, s.Now); err != nil {
			return nil, fmt.Errorf("the new signature over %s %s does not verify: %w", made.Owner, wire.TypeName(sig.Covered), err)
		}
		s.made.Add(1)
		signatures = append(signatures, made)
	}
	return signatures, nil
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

// unchanged reports whether the previous output still serves. The source's
// serial alone is no change: that is what spares insecure delegations a signing.
func (s *signing) unchanged(prepared *store.Zone) bool {
	if s.Previous == nil || s.made.Load() > 0 || !prepared.Equal(s.Previous, wire.TypeRRSIG, wire.TypeSOA) {
		return false
	}
	soa := prepared.SOA()
	soa = soa.WithSerial(s.Previous.Serial())
	for _, key := range s.ring.dataSigners {
		if _, ok := s.reusable(key, []wire.Record{soa}); !ok {
			return false
		}
	}
	surplus := -int(s.reused.Load()) - len(s.ring.dataSigners)
	for r := range s.Previous.Records() {
		if r.Type == wire.TypeRRSIG {
			surplus++
		}
	}
	return surplus == 0
}

func (s *signing) assemble(prepared *store.Zone, signatures [][]wire.Record) (*store.Zone, error) {
	soa := prepared.SOA()
	if s.Previous != nil && !wire.SerialAfter(soa.Serial(), s.Previous.Serial()) {
		soa = soa.WithSerial(s.Previous.Serial() + 1)
	}
	soaSignatures, err := s.signSet([]wire.Record{soa})
	if err != nil {
		return nil, err
	}
	signed := store.NewBuilder(prepared.Apex())
	for r := range prepared.Records() {
		if r.Type == wire.TypeSOA {
			r = soa
		}
		if err := signed.Add(r); err != nil {
			return nil, err
		}
	}
	for _, set := range append(signatures, soaSignatures) {
		if err := signed.Add(set...); err != nil {
			return nil, err
		}
	}
	return signed.Finish()
}
