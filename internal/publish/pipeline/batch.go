package pipeline

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"viewmerge/internal/dns/wire"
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
	if last := p.notebook.Serial; last != nil && wire.SerialAfter(*last, signed.Serial()) {
		p.engine.pass(*last) // the output is from a backup
		p.engine.isOvertaken = true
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
func (p *Pipeline) proposeOnce(now time.Time) (*proposal, error) {
	withOldKeys := &proposal{kind: sourceChange, input: p.intake.latest, ring: p.engine.ring, isOnlyTry: true}
	wanted, err := p.keeper.Ring(p.intake.latest.zone.SOA().TTL, now)
	if err == nil && !wanted.Equal(p.engine.ring) {
		withNewKeys := &proposal{kind: firstVersion, input: p.intake.latest, ring: wanted, isOnlyTry: true}
		err = p.judge(withNewKeys, new(draft), p.reviewKeys(withNewKeys, now))
		if err == nil {
			return withNewKeys, nil
		}
	}
	if p.phase != resuming {
		return nil, err
	}
	return withOldKeys, err
}

// renewOnce keeps the last good version fresh while each run is refused. It returns what to add to that refusal.
func (p *Pipeline) renewOnce(ctx context.Context, now time.Time) error {
	if p.phase != resuming || p.reviewForm(p.engine.ring) != nil || signer.Expiry(p.previous(), now).After(now.Add(p.applied.Refresh.Duration)) {
		return nil
	}
	if _, err := p.publish(ctx, p.withSameSource(renewal, p.engine.ring), now); err != nil {
		return fmt.Errorf("cannot renew the signatures of the last output either: %w", err)
	}
	return errors.New("the output keeps its records, and has had its signatures renewed")
}
