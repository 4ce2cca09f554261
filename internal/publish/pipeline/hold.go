package pipeline

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/zone/store"
)

// maxShownRecords bounds what the operator is shown of each side of a difference.
const maxShownRecords = 100

// hold is a proposal that has not passed.
type hold struct {
	*proposal
	id         string
	since      time.Time // when the first in a row was held
	objections objections
}

func (h *hold) report() status.Hold {
	return status.Hold{Kind: h.kind, Since: h.since.UTC(), Reasons: h.objections.reasons(), Approvable: h.objections.approvable()}
}

func (z *Zone) hold(p *proposal, why objections, now time.Time) {
	next := &hold{proposal: p, id: rand.Text(), since: now, objections: why}
	last := z.holds[p.kind]
	if last != nil {
		next.since = last.since
	}
	if last == nil || last.objections[0].check != why[0].check {
		z.Log.Error("a new version is held", "changes", p.kind, "cause", why)
	}
	z.holds[p.kind] = next
	z.board.noteHolds(z.holds)
}

// release forgets what was held or had failed, since it has passed or is no longer wanted.
func (z *Zone) release(kind string) {
	delete(z.rests, kind)
	delete(z.seen, kind)
	z.board.setProblemOf(status.ProblemSigning, kind, nil)
	if z.holds[kind] != nil {
		delete(z.holds, kind)
		z.board.noteHolds(z.holds)
		z.Log.Info("the hold is over", "changes", kind)
	}
}

// Held is a version that is held, as the operator is shown it.
type Held struct {
	status.Hold
	Zone       string   `json:"zone"`
	ID         string   `json:"id"`
	Difference []string `json:"difference"`
}

// call runs do on the zone's goroutine, between two steps.
func (z *Zone) call(ctx context.Context, do func(ctx context.Context, now time.Time)) error {
	done := make(chan struct{})
	request := func(ctx context.Context, now time.Time) {
		defer close(done)
		do(ctx, now)
	}
	select {
	case z.requests <- request:
		<-done
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-z.ctx.Done():
		return errors.New("the publisher is shutting down")
	}
}

// Held describes what is held. Approve takes just these versions, even if the source moves on.
func (z *Zone) Held(ctx context.Context) (held []Held, err error) {
	err = z.call(ctx, func(context.Context, time.Time) { held = z.describeHolds() })
	return held, err
}

func (z *Zone) describeHolds() (held []Held) {
	for _, kind := range status.HoldKinds {
		if h := z.holds[kind]; h != nil {
			z.seen[kind] = h
			held = append(held, Held{Hold: h.report(), Zone: z.apex.String(), ID: h.id, Difference: z.difference(h.proposal)})
		}
	}
	return held
}

// Approve publishes a version that Held has described, in spite of the reasons that it gave.
// With skipVeto, the veto command is not asked either.
func (z *Zone) Approve(ctx context.Context, id string, skipVeto bool) (serial uint32, err error) {
	callErr := z.call(ctx, func(ctx context.Context, now time.Time) { serial, err = z.approve(ctx, id, skipVeto, now) })
	return serial, errors.Join(callErr, err)
}

func (z *Zone) approve(ctx context.Context, id string, skipVeto bool, now time.Time) (uint32, error) {
	var h *hold
	for _, seen := range z.seen {
		if seen.id == id {
			h = seen
		}
	}
	switch {
	case h == nil:
		return 0, errors.New("that version is no longer held; look again")
	case !h.objections.approvable():
		return 0, errors.New("that version cannot work, so it cannot be approved; mend the cause")
	}
	p := z.renewed(h.proposal)
	for _, o := range h.objections {
		p.waived = append(p.waived, o.check)
	}
	if skipVeto {
		p.waived = append(p.waived, checkVeto)
	}
	z.Log.Warn("the operator has approved a held version", "changes", p.kind, "despite", h.objections)
	err := z.publish(ctx, p, now)
	if more, isHeld := errors.AsType[objections](err); isHeld && more[0].check == checkVeto {
		return 0, fmt.Errorf("%w; --skip-veto overrules that too", err)
	} else if err != nil {
		return 0, err
	}
	z.release(p.kind)
	return z.current().Serial(), nil
}

// renewed returns the proposal on top of whatever has been published since it was made.
func (z *Zone) renewed(old *proposal) *proposal {
	e := z.current()
	switch {
	case e == nil:
		return &proposal{kind: old.kind, source: old.source, ring: old.ring, hurried: old.hurried}
	case old.kind == status.HoldKeys:
		return z.keyChange(old.ring, old.hurried)
	}
	return &proposal{kind: old.kind, source: old.source, change: store.Compare(e.Source, old.source), ring: z.ring}
}

func (z *Zone) difference(p *proposal) []string {
	switch {
	case p.change == nil:
		first := fmt.Sprintf("the first version, of serial %d of the source, with %d delegations", p.source.Serial(), p.source.Delegations())
		return append([]string{first}, z.keyDifference(p.ring)...)
	case p.kind == status.HoldKeys:
		return z.keyDifference(p.ring)
	case p.kind == status.HoldSignatures:
		return nil
	}
	from, to := p.change.From, p.change.To
	summary := fmt.Sprintf("serial %d -> %d, delegations %d -> %d, secure delegations %d -> %d",
		from.Serial(), to.Serial(), from.Delegations(), to.Delegations(), from.Secured(), to.Secured())
	return slices.Concat([]string{summary}, recordLines("-", p.change.Removed()), recordLines("+", p.change.Added()))
}

func recordLines(sign string, records iter.Seq[wire.Record]) (lines []string) {
	count := 0
	for r := range records {
		count++
		if count <= maxShownRecords {
			lines = append(lines, sign+" "+r.String())
		}
	}
	if count > maxShownRecords {
		lines = append(lines, fmt.Sprintf("%s and %d more records", sign, count-maxShownRecords))
	}
	return lines
}

func (z *Zone) keyDifference(ring *signer.Keyring) (lines []string) {
	var published, keySigners, dataSigners dnssec.KeySet
	if previous := z.previous(); previous != nil {
		records, _ := previous.Top().Set(wire.TypeDNSKEY)
		published = dnssec.ParseKeySet(records)
		keySigners = signer.SignersIn(previous, wire.TypeDNSKEY)
		dataSigners = signer.SignersIn(previous, wire.TypeSOA)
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
