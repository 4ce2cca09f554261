package rollover

import (
	"cmp"
	"slices"
	"time"

	"viewmerge/internal/dns/wire"
)

// Waiting is one wait that has not ended.
type Waiting struct {
	Key    *Key
	Party  Party
	For    string        // completes "waits for"
	Left   time.Duration // once the evidence is there
	Waited time.Duration // for this party, or for the evidence as a whole
}

// Waits lists them. Of those that one key has for one party, it keeps the longest.
func (s *State) Waits(p Policy) (waits []Waiting) {
	for _, w := range s.everyWait(p) {
		i := slices.IndexFunc(waits, func(other Waiting) bool { return other.Key == w.Key && other.Party == w.Party })
		if i < 0 {
			waits = append(waits, w)
		} else if w.Left+w.Waited > waits[i].Left+waits[i].Waited {
			waits[i] = w
		}
	}
	return waits
}

func (s *State) everyWait(p Policy) (waits []Waiting) {
	add := func(k *Key, w *Wait, needed time.Duration, cached string) {
		waiting := Waiting{Key: k, Party: w.last.party, For: w.last.text, Left: max(0, needed-w.Passed), Waited: w.Spent - w.Passed}
		switch {
		case w.counting:
			waiting = Waiting{Key: k, Party: Caches, For: cached + " to leave the caches", Left: waiting.Left, Waited: w.Passed}
		case w.last.holds():
			waiting.Party = Publisher
			waiting.For = "the publisher to bring out the change"
		}
		waits = append(waits, waiting)
	}
	for i := range s.Keys {
		k := &s.Keys[i]
		if !k.DNSKEY.Settled {
			add(k, &k.DNSKEY.Wait, s.DNSKEYTTL.needed(p), "earlier DNSKEY RRsets")
		}
		if !k.Signatures.Settled {
			add(k, &k.Signatures.Wait, s.SignatureTTL.needed(p), "earlier signatures")
		}
	}
	if !s.dsIsEverywhere && (s.DS.counting || s.NeedsParent()) {
		add(s.KSK(), &s.DS, s.DSTTL.needed(p), "earlier DS RRsets")
	}
	return waits
}

// Forecast returns the state after the rollovers under way, if everyone acts at once. So its
// times are the earliest at which things can happen.
func (s *State) Forecast(p Policy, now time.Time) *State {
	const mostSteps = 16
	s = s.Clone()
	var elapsed time.Duration
	for range mostSteps {
		s.Observe(s.idealEvidence(elapsed), p)
		s.Advance(now)
		s.Observe(s.idealEvidence(0), p)
		waits := s.everyWait(p)
		if len(waits) == 0 {
			break
		}
		elapsed = slices.MinFunc(waits, func(a, b Waiting) int { return cmp.Compare(a.Left, b.Left) }).Left
		now = now.Add(elapsed)
	}
	return s
}

func (s *State) idealEvidence(elapsed time.Duration) *Evidence {
	use := InUse{Published: s.Select((*Key).IsPublished), KeySigners: s.Select((*Key).SignsKeys), DataSigners: s.Select((*Key).SignsData)}
	parent := ParentServer{Answered: true, DS: []wire.Record{s.KSK().Public.DS(s.DSTTL.TTL)}}
	return &Evidence{
		Elapsed: elapsed, InUse: use, DNSKEYTTL: s.DNSKEYTTL.TTL, SignatureTTL: s.SignatureTTL.TTL, Surveyed: true, Parents: []ParentServer{parent},
	}
}
