package pipeline

import (
	"context"
	"errors"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/sys/parallel"
	"viewmerge/internal/zone/guard"
)

// step does whatever is due at now.
func (p *Pipeline) step(ctx context.Context, wall time.Time, uptime time.Duration) {
	now := p.observe(wall, uptime)
	_ = p.saveNotesIfDue() // it has been reported
	switch p.phase {
	case starting:
		p.publishFirst(ctx, now)
	case keyless:
		p.changeKeys(ctx, now)
		if held := p.lanes.of(keyChange).Held(); held != nil && held.Refusal.Has(guard.Chain) {
			p.publishFirst(ctx, now) // the last output cannot stand in for the source
		}
	case resuming, following, distrusted:
		p.changeKeys(ctx, now)
		p.followSource(ctx, now)
		p.renew(ctx, now)
		p.audit()
	}
	if p.phase != starting {
		p.tidy(ctx)
	}
}

// observe takes in all that has happened since the last step, and returns the time.
func (p *Pipeline) observe(wall time.Time, uptime time.Duration) time.Time {
	now := p.readClock(wall, uptime)
	if settings := p.settings.Load(); settings != p.applied {
		p.lanes.retryNow()
		p.keeper.Configure(&settings.PublishedZone)
		p.applied = settings
	}
	if p.evidence.hsmWorks.Swap(false) {
		p.lanes.retryWithHSM()
	}
	p.intake.takeInbox()
	p.report.setProblemOf(status.ProblemSource, "ds", p.intake.takeDS(p.applied.Input.DSFile, wall))
	p.noteParent(now)
	p.keepKeys()
	return now
}

func (p *Pipeline) noteSourceProblem(err error) {
	// A publisher's report has each primary, and so says more.
	if p.options.IsBatch || p.intake.file.Load() != nil {
		p.report.setProblem(status.ProblemSource, err)
	}
}

func (p *Pipeline) mayProposeSource(now time.Time) bool {
	return p.intake.isReady() && p.parent.hasAnswers(p.applied) && !p.lanes.of(sourceChange).backoff.bars(p.intake.latest, now)
}

func (p *Pipeline) publishFirst(ctx context.Context, now time.Time) {
	if !p.mayProposeSource(now) {
		return
	}
	ring, err := p.keeper.Ring(p.intake.latest.zone.SOA().TTL, now)
	p.report.setProblemOf(status.ProblemKeys, "first", err)
	if err == nil {
		p.attempt(ctx, &proposal{kind: firstVersion, input: p.intake.latest, ring: ring, skipsWaits: p.keeper.IsHurried()}, now)
	}
}

func (p *Pipeline) followSource(ctx context.Context, now time.Time) {
	if !p.mayProposeSource(now) {
		return
	}
	e := p.current()
	next := &proposal{kind: sourceChange, input: p.intake.latest, change: p.intake.changeFrom(e.Source), ring: p.engine.ring}
	if next.change == nil || !next.change.Empty() {
		p.attempt(ctx, next, now)
		return
	}
	p.rebase(next.zone, e.Secure)
	p.intake.caughtUp()
	p.release(sourceChange)
}

func (p *Pipeline) renew(ctx context.Context, now time.Time) {
	catchup := p.dueCatchup()
	if catchup == 0 && !p.isRenewalDue() {
		p.release(renewal)
		return
	}
	if p.lanes.of(renewal).backoff.bars(nil, now) {
		return
	}
	next := p.withSameSource(renewal, p.engine.ring)
	next.catchup = catchup
	if p.attempt(ctx, next, now) && p.engine.signed.Renewing() {
		parallel.Signal(p.wake)
	}
}

func (p *Pipeline) isRenewalDue() bool {
	return p.phase != following || p.engine.isOvertaken || p.engine.signed.NeedsRenewal(new(p.signingTimes())) ||
		p.applied.ZONEMD != p.current().Secure.Top().Has(wire.TypeZONEMD)
}

// attempt reports whether the proposal has passed, and else tells the operator why not.
func (p *Pipeline) attempt(ctx context.Context, next *proposal, now time.Time) bool {
	started := time.Now()
	_, err := p.publish(ctx, next, now)
	if err == nil || ctx.Err() != nil {
		return err == nil
	}
	lane := p.lanes.of(next.kind)
	if why, isHeld := errors.AsType[*guard.Refusal](err); isHeld {
		if lane.Put(next, why, now) {
			p.options.Events.Held(next.kind.String(), why)
		}
		p.report.noteHolds(p.lanes.holds())
		_ = p.saveNotesIfDue() // it has been reported
	}
	var tried *input
	if next.kind.takesSource() {
		tried = next.input
	}
	lane.backoff = backoffAfter(tried, err, now, time.Since(started))
	return false
}

// release forgets what was held or had failed, since it has passed or is no longer wanted.
func (p *Pipeline) release(k kind) {
	lane := p.lanes.of(k)
	lane.backoff = backoff{}
	p.report.setProblemOf(status.ProblemSigning, k.String(), nil)
	if k.takesSource() {
		p.report.setProblemOf(status.ProblemSource, "split", nil)
	}
	if lane.Clear() {
		p.report.noteHolds(p.lanes.holds())
		p.options.Events.Released(k.String())
	}
}

// tidy keeps memory and the outlet from growing.
func (p *Pipeline) tidy(ctx context.Context) {
	if p.phase == following {
		p.rebase(p.current().Source, p.engine.tidy())
	}
	err := p.options.Outlet.Tend(ctx, p.current())
	if overtaken, ok := errors.AsType[OvertakenError](err); ok {
		p.engine.pass(overtaken.Serial)
		p.engine.isOvertaken = true
		parallel.Signal(p.wake)
	} else if ctx.Err() == nil {
		p.report.setProblemOf(status.ProblemStorage, "chores", err)
	}
}
