package rollover

import (
	"fmt"
	"reflect"
	"time"

	"viewmerge/internal/dns/wire"
)

// Party is whom a wait is for.
type Party string

// The parties.
const (
	Publisher   Party = "publisher"  // to publish the step
	Signatures  Party = "signatures" // to be replaced in the whole zone
	Secondaries Party = "secondaries"
	Parent      Party = "parent"
	Caches      Party = "caches" // all evidence is there, and time runs
)

// finding says which evidence is missing. It is zero if none is.
type finding struct {
	party    Party
	text     string
	contrary bool // not just unknown
}

func unknown(party Party, format string, values ...any) finding {
	return finding{party: party, text: fmt.Sprintf(format, values...)}
}

func contrary(party Party, format string, values ...any) finding {
	return finding{party: party, text: fmt.Sprintf(format, values...), contrary: true}
}

func (f finding) holds() bool { return f.party == "" }

// worse prefers what is known to be missing.
func worse(a, b finding) finding {
	if a.holds() || b.contrary && !a.contrary {
		return b
	}
	return a
}

// Wait counts the time for which some evidence has held. It adds up what the caller has
// measured, so neither a clock that jumps nor time in which nobody looked can shorten it.
type Wait struct {
	// Serial is the first version that has the change.
	Serial    uint32 `json:"serial,omitempty"`
	HasSerial bool   `json:"has_serial,omitempty"`

	Passed time.Duration `json:"passed_ns,omitempty"`
	Spent  time.Duration `json:"spent_ns,omitempty"` // with the evidence or without

	last     finding
	counting bool
}

func (w *Wait) count(f finding, elapsed time.Duration) {
	w.Spent += elapsed
	switch {
	case f.contrary:
		w.Passed = 0
	case f.holds() && w.counting:
		w.Passed += elapsed
	}
	w.last = f
	w.counting = f.holds()
}

// countServed is count for a change that the published version has.
func (w *Wait) countServed(e *Evidence) {
	if !w.HasSerial || wire.SerialAfter(w.Serial, e.Serial) {
		*w = Wait{Serial: e.Serial, HasSerial: true}
	}
	w.count(e.served(w.Serial), e.Elapsed)
}

func (w *Wait) isOver(needed time.Duration) bool { return w.counting && w.Passed >= needed }

// Longest remembers a TTL until the records that had it have left the caches.
type Longest struct {
	TTL   uint32 `json:"ttl"`
	Lower uint32 `json:"lower,omitempty"` // the longest since the wait began
	Wait  Wait   `json:"wait,omitzero"`
}

// needed is how long a record may stay in a cache after the last known server has dropped it.
func (l *Longest) needed(p Policy) time.Duration {
	const rounding = time.Second
	return time.Duration(l.TTL)*time.Second + p.Propagation + rounding
}

// see takes the TTL that the records have now. count runs the wait for a higher one to be forgotten.
func (l *Longest) see(ttl uint32, p Policy, count func(*Wait)) {
	if ttl >= l.TTL {
		*l = Longest{TTL: ttl}
		return
	}
	l.Lower = max(l.Lower, ttl)
	count(&l.Wait)
	if l.Wait.isOver(l.needed(p)) {
		*l = Longest{TTL: l.Lower}
	}
}

// HasOnlyWaited reports whether s differs from an earlier state only in waits that have gone on.
// To lose such a difference is safe.
func (s *State) HasOnlyWaited(earlier *State) bool {
	a, b := s.Clone(), earlier.Clone()
	ours, theirs := a.allWaits(), b.allWaits()
	if len(ours) != len(theirs) {
		return false
	}
	for i, w := range ours {
		if w.Passed < theirs[i].Passed || w.HasSerial != theirs[i].HasSerial || w.Serial != theirs[i].Serial {
			return false
		}
		*w = *theirs[i]
	}
	a.dsIsEverywhere = b.dsIsEverywhere
	return reflect.DeepEqual(a, b)
}

func (s *State) allWaits() []*Wait {
	waits := []*Wait{&s.DS, &s.DNSKEYTTL.Wait, &s.SignatureTTL.Wait, &s.DSTTL.Wait}
	for i := range s.Keys {
		waits = append(waits, &s.Keys[i].DNSKEY.Wait, &s.Keys[i].Signatures.Wait)
	}
	return waits
}
