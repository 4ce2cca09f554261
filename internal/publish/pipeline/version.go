package pipeline

import (
	"context"
	"encoding/json"
	"fmt"
	"runtime/debug"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/zone/audit"
	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/guard"
	"viewmerge/internal/zone/store"
)

// proposal is what the next version would be made of.
type proposal struct {
	kind kind
	*input
	change *store.Change // from the latest version's source; optional
	ring   *signer.Keyring
	waiver guard.Waiver // by the operator
	// skipsWaits is for keys that do so on purpose. They also sign the whole zone at once.
	skipsWaits bool
	isOnlyTry  bool // its input is not needed again, whatever happens
	catchup    int  // how many RRsets get the signatures of a new key
}

func (p *Pipeline) withSameSource(k kind, ring *signer.Keyring) *proposal {
	same := p.current().Source
	return &proposal{kind: k, input: &input{zone: same}, change: store.Compare(same, same), ring: ring}
}

// publish takes a proposal through all stages. It returns a *guard.Refusal if it is held.
func (p *Pipeline) publish(ctx context.Context, next *proposal, now time.Time) (*Outcome, error) {
	started := time.Now()
	d, err := p.engine.split(next, p.phase)
	if next.kind.takesSource() {
		p.report.setProblemOf(status.ProblemSource, "split", err)
	}
	if err != nil {
		return nil, err
	}
	if err := p.judge(next, d, p.review(next, d, now)); err != nil {
		return nil, err
	}
	if next.isOnlyTry && !p.options.Outlet.TakesWhole() {
		next.zone = d.view.Zone // so that the source's memory can go
	}
	if err := p.sign(ctx, next, d); err != nil {
		return nil, err
	}
	if d.signed.Changed {
		if err := p.check(ctx, next, d); err != nil {
			return nil, err
		}
	}
	if err := p.store(ctx, next, d, now.Add(time.Since(started))); err != nil {
		return nil, err
	}
	outcome := p.outcomeOf(next, d)
	p.install(next, d)
	p.announce(next, outcome)
	return outcome, nil
}

// review is the part of the guard that needs no signature.
func (p *Pipeline) review(next *proposal, d *draft, now time.Time) (found guard.Objections) {
	if next.kind.takesSource() {
		candidate := &guard.Candidate{Zone: next.zone, View: d.view, IsWhole: p.options.Outlet.TakesWhole()}
		verdict := guard.Review(p.notebook.Source, candidate, &p.notebook.Guard, p.applied.Source.Limits(), now)
		d.summary = candidate.Summary()
		found = verdict.Objections
		d.warnings = append(d.view.Report.Warnings(), verdict.Warnings...)
	}
	if !next.kind.takesSource() && p.intake.isAbridged && p.engine.isForeign {
		found = reviewLastOutput(p.previous())
	}
	switch next.kind {
	case firstVersion, keyChange:
		return append(found, p.reviewKeys(next, now)...)
	case sourceChange:
		return slices.Concat(found, p.reviewForm(next.ring), guard.ReviewDS(p.keyChangeOf(next)))
	case renewal:
	}
	return found
}

// reviewLastOutput is for one that is to stand in for the source. If it was cut short, signing it anew would hide that.
func reviewLastOutput(signed *store.Zone) guard.Objections {
	if err := audit.CheckChain(signed); err != nil {
		return guard.Objections{{Check: guard.Chain, Problem: fmt.Sprintf("the last output may be cut short, so only a good source can replace it: %v", err)}}
	}
	return nil
}

func (p *Pipeline) keyChangeOf(next *proposal) *guard.KeyChange {
	return &guard.KeyChange{
		Published: dnssec.ParseKeySet(next.ring.Published()), Entry: next.ring.Anchorable(), DataSigners: next.ring.DataSigners(),
		SkipsWaits: next.skipsWaits, Previous: p.previous(), Parent: p.parent.answers, Cached: p.notebook.Cached,
	}
}

func (p *Pipeline) reviewForm(ring *signer.Keyring) guard.Objections {
	if ring.OptIn() && p.options.Outlet.TakesWhole() {
		return guard.Objections{{Check: guard.Keys, Problem: ErrWholeOptIn.Error()}}
	}
	return nil
}

func (p *Pipeline) reviewKeys(next *proposal, now time.Time) guard.Objections {
	return append(p.reviewForm(next.ring), guard.ReviewKeys(p.keyChangeOf(next), now)...)
}

func (p *Pipeline) waiverOf(next *proposal) guard.Waiver {
	return slices.Concat(p.options.Waiver, next.waiver)
}

// judge returns a refusal unless the operator has overruled all objections.
func (p *Pipeline) judge(next *proposal, d *draft, found guard.Objections) error {
	standing, overruled := p.waiverOf(next).Split(found)
	d.overruled = append(d.overruled, overruled...)
	if standing == nil {
		return nil
	}
	return &guard.Refusal{Objections: standing, WayThrough: p.options.WayThrough}
}

// signingTimes make signatures valid at each time that it may be.
func (p *Pipeline) signingTimes() signer.Options {
	at := p.clock.Reading
	return signer.Options{Now: at.Latest, Doubt: at.Latest.Sub(at.Earliest), Validity: p.applied.Validity.Duration, Refresh: p.applied.Refresh.Duration}
}

