// Package source follows a zone in a file or at its primaries. It hands on each version,
// and says how sure it is of it. Whether a version is good is for package guard to say.
package source

import (
	"sync/atomic"
	"time"

	"viewmerge/internal/sys/steady"
	"viewmerge/internal/zone/store"
)

// maxLag is how long a version may be out of date before it counts as behind.
const maxLag = 3 * time.Second

// Version is one that a source has given.
type Version struct {
	Zone *store.Zone
	// Change leads here from the version before. It is nil if that is not known, and
	// empty if Zone is that version in less memory.
	Change  *store.Change
	History *History // nil for a file
}

// Receiver gets what a source learns. Only Take is needed.
type Receiver struct {
	Take func(Version)
	// Fail says why no new version can come, and gets nil when that is over. It must not wait.
	Fail func(error)
	// Confirm gets each new State, even before Take has its version. It must not wait.
	Confirm func(State)
	// Tend is called each time that the source has been looked at, on the goroutine of Take.
	Tend func()
}

func (r Receiver) withDefaults() Receiver {
	if r.Fail == nil {
		r.Fail = func(error) {}
	}
	if r.Confirm == nil {
		r.Confirm = func(State) {}
	}
	if r.Tend == nil {
		r.Tend = func() {}
	}
	return r
}

// History is a series of versions from one primary. Two primaries may give one serial two
// contents, and so may one that is restored. A difference from another history can fit, and still be wrong.
type History struct {
	primary string
	ended   atomic.Bool
}

// ResumeHistory takes what Primary has returned before a restart.
func ResumeHistory(primary string) *History { return &History{primary: primary} }

// Primary names the server whose differences fit these versions. It is empty once that is in doubt, or if h is nil.
func (h *History) Primary() string {
	if h == nil || h.ended.Load() {
		return ""
	}
	return h.primary
}

// State says how sure the primaries have made us of a version.
type State struct {
	Zone      *store.Zone // nil if there is none
	Confirmed time.Time   // when a primary last had it
	Current   time.Time   // when, besides, no newer one was known of
	Renewed   time.Time   // since when the SOA's EXPIRE counts
	Expires   time.Time
}

// Usable reports whether the version may answer.
func (s *State) Usable(now time.Time) bool { return s.Zone != nil && now.Before(s.Expires) }

// MayLag reports whether the version has not been known to be current for a few seconds.
func (s *State) MayLag(now time.Time) bool { return now.Sub(s.Current) > maxLag }

// StateAt is the state of a version that was last known to be current at that time.
func StateAt(z *store.Zone, at time.Time) State {
	return State{Zone: z, Current: at}.confirmed(at, 0)
}

// StateOfStored is that of a version which no primary has confirmed yet, and whose EXPIRE counts from now.
func StateOfStored(z *store.Zone) State {
	s := StateAt(z, time.Now())
	s.Confirmed = time.Time{}
	return s
}

// confirmed is for a primary that had the version at some time, and had had it for age seconds (RFC 7314 4).
func (s State) confirmed(at time.Time, age uint32) State {
	// minExpire keeps a tiny EXPIRE from ending a version between two checks.
	const minExpire = 3 * time.Second
	soa := s.Zone.SOA()
	s.Confirmed = steady.Later(s.Confirmed, at)
	s.Renewed = steady.Later(s.Renewed, at.Add(-time.Duration(age)*time.Second))
	s.Expires = s.Renewed.Add(max(minExpire, time.Duration(soa.ExpireTimer())*time.Second))
	return s
}
