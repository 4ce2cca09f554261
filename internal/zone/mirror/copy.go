// Package mirror keeps the zone that a view in memory answers from. It takes each version from
// a file or from primaries, has the guard judge it, writes it down, and only then serves it.
package mirror

import (
	"errors"
	"log/slog"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"viewmerge/internal/zone/guard"
	"viewmerge/internal/zone/source"
	"viewmerge/internal/zone/store"
)

const (
	// A held version is judged again now and then, since old counts lapse.
	reviewEvery = time.Minute
	reviewRest  = 50

	wayThrough = "run viewmerge approve"
)

// errHeldEarlier keeps the copy answering after a restart, until the source's version has been judged again.
var errHeldEarlier = &guard.Refusal{Objections: guard.Objections{
	{Check: guard.Unseen, Problem: "a newer version was held before the restart, and none has passed since"},
}}

// State is the version that is served. It is immutable.
type State struct {
	source.State
	Serial           uint32
	Held             error     // why a later version is not served
	SignaturesExpire time.Time // the first of them; zero in a legacy view
}

// candidate is a version that the source has given.
type candidate struct {
	source.Version
	state            source.State // when it came
	signaturesExpire time.Time
	isSound          bool // its chain has passed
}

// Copy stands between the version that was last received and the one that is served. It is safe for concurrent use.
type Copy struct {
	isSecure    bool
	log         *slog.Logger
	started     time.Time
	state       atomic.Pointer[State] // only stored under showing
	limits      atomic.Pointer[guard.Limits]
	disk        *disk
	predecessor *guard.Summary // what the first version is held against; may be nil

	showing sync.Mutex   // never held for long, and taken last
	latest  source.State // of the version that was last received

	judging     sync.Mutex
	received    *candidate // nil before the first
	served      *candidate // the same, unless that is held
	memory      guard.Memory
	desk        guard.Desk[*candidate]
	judgedUnder guard.Limits
	reviewAt    time.Time
	expirations expirations
}

func newCopy(options *Options, onlyWhileHeld bool) *Copy {
	c := &Copy{isSecure: options.Secure, log: options.Log, started: time.Now(), predecessor: options.Predecessor}
	c.state.Store(new(State))
	c.limits.Store(&options.Limits)
	var stored *storedCopy
	c.disk, stored = openDisk(options, onlyWhileHeld)
	if stored != nil && (!c.isSecure || stored.Zone.CheckSecureView() == nil) {
		c.restore(stored)
	}
	return c
}

func (c *Copy) restore(stored *storedCopy) {
	c.memory = stored.notes.Guard
	c.latest = source.StateAt(stored.Zone, stored.Confirmed)
	c.received = c.candidateOf(source.Version{Zone: stored.Zone, History: source.ResumeHistory(stored.notes.Primary)})
	c.received.isSound = true
	c.show(c.received)
	if stored.Held {
		c.showHeld(errHeldEarlier)
	}
	c.log.Info("loaded the stored copy", "serial", stored.Zone.Serial(), "age", time.Since(stored.Confirmed).Round(time.Second))
}

// State takes no lock.
func (c *Copy) State() *State { return c.state.Load() }

// confirm takes what the source knows of its latest version.
func (c *Copy) confirm(latest source.State) {
	c.showing.Lock()
	defer c.showing.Unlock()
	c.latest = latest
	next := *c.State()
	if next.Zone != latest.Zone {
		return
	}
	if errors.Is(next.Held, errHeldEarlier) && latest.Current.After(c.started) {
		next.Held = nil // the version that was held has been withdrawn
	}
	next.State = latest
	c.publish(&next)
}

// publish is called under c.showing.
func (c *Copy) publish(next *State) {
	c.state.Store(next)
	c.disk.mark(next)
}

func (c *Copy) candidateOf(v source.Version) *candidate {
	c.showing.Lock()
	next := &candidate{Version: v, state: c.latest}
	c.showing.Unlock()
	if c.isSecure {
		c.expirations.take(v)
		next.signaturesExpire = c.expirations.first(time.Now())
	}
	return next
}

// take gets the source's next version.
func (c *Copy) take(v source.Version) {
	c.judging.Lock()
	defer c.judging.Unlock()
	last, next := c.received, c.candidateOf(v)
	c.received = next
	switch {
	case v.Change == nil && c.served != nil && v.Zone.Serial() == c.served.Zone.Serial() && v.Zone.Equal(c.served.Zone):
		next.isSound = true
		c.pass(next, nil, nil)
	case v.Change == nil:
		c.judge(nil, nil)
	case v.Change.Empty() && last == c.served:
		next.isSound = true
		c.disk.rebase(v.Zone)
		c.show(next)
	case last == c.served:
		c.judge(v.Change, v.Change)
	case last.isSound:
		c.judge(v.Change, nil)
	default:
		c.judge(nil, nil)
	}
	next.Change = nil // so that the version before it can go
}

