package source

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/parallel"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/transfer"
)

const (
	// backWait is how long the primaries must stay behind the latest version before theirs is
	// fetched. One that restarts from an old file catches up sooner.
	backWait = 30 * time.Second
	// leaderWait is how long after the start there is no version, rather than one that is
	// known to be old. That would deny the newest domains.
	leaderWait = 30 * time.Second
	// loyaltyPoll is how often our primary is asked while another has more to offer.
	loyaltyPoll = 250 * time.Millisecond
)

var errNothingNew = errors.New("the server has shown a newer serial, but its IXFR has nothing new")

// job is one attempt to get a newer version.
type job struct {
	primary  *primary
	client   *transfer.Client
	have     *store.Zone // nil if there is none
	whole    bool        // no IXFR is tried
	alone    bool        // no other primary answers
	back     bool        // the serial may go back
	newest   uint32      // that was known of at the start
	setbacks int         // of the primary, at the start
	started  time.Time
}

// choice is what to do next.
type choice struct {
	job       *job // nil if there is nothing to do now
	isLoyal   bool // another primary has something, but ours still has time
	primaries int
}

func (f *Follower) follow() {
	attempts := 0
	for f.ctx.Err() == nil {
		f.tidy()
		f.noteExpiry()
		next := f.choose(time.Now())
		f.receiver.Tend()
		if next.job != nil {
			attempts++
			if f.run(next.job) || attempts >= next.primaries {
				f.settle()
			}
			continue
		}
		var again <-chan time.Time
		if next.isLoyal {
			again = time.After(loyaltyPoll)
		}
		select {
		case <-again:
		case <-f.wake:
		case <-f.ctx.Done():
		}
	}
}

func (f *Follower) choose(now time.Time) choice {
	f.mu.Lock()
	defer f.mu.Unlock()
	all := f.primaries
	next := choice{primaries: len(all)}
	// The first to answer may be one that lags, so the others get a moment.
	if len(all) == 0 || !all.checked() && now.Sub(f.started) < checkEvery {
		return next
	}
	j := &job{have: f.state.Zone, started: now}
	offers := all.answering()
	if j.have != nil {
		j.back = f.mayGoBack(now)
	}
	if j.have != nil && !j.back {
		offers = f.ahead()
	}
	if !f.state.Usable(now) && now.Sub(f.started) < leaderWait {
		offers = offers.leaders()
	}
	if own := f.keptPrimary(now); own != nil && !j.back {
		next.isLoyal = len(offers) > 0
		offers = slices.DeleteFunc(offers, func(p *primary) bool { return p != own })
	}
	j.primary = offers.best(f.sharesHistory, now)
	if j.primary == nil {
		if all.checked() && !next.isLoyal {
			f.settle()
		}
		return next
	}
	j.client = j.primary.Client
	j.setbacks = j.primary.setbacks
	j.whole = !f.sharesHistory(j.primary) || j.primary.stalled
	j.alone = len(all.answering()) == 1
	j.newest, _ = f.newerThan(j.primary.offer.Serial)
	next.job = j
	return next
}

// keptPrimary returns the latest version's primary while no other is to be used, or else nil.
func (f *Follower) keptPrimary(now time.Time) *primary {
	own := f.own()
	if own == nil || !f.state.Usable(now) {
		return nil
	}
	f.loyalty.note(own, f.primaries.newest(own.offer.Serial), now)
	if !f.loyalty.holds(f.state.Zone, now) {
		return nil
	}
	if !f.loyalty.since.IsZero() && len(f.primaries) > 1 && now.Sub(f.loyalty.askedAt) >= loyaltyPoll {
		f.loyalty.askedAt = now
		parallel.Signal(own.poke)
	}
	return own
}

// ahead lists the primaries that have something to add to the latest version. With the same
// serial, that is one of another history, unless a primary of ours vouches for the version.
func (f *Follower) ahead() primaries {
	serial, answering := f.state.Zone.Serial(), f.primaries.answering()
	vouched := answering.some(func(p *primary) bool { return p.offer.Serial == serial && f.sharesHistory(p) })
	return slices.DeleteFunc(answering, func(p *primary) bool {
		return !wire.SerialAfter(p.offer.Serial, serial) && (p.offer.Serial != serial || vouched)
	})
}

