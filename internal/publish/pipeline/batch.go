package pipeline

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"viewmerge/internal/sign/signer"
	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/guard"
	"viewmerge/internal/zone/source"
	"viewmerge/internal/zone/store"
)

// Resume goes on from a signed zone that anyone may have changed, such as the last output. secure is its
// secure form. The notes may be nil. It comes before Start or Once.
func (p *Pipeline) Resume(signed, secure *store.Zone, stored json.RawMessage) error {
	if stored != nil {
		if err := json.Unmarshal(stored, &p.notebook.notes); err != nil {
			return err
		}
	}
	if p.notebook.Source == nil {
		p.notebook.Source = &guard.Summary{Tally: guard.TallyOf(signed)}
	}
	p.intake.isAbridged = true
	p.engine.isForeign = true
	p.phase = keyless
	p.show(&edition.Edition{Source: signed, Secure: secure})
	return nil
}

// Once makes one version of the source and the keys together, in place of Start. If the guard holds
// the keys, it goes on with the old ones, and returns both an outcome and an error.
func (p *Pipeline) Once(ctx context.Context, z *store.Zone, now time.Time) (*Outcome, error) {
	p.intake.offer(source.Version{Zone: z})
	p.parent.ask(ctx, p.applied)
	now = p.observe(now, 0)
	if p.intake.dsError != nil {
		return nil, p.intake.dsError
	}
	next, keysErr := p.proposeOnce(now)
	if next == nil {
		return nil, errors.Join(keysErr, p.saveNotesIfDue())
	}
	outcome, err := p.publish(ctx, next, now)
	if err != nil {
		return nil, errors.Join(keysErr, err, p.renewOnce(ctx, now), p.saveNotesIfDue())
	}
	if keysErr != nil {
		keysErr = fmt.Errorf("the output keeps its old keys: %w", keysErr)
	}
	return outcome, errors.Join(keysErr, p.saveNotesIfDue())
}

// proposeOnce returns no proposal if there are no keys to sign with.
func (p *Pipeline) proposeOnce(now time.Time) (next *proposal, keysErr error) {
	next = &proposal{kind: firstVersion, input: p.intake.latest}
	next.ring, keysErr = p.keeper.Ring(next.zone.SOA().TTL, now)
	if keysErr == nil && !next.ring.Equal(p.engine.ring) {
		keysErr = p.judge(next, new(draft), p.reviewKeys(next, now))
	}
	switch {
	case keysErr == nil:
		return next, nil
	case p.phase != resuming:
		return nil, keysErr
	}
	return &proposal{kind: sourceChange, input: next.input, ring: p.engine.ring}, keysErr
}

// renewOnce keeps the last good version fresh while each run is refused.
func (p *Pipeline) renewOnce(ctx context.Context, now time.Time) error {
	if p.phase != resuming || signer.Expiry(p.previous(), now).After(now.Add(p.applied.Refresh.Duration)) {
		return nil
	}
	if _, err := p.publish(ctx, p.withSameSource(renewal, p.engine.ring), now); err != nil {
		return fmt.Errorf("cannot renew the signatures of the last output either: %w", err)
	}
	return nil
}
