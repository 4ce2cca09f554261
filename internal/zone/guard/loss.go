package guard

import (
	"fmt"
	"slices"
	"time"

	"viewmerge/internal/zone/store"
)

const (
	// lossWindow is how long a count is remembered, so that a loss in small steps adds up.
	lossWindow = 24 * time.Hour
	// fewDelegations may go, so that a small zone is not held for every deletion.
	fewDelegations = 5
	// maxAccepted bounds the flaws that are remembered. Past it, the oldest must be approved again.
	maxAccepted = 1024
)

// Tally counts a version's delegations. Only counts are compared, so turnover is no loss.
type Tally struct {
	Delegations int `json:"delegations"`
	Secure      int `json:"secure"`
}

// TallyOf takes each DS as sound.
func TallyOf(z *store.Zone) Tally { return Tally{Delegations: z.Delegations(), Secure: z.Secured()} }

func (t Tally) orMore(other Tally) Tally {
	return Tally{Delegations: max(t.Delegations, other.Delegations), Secure: max(t.Secure, other.Secure)}
}

type loss struct {
	what                string
	last, highest, left int
}

func (l loss) exceeds(percent int) bool {
	lost := l.highest - l.left
	isFew := lost <= 1 || lost <= fewDelegations && l.left > 0
	return !isFew && int64(lost)*100 > int64(l.highest)*int64(percent)
}

func (l loss) String() string {
	text := fmt.Sprintf("%d of %d %s", l.highest-l.left, l.highest, l.what)
	if l.highest > l.last {
		text += " within a day"
	}
	return text
}

// Memory is what the guard keeps of earlier versions. Its JSON is stored. Its methods leave it as it is.
type Memory struct {
	Peaks    []Peak   `json:"peaks,omitempty"`    // at most one for each hour
	Accepted []string `json:"accepted,omitempty"` // flaws that the operator has approved
}

// Peak is the highest counts of the versions that were replaced within one hour.
type Peak struct {
	Tally
	Until time.Time `json:"until"`
}

func (m *Memory) livePeaks(now time.Time) []Peak {
	return slices.DeleteFunc(slices.Clone(m.Peaks), func(p Peak) bool { return !p.Until.After(now) })
}

func (m *Memory) highest(last Tally, now time.Time) Tally {
	for _, peak := range m.livePeaks(now) {
		last = last.orMore(peak.Tally)
	}
	return last
}

// After is the memory once next has replaced old, which may be nil, in spite of the overruled objections.
func (m *Memory) After(old, next *Summary, overruled Objections, limits Limits, now time.Time) Memory {
	after := Memory{Peaks: m.livePeaks(now), Accepted: slices.Clone(m.Accepted)}
	for _, o := range overruled {
		if o.flaw != "" {
			after.Accepted = append(after.Accepted, o.flaw)
		}
	}
	after.Accepted = after.Accepted[max(0, len(after.Accepted)-maxAccepted):]
	switch {
	case overruled.Has(Loss), limits.MaxLoss >= 100: // the operator means it
		after.Peaks = nil
	case old != nil && old.orMore(next.Tally) != next.Tally:
		after.Peaks = withPeak(after.Peaks, Peak{Tally: old.Tally, Until: now.Add(lossWindow + time.Hour).Truncate(time.Hour).UTC()})
	}
	return after
}

func withPeak(peaks []Peak, peak Peak) []Peak {
	last := len(peaks) - 1
	if last < 0 || peak.Until.After(peaks[last].Until) {
		return append(peaks, peak)
	}
	peaks[last].Tally = peaks[last].orMore(peak.Tally)
	return peaks
}