// hasGoneBack reports whether the zone itself has. A primary that only lags, while the one
// that led is away, is no sign of that.
func (f *Follower) hasGoneBack(expired bool) bool {
	serial, answering := f.state.Zone.Serial(), f.primaries.answering()
	keepsUp := func(p *primary) bool { return p.offer.Serial == serial || wire.SerialAfter(p.offer.Serial, serial) }
	if len(answering) == 0 || answering.some(keepsUp) {
		return false
	}
	return expired || len(answering) == len(f.primaries) || slices.Contains(answering, f.own())
}

func (f *Follower) mayGoBack(now time.Time) bool {
	expired := !f.state.Usable(now)
	if !f.hasGoneBack(expired) {
		f.backSince = time.Time{}
		return false
	}
	f.history.ended.Store(true)
	if f.backSince.IsZero() {
		f.backSince = now
		f.log.Warn("no primary has the last serial any more; unless one catches up, their older version will be fetched",
			"serial", f.state.Zone.Serial(), "wait", backWait)
	}
	return expired || now.Sub(f.backSince) >= backWait
}

// run reports whether a version has come.
func (f *Follower) run(j *job) bool {
	result, err := f.fetch(j)
	if j.primary.ctx.Err() != nil {
		return false
	}
	if err != nil {
		f.noteFailure(j, err)
		return false
	}
	f.receiver.Take(f.advance(j, &result))
	return true
}

// advance makes the result the latest version.
func (f *Follower) advance(j *job, result *transfer.Result) Version {
	f.mu.Lock()
	defer f.mu.Unlock()
	p, serial := j.primary, result.Zone.Serial()
	if result.Change == nil || p != f.own() {
		f.history.ended.Store(true)
		f.history = &History{primary: p.Name}
		f.loyalty = loyalty{}
	}
	// If it has gone back meanwhile, the version may be from before that.
	if p.setbacks != j.setbacks {
		f.history.ended.Store(true)
	} else {
		p.noteVersion(serial)
	}
	f.backSince = time.Time{}
	f.noteSuccess(j, result)

	next := State{Zone: result.Zone, Current: f.state.Current}.confirmed(j.started, p.offer.Age)
	if !wire.SerialAfter(j.newest, serial) {
		next.Current = j.started
	}
	f.setState(next)
	return Version{Zone: result.Zone, Change: result.Change, History: f.history}
}

// fetch follows an IXFR that has failed with an AXFR, unless the server was never reached.
// If it has fallen silent, the other primaries get their turn first.
func (f *Follower) fetch(j *job) (transfer.Result, error) {
	ctx, have := j.primary.ctx, j.have
	if !j.whole {
		result, err := j.client.Since(ctx, have)
		if err == nil && result.Zone == have {
			err = errNothingNew
		}
		if err == nil || ctx.Err() != nil || errors.As(err, new(transfer.ConnectError)) {
			return result, err
		}
		if errors.As(err, new(*store.RecordError)) {
			f.doubt(j.primary)
		}
		if errors.Is(err, os.ErrDeadlineExceeded) && !j.alone {
			return result, err
		}
		f.noteFallback(j, err)
	}
	result, err := j.client.Whole(ctx)
	if err != nil || have == nil || j.back {
		return result, err
	}
	// In another history, the same serial may bring other data.
	if got := result.Zone.Serial(); !wire.SerialAfter(got, have.Serial()) && (got != have.Serial() || !j.whole) {
		return transfer.Result{}, fmt.Errorf("its AXFR has serial %d, and the copy has %d already", got, have.Serial())
	}
	return result, nil
}

// doubt is for a primary whose difference has not fitted. A later one might, even if the AXFR fails.
func (f *Follower) doubt(p *primary) {
	f.mu.Lock()
	p.isDoubted = true
	if p == f.own() {
		f.history.ended.Store(true)
	}
	f.mu.Unlock()
	f.receiver.Tend()
}

// tidy swaps the latest version for its folded twin, when that is ready.
func (f *Follower) tidy() {
	latest := f.State().Zone
	if latest == nil {
		return
	}
	tidied := f.folder.Tidy(latest)
	if tidied == latest {
		return
	}
	f.mu.Lock()
	next, history := f.state, f.history
	next.Zone = tidied
	f.setState(next)
	f.mu.Unlock()
	f.receiver.Take(Version{Zone: tidied, Change: &store.Change{From: latest, To: tidied}, History: history})
}
