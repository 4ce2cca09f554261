package pipeline

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/control"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/zone/guard"
	"viewmerge/internal/zone/store"
)

// Name implements [control.Holder].
func (p *Pipeline) Name() string { return p.apex.String() }

// Held describes what is held. Approve takes just these versions, even if the source moves on.
func (p *Pipeline) Held(ctx context.Context) (held []control.Held, err error) {
	err = p.call(ctx, func(context.Context, time.Time) { held = p.describeHolds() })
	return held, err
}

func (p *Pipeline) describeHolds() (held []control.Held) {
	for k := range p.lanes {
		if h := p.lanes[k].Show(rand.Text()); h != nil {
			held = append(held, control.Held{
				Hold: status.HoldOf(kind(k).String(), h.Since, h.Refusal), Zone: p.Name(), ID: h.ID,
				Difference: p.difference(h.Version), ProxiesMayHold: h.Refusal.AreOfData(),
			})
		}
	}
	return held
}

// Approve publishes a version that Held has described, in spite of the reasons that it gave.
// With skipVeto, the veto command is not asked either.
func (p *Pipeline) Approve(ctx context.Context, id string, skipVeto bool) (serial uint32, err error) {
	callErr := p.call(ctx, func(ctx context.Context, now time.Time) { serial, err = p.approve(ctx, id, skipVeto, now) })
	return serial, errors.Join(callErr, err)
}

func (p *Pipeline) approve(ctx context.Context, id string, skipVeto bool, now time.Time) (uint32, error) {
	h, err := p.lanes.approved(id)
	if err != nil {
		return 0, err
	}
	next := p.renewed(h.Version)
	next.waiver = h.Refusal.Waiver()
	if skipVeto {
		next.waiver = append(next.waiver, guard.Veto)
	}
	p.options.Events.Approved(next.kind.String(), h.Refusal.Objections)
	_, err = p.publish(ctx, next, now)
	if more, isHeld := errors.AsType[*guard.Refusal](err); isHeld && more.Has(guard.Veto) {
		return 0, fmt.Errorf("%w; --skip-veto overrules that too", err)
	} else if err != nil {
		return 0, err
	}
	return p.current().Serial(), nil
}

func (all *lanes) approved(id string) (*guard.Hold[*proposal], error) {
	for i := range all {
		if h, err := all[i].Approved(id); !errors.Is(err, guard.ErrNotHeld) {
			return h, err
		}
	}
	return nil, guard.ErrNotHeld
}

// renewed returns the proposal on top of whatever has been published since it was made.
func (p *Pipeline) renewed(old *proposal) *proposal {
	next := *old
	switch old.kind {
	case keyChange, renewal:
		next = *p.withSameSource(old.kind, old.ring)
		next.skipsWaits = old.skipsWaits
	case sourceChange:
		next.ring = p.engine.ring
		if old.change != nil {
			next.change = store.Compare(p.current().Source, old.zone)
		}
	case firstVersion:
	}
	return &next
}

func (p *Pipeline) difference(held *proposal) []string {
	switch {
	case held.kind == firstVersion:
		return slices.Concat(guard.Difference(nil, held.zone), keyDifference(p.previous(), held.ring))
	case held.kind == keyChange:
		return keyDifference(p.previous(), held.ring)
	case held.kind == renewal:
		return nil
	case p.intake.isAbridged:
		return guard.AbridgedDifference(p.notebook.Source, p.previous(), held.zone)
	}
	return guard.Difference(p.current().Source, held.zone)
}

func keyDifference(previous *store.Zone, ring *signer.Keyring) (lines []string) {
	var published, keySigners, dataSigners dnssec.KeySet
	if previous != nil {
		published = previous.Keys()
		keySigners = previous.Signers(wire.TypeDNSKEY)
		dataSigners = previous.Signers(wire.TypeSOA)
	}
	compare := func(role string, before, after dnssec.KeySet) {
		for _, key := range before.Without(after) {
			lines = append(lines, fmt.Sprintf("- %s %s", key, role))
		}
		for _, key := range after.Without(before) {
			lines = append(lines, fmt.Sprintf("+ %s %s", key, role))
		}
	}
	compare("is published", published, dnssec.ParseKeySet(ring.Published()))
	compare("signs the keys", keySigners, ring.Anchorable())
	compare("signs the data", dataSigners, ring.DataSigners())
	return lines
}