// tend judges a held version again, and stores a new doubt of the served one's history.
func (c *Copy) tend() {
	c.judging.Lock()
	defer c.judging.Unlock()
	if c.served != nil {
		c.disk.note(c.notesOf(c.served))
	}
	if c.desk.Held() != nil && (time.Now().After(c.reviewAt) || !reflect.DeepEqual(*c.limits.Load(), c.judgedUnder)) {
		c.judge(nil, nil)
	}
}

// judge serves or holds the received version. The changes lead to it from a version with
// a sound chain, and from the served one. Either may be nil.
func (c *Copy) judge(fromSound, fromServed *store.Change) {
	next, started := c.received, time.Now()
	c.judgedUnder = *c.limits.Load()
	verdict := guard.Review(c.servedSummary(started), c.forGuard(next, fromSound), &c.memory, c.judgedUnder, started)
	next.isSound = !verdict.Objections.Has(guard.Chain)
	for _, warning := range verdict.Warnings {
		c.log.Warn("a flaw in the source", "warning", warning)
	}
	if len(verdict.Objections) == 0 {
		c.pass(next, fromServed, nil)
		return
	}
	c.reviewAt = time.Now().Add(max(reviewEvery, reviewRest*time.Since(started)))
	if expires := c.State().Expires; expires.After(started) && expires.Before(c.reviewAt) {
		c.reviewAt = expires
	}
	why := &guard.Refusal{Objections: verdict.Objections, WayThrough: wayThrough}
	if c.desk.Put(next, why, started) {
		c.log.Error("a new version is held", "cause", why)
	}
	c.showHeld(why)
	if c.served != nil {
		c.disk.keepWhileHeld(c.State(), c.notesOf(c.served))
		c.disk.note(c.notesOf(c.served))
	}
}

func (c *Copy) forGuard(v *candidate, change *store.Change) *guard.Candidate {
	return &guard.Candidate{Zone: v.Zone, IsSecureView: c.isSecure, Change: change}
}

// servedSummary has no serial once the copy has expired. An older zone is then better than none, as for any secondary.
func (c *Copy) servedSummary(now time.Time) *guard.Summary {
	if c.served == nil {
		return c.predecessor
	}
	summary := c.forGuard(c.served, nil).Summary()
	if c.served.History != nil && !c.State().Usable(now) {
		summary.Serial = nil
	}
	return summary
}

// pass writes the version down first, so that a restart never goes back.
func (c *Copy) pass(next *candidate, change *store.Change, overruled guard.Objections) {
	now := time.Now()
	c.memory = c.memory.After(c.servedSummary(now), c.forGuard(next, nil).Summary(), overruled, *c.limits.Load(), now)
	c.disk.keep(&next.state, change, c.notesOf(next))
	if c.desk.Clear() || c.State().Held != nil {
		c.log.Info("the hold is over", "serial", next.Zone.Serial())
	}
	c.showing.Lock()
	defer c.showing.Unlock()
	c.publish(c.serve(next))
}

// show serves a version that equals the served one, or is the first.
func (c *Copy) show(next *candidate) {
	c.showing.Lock()
	defer c.showing.Unlock()
	state := c.serve(next)
	state.Held = c.State().Held
	c.publish(state)
}

// serve is called under both locks.
func (c *Copy) serve(next *candidate) *State {
	c.served = next
	state := &State{State: next.state, Serial: next.Zone.Serial(), SignaturesExpire: next.signaturesExpire}
	if c.latest.Zone == next.Zone {
		state.State = c.latest
	}
	return state
}

func (c *Copy) showHeld(why error) {
	c.showing.Lock()
	defer c.showing.Unlock()
	next := *c.State()
	next.Held = why
	c.publish(&next)
}

// notesOf doubts the history during a hold, since the stored copy cannot show a restore that goes back past only the held version.
func (c *Copy) notesOf(v *candidate) notes {
	if v == c.served && c.State().Held != nil {
		return notes{Guard: c.memory}
	}
	return notes{Primary: v.History.Primary(), Guard: c.memory}
}

func (c *Copy) close() {
	c.judging.Lock()
	defer c.judging.Unlock()
	c.desk.Clear()
	c.disk.close()
}