func (p *Pipeline) sign(ctx context.Context, next *proposal, d *draft) error {
	options := p.signingTimes()
	options.Ring = next.ring
	options.Previous = p.previous()
	options.NewSerial = next.kind.takesSource() && p.options.Outlet.NeedsVersion(ctx, next.zone)
	options.Gradual = !p.options.IsBatch
	options.Spread = p.applied.Policy.IsSet && !next.skipsWaits
	options.Catchup = next.catchup
	options.ZONEMD = p.applied.ZONEMD
	options.Workers = p.keeper.Workers()
	options.Progress = p.options.Progress
	err := p.engine.sign(ctx, d, p.phase, options)
	if err == nil && d.signed.Changed {
		err = p.assemble(next, d, &options)
	}
	if ctx.Err() == nil {
		p.report.setProblemOf(status.ProblemSigning, next.kind.String(), err)
	}
	return err
}

func (p *Pipeline) assemble(next *proposal, d *draft, options *signer.Options) (err error) {
	d.edition = &edition.Edition{Source: next.zone, Secure: d.signed.Zone}
	if options.ZONEMD && !d.signed.OptIn {
		d.edition.WholeDigest, err = d.signed.DigestOf(d.edition.WholeInOrder(), options)
	}
	if p.phase != starting {
		e := p.current()
		d.step = &edition.Step{From: e, To: d.edition, Source: next.change, Secure: d.signed.ChangeFrom(e.Secure)}
	}
	return err
}

// check is the part of the guard that looks at the signed version.
func (p *Pipeline) check(ctx context.Context, next *proposal, d *draft) error {
	if err := p.engine.verify(ctx, d, p.phase, p.clock.Latest); err != nil {
		return p.judge(next, d, guard.Objections{{Check: guard.Signatures, Problem: fmt.Sprintf("the new version does not verify: %v", err)}})
	}
	// Renewals pass no veto, so that the last good version stays fresh whatever the command does.
	if next.kind == renewal || slices.Contains(p.waiverOf(next), guard.Veto) {
		return nil
	}
	if err := p.askVeto(ctx, d); err != nil {
		return p.judge(next, d, guard.Objections{{Check: guard.Veto, Problem: err.Error()}})
	}
	return nil
}

// store gives the outlet the version, together with what the next one will be judged by.
func (p *Pipeline) store(ctx context.Context, next *proposal, d *draft, now time.Time) (err error) {
	after := p.notesAfter(next, d, now)
	if !d.signed.Changed {
		p.notebook.amend(after)
		return nil
	}
	step := d.step
	if p.phase == distrusted || p.engine.breaksJournal(d) {
		step = nil // a difference from that version fits no secondary
	}
	err = p.notebook.save(after, p.clock.uptime, func(encoded json.RawMessage) error {
		return p.options.Outlet.Store(ctx, d.edition, step, encoded)
	})
	if ctx.Err() == nil {
		p.report.setProblemOf(status.ProblemStorage, "version", err)
	}
	return err
}

func (p *Pipeline) notesAfter(next *proposal, d *draft, now time.Time) notes {
	after := p.notebook.notes
	if d.signed.Changed {
		var change *store.Change
		if d.step != nil {
			change = d.step.Secure
		}
		after.Serial = new(d.edition.Serial())
		after.Cached = after.Cached.After(p.previous(), d.edition.Secure, change, now)
	}
	if d.overruled.Has(guard.Parent) {
		after.Cached = after.Cached.Waiving(next.ring.Anchorable())
	}
	if next.kind.takesSource() {
		after.Guard = after.Guard.After(after.Source, d.summary, d.overruled, p.applied.Source.Limits(), now)
		after.Source = d.summary
		after.Primary = next.history.Primary()
	}
	return after
}

// outcomeOf comes before install.
func (p *Pipeline) outcomeOf(next *proposal, d *draft) *Outcome {
	outcome := &Outcome{
		Signed: d.signed, Kind: next.kind.String(), IsFirst: p.phase == starting,
		Report: d.view.Report, Warnings: d.warnings, Overruled: d.overruled,
	}
	if !next.kind.takesKeys() || len(p.applied.ParentServers) > 0 {
		return outcome
	}
	if dropped := p.previous().EntryKeys().Without(next.ring.Anchorable()); len(dropped) > 0 {
		outcome.KeyWarning = fmt.Sprintf("the DNSKEY RRset is no longer signed by %s; the parent's DS must name %s", dropped, next.ring.Anchorable())
	}
	return outcome
}

func (p *Pipeline) install(next *proposal, d *draft) {
	p.evidence.noteSigned(d.signed, next.catchup > 0 || next.kind == keyChange || p.phase != following, p.clock.uptime)
	p.engine.install(d, next.ring)
	p.phase = following
	if d.signed.Changed {
		p.show(d.edition)
		p.report.notePublished(d.signed.Made)
	}
	if next.kind.takesSource() {
		p.takeSource(next.input)
		p.rebase(next.zone, d.signed.Zone)
	}
	p.release(next.kind)
}

// takeSource notes the source that has passed, which after an approval may not be the latest.
func (p *Pipeline) takeSource(passed *input) {
	in := &p.intake
	in.history = passed.history
	// A file is read whole each time, so its memory can go if nothing else needs it.
	in.isAbridged = p.options.IsBatch && in.file.Load() != nil && p.applied.Input.DSFile == ""
	if passed != in.latest {
		in.hasNewDS = p.applied.Input.DSFile != ""
		return
	}
	in.caughtUp()
	if in.isAbridged {
		in.latest = nil
	}
}

func (p *Pipeline) announce(next *proposal, outcome *Outcome) {
	if next.kind.takesSource() {
		p.report.noteFlaws(outcome.Warnings)
	}
	p.options.Events.Signed(outcome)
	if outcome.IsFirst && !next.isOnlyTry {
		p.report.noteAudit(time.Now())
		debug.FreeOSMemory() // what the transfer and the signing have left is not needed again
	}
}
