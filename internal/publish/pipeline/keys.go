package pipeline

import (
	"context"
	"errors"
	"fmt"
	"time"

	"viewmerge/internal/operate/status"
	"viewmerge/internal/publish/keeper"
	"viewmerge/internal/sign/signer"
)

// keepKeys lets the keeper see how things stand, and take the steps that are due.
func (p *Pipeline) keepKeys() {
	previous := p.previous()
	p.keeper.HasSigned = previous != nil
	if p.keeper.ReadFiles() {
		p.lanes.retryNow()
	}
	ring := p.engine.ring
	if previous != nil && (p.phase == starting || p.phase == keyless) {
		ring = p.keeper.RingOf(previous)
	}
	if p.phase == keyless && ring != nil {
		p.engine.ring = ring
		p.phase = resuming
	}
	if !p.options.IsBatch {
		p.stepKeeper(ring)
	}
}

// stepKeeper takes the keys that resolvers have seen last, or nil.
func (p *Pipeline) stepKeeper(ring *signer.Keyring) {
	previous := p.previous()
	moment := keeper.Moment{Time: p.clock.Reading, Elapsed: p.evidence.elapsed(p.clock.uptime), IsFirst: previous == nil}
	if p.applied.Policy.IsSet && previous != nil {
		p.evidence.learnTTLs(previous)
	}
	if p.applied.Policy.IsSet && ring != nil {
		moment.Use = keeper.UseOf(ring)
	}
	if moment.Use != nil && p.phase != starting {
		moment.Evidence = p.gatherEvidence()
		moment.Evidence.InUse = *moment.Use
		moment.Evidence.Elapsed = moment.Elapsed
	}
	observed, err := p.keeper.Step(&moment)
	if observed {
		p.evidence.forgetEarlierTTLs()
	}
	p.report.setProblemOf(status.ProblemKeys, "policy", err)
}

// changeKeys leaves the zone with the keys that it has if the keeper's cannot be used.
func (p *Pipeline) changeKeys(ctx context.Context, now time.Time) {
	wanted, err := p.keeper.Ring(p.current().Source.SOA().TTL, now)
	if p.phase == keyless && err == nil {
		err = errors.New("the private keys that have signed the zone are missing")
	}
	if p.phase == keyless {
		err = fmt.Errorf("%w: %w", ErrKeyless, err)
	}
	p.report.setProblem(status.ProblemKeys, err)
	arePublished := wanted != nil && wanted.Equal(p.engine.ring)
	p.report.setProblemOf(status.ProblemFiles, "anchor", p.keeper.KeepAnchor(now, arePublished))
	if wanted == nil || arePublished {
		p.release(keyChange)
		p.parent.confirmAfter = time.Time{}
		return
	}
	if !p.parent.hasAnswers(p.applied) || p.lanes.of(keyChange).backoff.bars(nil, now) {
		return
	}
	next := p.withSameSource(keyChange, wanted)
	next.skipsWaits = p.keeper.IsHurried()
	if p.reviewKeys(next, now) != nil || p.parent.confirm() { // a hold needs no fresh answers
		p.parent.confirmAfter = time.Time{}
		p.attempt(ctx, next, now)
	}
}
