// Package signer signs a secure view, with NSEC3 Opt-Out or with Opt-In. It has no clock or file.
//
// Sign goes through a whole view, and Signed.Update through one change of it. Both take
// their links from chain.go and their signatures from signatures.go.
package signer

import (
	"context"
	"fmt"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

const (
	// DefaultValidity is how long a new signature lasts, at most.
	DefaultValidity = 14 * 24 * time.Hour
	// MinValidity allows for RRSIG times being whole seconds.
	MinValidity = 4 * time.Second
	// MaxValidity stays below the 68 years after which they wrap.
	MaxValidity = 24000 * 24 * time.Hour
)

// CheckPeriods refuses a validity, or a refresh, that cannot work. An error calls them by the given names.
func CheckPeriods(validity, refresh time.Duration, validityName, refreshName string) error {
	switch {
	case validity < MinValidity || validity > MaxValidity:
		return fmt.Errorf("%s must be from 4s to 24000d", validityName)
	case refresh > validity/4*3:
		return fmt.Errorf("%s must be at most three quarters of %s", refreshName, validityName)
	}
	return nil
}

// Options say how to sign.
type Options struct {
	Ring     *Keyring
	Now      time.Time
	Doubt    time.Duration // the true time may be this much before Now
	Validity time.Duration
	Refresh  time.Duration // a signature with less than this left is replaced
	// Gradual renews signatures in many small versions. That suits IXFR, but not a file
	// that is written whole each time.
	Gradual bool
	// Spread has a change of signers leave old signatures that still validate. Update replaces Catchup RRsets' of them.
	Spread  bool
	Catchup int
	ZONEMD  bool
	Workers int // signatures to make at once, if that is more than there are cores

	Previous *store.Zone // the last output, if any
	Trusted  bool        // Previous was made by this process, so its signatures are good
	// LastSerial is one that the new serial must come after, besides that of Previous. It is optional.
	LastSerial *uint32
	NewSerial  bool // make a version even if nothing signed has changed
	Unverified bool // the caller verifies the new signatures
	Progress   func(done, total int)
}

// Signed is a signed view, with what it takes to change it.
type Signed struct {
	Zone         *store.Zone
	Changed      bool // if not, Zone is the previous output
	OptIn        bool
	Made, Reused int
	Expires      time.Time // no signature does earlier

	ring  *Keyring
	chain chain
	trail store.Trail // from the previous output
	renewal
	spreading
}

// ChangeFrom returns the change that has led here from the previous output.
func (s *Signed) ChangeFrom(previous *store.Zone) *store.Change {
	return s.trail.Between(previous, s.Zone)
}

// Sign signs a whole view.
func Sign(ctx context.Context, view *store.Zone, options Options) (*Signed, error) {
	s := newSigning(view, options)
	if s.Previous != nil && s.hasDue(s.Previous) {
		s.startWave()
	}
	prepared, err := s.prepare(view)
	if err != nil {
		return nil, err
	}
	sets := slices.DeleteFunc(prepared.SetsToSign(), func(set store.SignedSet) bool { return set.Type == wire.TypeSOA })
	published := dnssec.ParseKeySet(s.Ring.apexRecords)
	signatures, err := s.signSets(ctx, len(sets), func(i int) ([]wire.Record, error) {
		rrset, _ := sets[i].Set(sets[i].Type)
		return s.keepOrSignSet(rrset, published)
	})
	if err != nil {
		return nil, err
	}
	for _, set := range signatures {
		s.notePeriods(slices.Values(set))
	}
	s.findOutdated(signatures)
	s.trail.Add(nil)
	if !s.NewSerial && s.unchanged(prepared) {
		s.reused.Add(int64(len(s.Ring.dataSigners)))
		return s.result(s.Previous), nil
	}
	signed, err := s.assemble(prepared, signatures)
	if err != nil {
		return nil, err
	}
	return s.seal(signed)
}

// unchanged reports whether the previous output still serves. The source's
// serial alone is no change: that is what spares insecure delegations a signing.
func (s *signing) unchanged(prepared *store.Zone) bool {
	if s.Previous == nil || s.made.Load() > 0 || !prepared.Equal(s.Previous, wire.TypeRRSIG, wire.TypeSOA) || !s.keepsSOA(prepared) {
		return false
	}
	surplus := -int(s.reused.Load()) - len(s.Ring.dataSigners)
	for r := range s.Previous.Records() {
		if r.Type == wire.TypeRRSIG {
			surplus++
		}
	}
	return surplus == 0 && s.keepsPresigned()
}

func (s *signing) keepsPresigned() bool {
	old := slices.Collect(s.Previous.Top().Records())
	return !slices.ContainsFunc(s.Ring.presigned, func(signature wire.Record) bool {
		return !slices.ContainsFunc(old, func(r wire.Record) bool { return r.Same(&signature) })
	})
}

// keepsSOA reports whether the previous SOA and its signatures serve for view.
func (s *signing) keepsSOA(view *store.Zone) bool {
	soa := view.SOA()
	soa = soa.WithSerial(s.Previous.Serial())
	for _, key := range s.Ring.dataSigners {
		if _, ok := s.reusable(key, []wire.Record{soa}); !ok {
			return false
		}
	}
	return true
}

// nextSOA returns view's SOA with its signatures. Its serial is raised if it must be.
func (s *signing) nextSOA(view *store.Zone) ([]wire.Record, error) {
	soa := view.SOA()
	pass := func(serial uint32) {
		if !wire.SerialAfter(soa.Serial(), serial) {
			soa = soa.WithSerial(serial + 1)
		}
	}
	if s.Previous != nil {
		pass(s.Previous.Serial())
	}
	if s.LastSerial != nil {
		pass(*s.LastSerial)
	}
	signatures, err := s.signSet([]wire.Record{soa})
	return append(signatures, soa), err
}

func (s *signing) assemble(prepared *store.Zone, signatures [][]wire.Record) (*store.Zone, error) {
	soa, err := s.nextSOA(prepared)
	if err != nil {
		return nil, err
	}
	signed := store.NewBuilder(prepared.Apex())
	for r := range prepared.Records() {
		if r.Type == wire.TypeSOA {
			continue
		}
		if err := signed.Add(r); err != nil {
			return nil, err
		}
	}
	for _, set := range append(signatures, soa) {
		if err := signed.Add(set...); err != nil {
			return nil, err
		}
	}
	return signed.Finish()
}

func (s *signing) result(z *store.Zone) *Signed {
	return &Signed{
		Zone: z, Changed: z != s.Previous, OptIn: s.Ring.optIn, Made: int(s.made.Load()), Reused: int(s.reused.Load()),
		Expires: Expiry(z, s.Now),
		ring:    s.Ring, chain: s.chain, trail: s.trail, renewal: s.renewal, spreading: s.spreading,
	}
}

// Expiry is when the first signature that this package has made in z expires, which is the SOA's.
func Expiry(z *store.Zone, now time.Time) time.Time {
	_, signatures := z.Top().Set(wire.TypeSOA)
	return dnssec.FirstExpiry(slices.Values(signatures), now)
}
