package mirror

import (
	"errors"
	"fmt"
	"os"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/journal"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/transfer"
)

const (
	// backWait is how long the primaries must stay behind the copy before it follows them
	// back. One that restarts from an old file catches up sooner.
	backWait = 30 * time.Second
	// leaderWait is how long after the start a view stays without a copy, rather than take
	// one that is known to be old. That would deny the newest domains.
	leaderWait = 30 * time.Second
)

var errNothingNew = errors.New("the server has shown a newer serial, but its IXFR has nothing new")

// job is one attempt to bring the copy up to date.
type job struct {
	primary  *primary
	client   *transfer.Client
	whole    bool   // no IXFR is tried
	alone    bool   // no other primary answers
	back     bool   // the serial may go back
	newest   uint32 // that was known of at the start
	setbacks int    // of the primary, at the start
	started  time.Time
}

func (f *Follower) follow() {
	attempts := 0
	for f.ctx.Err() == nil {
		f.tidy()
		f.noteExpiry()
		f.release(nil, false) // max_loss may have been raised
		next, primaries := f.nextJob()
		if next != nil {
			attempts++
			if f.run(next) || attempts >= primaries {
				f.settle()
			}
			continue
		}
		select {
		case <-f.wake:
		case <-f.ctx.Done():
		}
	}
}

// nextJob returns nil if there is nothing to do now. It also counts the primaries.
func (f *Follower) nextJob() (*job, int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	now, all := time.Now(), f.primaries
	// The first to answer may be one that lags, so the others get a moment.
	if len(all) == 0 || !all.checked() && now.Sub(f.started) < checkEvery {
		return nil, len(all)
	}
	j := &job{started: now}
	offers := all.answering()
	if f.latest != nil {
		j.back = f.mayGoBack(now)
		if !j.back {
			offers = all.ahead(f.latest.Serial())
		}
	}
	if !f.State().Usable(now) && now.Sub(f.started) < leaderWait {
		offers = offers.leaders()
	}
	j.primary = all.best(offers, f.State().MayLag(now), now)
	if j.primary == nil {
		if all.checked() {
			f.settle()
		}
		return nil, len(all)
	}
	j.client = j.primary.Client
	j.setbacks = j.primary.setbacks
	j.whole = f.latest == nil || j.primary.diverged || j.primary.stalled
	j.alone = len(all.answering()) == 1
	j.newest, _ = f.newerThan(j.primary.serial)
	return j, len(all)
}

func (f *Follower) mayGoBack(now time.Time) bool {
	expired := !f.State().Usable(now)
	if !f.primaries.wentBack(f.latest.Serial(), expired) {
		f.backSince = time.Time{}
		return false
	}
	for _, p := range f.primaries {
		p.diverged = true
	}
	if f.backSince.IsZero() {
		f.backSince = now
		f.options.Log.Warn("no primary has the copy's serial any more; unless one catches up, the copy will follow them back",
			"serial", f.latest.Serial(), "wait", backWait)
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
	unbroken := f.gate.served == f.gate.latest
	if result.Change != nil {
		f.gate.takeChange(result.Change)
	} else {
		f.gate.takeWhole(result.Zone)
	}
	f.receivedAt = j.started
	f.noteSuccess(j, &result)
	if !unbroken {
		result.Change = nil // the stored copy lacks the changes that were held
	}
	f.release(result.Change, !wire.SerialAfter(j.newest, result.Zone.Serial()))
	return true
}

// fetch follows an IXFR that has failed with an AXFR, unless the server was never reached.
// If it has fallen silent, the other primaries get their turn first.
func (f *Follower) fetch(j *job) (transfer.Result, error) {
	ctx, have := j.primary.ctx, f.gate.latest
	if !j.whole {
		result, err := j.client.Since(ctx, have)
		if err == nil && result.Zone == have {
			err = errNothingNew
		}
		if err == nil || ctx.Err() != nil || errors.As(err, new(transfer.ConnectError)) {
			return result, err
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
	// From a primary that has diverged, the same serial may bring other data.
	if got := result.Zone.Serial(); !wire.SerialAfter(got, have.Serial()) && (got != have.Serial() || !j.whole) {
		return transfer.Result{}, fmt.Errorf("its AXFR has serial %d, and the copy has %d already", got, have.Serial())
	}
	return result, nil
}

// release serves the latest version unless it is held. It is written down first, so
// that a restart never goes back. change leads to it from the served one, or is nil.
func (f *Follower) release(change *store.Change, current bool) {
	if f.gate.latest == f.gate.served {
		return
	}
	f.mu.Lock()
	maxLoss, sources := f.settings.MaxLoss, f.sources
	f.mu.Unlock()
	if why := f.gate.hold(maxLoss); why != nil {
		f.hold(why)
		return
	}
	switch {
	case f.journal == nil:
	case change != nil:
		f.journal.Append(change)
	default:
		f.journal.Replace(journal.Copy{Zone: f.gate.latest, Confirmed: f.receivedAt, Primaries: sources})
	}
	f.serve(current)
	f.observe(change)
}

func (f *Follower) observe(change *store.Change) {
	if f.options.Observe != nil {
		f.options.Observe(f.gate.served, change)
	}
}

func (f *Follower) hold(why error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	next := *f.State()
	if next.Held == nil || errors.Is(next.Held, errHeldEarlier) {
		f.options.Log.Error("a new version is held", "cause", why)
	}
	next.Held = why
	f.publish(&next)
}

func (f *Follower) serve(current bool) {
	f.gate.pass()
	z := f.gate.served
	f.mu.Lock()
	defer f.mu.Unlock()
	old := f.State()
	if old.Held != nil {
		f.options.Log.Info("the hold is over", "serial", z.Serial())
	}
	next := &State{Zone: z, Serial: z.Serial(), Current: old.Current, SignaturesExpire: f.gate.firstExpiry(time.Now())}
	f.confirm(next, f.receivedAt, current)
}

// tidy swaps the latest version for its folded twin, when that is ready.
func (f *Follower) tidy() {
	g := &f.gate
	if g.latest == nil {
		return
	}
	tidied := f.folder.Tidy(g.latest)
	if tidied == g.latest {
		return
	}
	isServed := g.served == g.latest
	g.latest = tidied
	if isServed && f.journal != nil {
		f.journal.Rebase(tidied)
	}
	if isServed {
		defer f.observe(&store.Change{From: g.served, To: tidied})
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.latest = tidied
	if isServed {
		g.served = tidied
		next := *f.State()
		next.Zone = tidied
		f.publish(&next)
	}
}
