package signer

import (
	"iter"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

const (
	jitterShare = 8 // expiry is spread over the last eighth of the validity
	// Signatures are renewed in this many waves over that time, and not one by one.
	waves, gradualWaves = 8, 256
	// gradualBatch is the most RRsets that one gradual version renews, so that no change waits long.
	gradualBatch = 256
)

// renewal is what a signed view knows of the times of its signatures. It has no index of
// them: one look through the view finds a whole wave.
type renewal struct {
	firstExpiry time.Time // no signature but the SOA's expires earlier
	validFrom   time.Time // no signature starts later
	longestTTL  uint32
	backlog     []setName // what is left of the present wave
}

type setName struct {
	owner string
	rtype uint16
}

// NeedsRenewal reports whether Update has work to do even if the view has not changed.
func (s *Signed) NeedsRenewal(options *Options) bool {
	return !s.Expires.After(options.Now.Add(options.Refresh)) || options.earliest().Before(s.validFrom)
}

// LongestTTL is at least that of any signature but the SOA's.
func (s *Signed) LongestTTL() uint32 { return s.longestTTL }

// Renewing reports whether a wave has been started, and is not over.
func (s *Signed) Renewing() bool { return len(s.backlog) > 0 }

func (s *signing) startWave() {
	count := time.Duration(waves)
	if s.Gradual {
		count = gradualWaves
	}
	s.keepUntil = s.keepUntil.Add(s.Validity / jitterShare / count)
}

// takeDue returns the RRsets that this version renews.
func (s *signing) takeDue(z *store.Zone) []setName {
	if len(s.backlog) == 0 {
		for r := range s.renewable(z) {
			if !dnssec.Time(r.Expiration(), s.Now).After(s.keepUntil) {
				s.backlog = append(s.backlog, setName{string(r.Owner), r.SetType()})
			}
		}
	}
	count := len(s.backlog)
	if s.Gradual {
		count = min(count, gradualBatch)
	}
	due := slices.Clip(s.backlog[:count])
	s.backlog = s.backlog[count:]
	if len(s.backlog) == 0 {
		s.backlog = nil
	}
	return due
}

func (s *signing) hasDue(z *store.Zone) bool {
	return !Expiry(z, s.Now).After(s.keepUntil) || !dnssec.FirstExpiry(s.renewable(z), s.Now).After(s.keepUntil)
}

// renewable yields the signatures that waves renew. The SOA's is made for each version.
func (s *signing) renewable(z *store.Zone) iter.Seq[wire.Record] {
	return func(yield func(wire.Record) bool) {
		for r := range z.Records() {
			if r.Type == wire.TypeRRSIG && r.SetType() != wire.TypeSOA && !s.Ring.isPresigned(&r) && !yield(r) {
				return
			}
		}
	}
}

func (s *signing) notePeriods(signatures iter.Seq[wire.Record]) {
	for r := range signatures {
		if s.Ring.isPresigned(&r) {
			continue
		}
		s.longestTTL = max(s.longestTTL, r.TTL)
		if expires := dnssec.Time(r.Expiration(), s.Now); s.firstExpiry.IsZero() || expires.Before(s.firstExpiry) {
			s.firstExpiry = expires
		}
		s.noteInception(&r)
	}
}

func (s *signing) noteInception(signature *wire.Record) {
	if starts := dnssec.Time(signature.Signature().Inception, s.Now); starts.After(s.validFrom) {
		s.validFrom = starts
	}
}
