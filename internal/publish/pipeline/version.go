package pipeline

import (
	"context"
	"encoding/json"
	"fmt"
	"runtime/debug"
	"slices"
	"time"

	"viewmerge/internal/operate/status"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/split"
	"viewmerge/internal/zone/store"
)

// proposal is what the next version would be made of.
type proposal struct {
	kind   string // what it changes
	source *store.Zone
	change *store.Change // from the published source; nil for the first version
	ring   *signer.Keyring
	waived []check // by the operator
	// hurried is for keys that skip a wait on purpose. They also sign the whole zone at once.
	hurried bool
	catchup int // how many RRsets get the signatures of a new key
}

// draft is a version that nobody has seen.
type draft struct {
	view    *split.View
	signed  *signer.Signed
	edition *edition.Edition
	step    *edition.Step // nil for the first version
}

// publish takes a proposal through all stages. It returns objections if the gate holds it.
func (z *Zone) publish(ctx context.Context, p *proposal, now time.Time) error {
	started := time.Now()
	if found := z.review(p, now).without(p.waived); found != nil {
		return found
	}
	d, err := z.sign(ctx, p)
	if ctx.Err() == nil {
		z.board.setProblemOf(status.ProblemSigning, p.kind, err)
	}
	if err != nil {
		return err
	}
	if !d.signed.Changed {
		z.install(p, d)
		return nil
	}
	if err := z.verify(ctx, d, z.time.Latest); err != nil {
		return objections{{checkSignatures, fmt.Sprintf("the new version does not verify: %v", err)}}
	}
	// Renewals pass no veto, so that the last good version stays fresh whatever the command does.
	if p.kind != status.HoldSignatures && !slices.Contains(p.waived, checkVeto) {
		if err := z.askVeto(ctx, d); err != nil {
			return objections{{checkVeto, err.Error()}}
		}
	}
	if err := z.store(ctx, p, d, now.Add(time.Since(started))); err != nil {
		return err
	}
	z.install(p, d)
	z.announce(p, d)
	return nil
}

// signingTimes make signatures valid at each time that it may be.
func (z *Zone) signingTimes() signer.Options {
	return signer.Options{Now: z.time.Latest, Doubt: z.time.Latest.Sub(z.time.Earliest), Validity: z.applied.Validity.Duration, Refresh: z.applied.Refresh.Duration}
}

func (z *Zone) sign(ctx context.Context, p *proposal) (*draft, error) {
	settings, times, d := z.applied, z.signingTimes(), new(draft)
	options := signer.Options{
		Ring: p.ring, Now: times.Now, Doubt: times.Doubt, Validity: times.Validity, Refresh: times.Refresh, Gradual: true, ZONEMD: settings.ZONEMD,
		Spread: settings.Policy.IsSet && !p.hurried, Catchup: p.catchup, Workers: z.keeper.Workers(),
		Previous: z.previous(), Trusted: z.adopted == nil && !z.distrusted, LastSerial: z.lastSerial,
		NewSerial: p.kind == status.HoldSource, Unverified: true,
	}
	err := z.splitAndSign(ctx, p, d, options)
	if err != nil || !d.signed.Changed {
		return d, err
	}
	d.edition = &edition.Edition{Source: p.source, Secure: d.signed.Zone}
	if settings.ZONEMD && !d.signed.OptIn {
		d.edition.WholeDigest, err = d.signed.DigestOf(d.edition.WholeInOrder(), &options)
	}
	if e := z.current(); e != nil {
		d.step = &edition.Step{From: e, To: d.edition, Source: p.change, Secure: d.signed.ChangeFrom(e.Secure)}
	}
	return d, err
}

func (z *Zone) splitAndSign(ctx context.Context, p *proposal, d *draft, options signer.Options) (err error) {
	if z.signed == nil {
		d.view, err = split.Split(p.source, nil)
		if err == nil {
			d.signed, err = signer.Sign(ctx, d.view.Zone, options)
		}
		return err
	}
	var change *store.Change
	d.view, change, err = z.view.Follow(p.change)
	if err == nil {
		d.signed, err = z.signed.Update(ctx, change, options)
	}
	return err
}

func (z *Zone) verify(ctx context.Context, d *draft, now time.Time) error {
	if digest := d.edition.WholeDigest; digest != nil {
		if err := z.gate.CheckSet(d.edition.Secure, digest, now); err != nil {
			return err
		}
	}
	if d.step == nil || z.distrusted {
		return z.gate.CheckZone(ctx, d.edition.Secure, now)
	}
	return z.gate.CheckChange(ctx, d.step.Secure, now)
}

// store puts the version on the disk, together with what resolvers may still hold of the last.
func (z *Zone) store(ctx context.Context, p *proposal, d *draft, now time.Time) error {
	next := z.notes
	next.Cached = z.notes.Cached.after(z.previous(), d, now)
	if slices.Contains(p.waived, checkParent) {
		next.Cached = next.Cached.waiving(p.ring)
	}
	if p.kind == status.HoldSource {
		next.Primaries = z.applied.primaryAddresses()
	}
	encoded, err := json.Marshal(next)
	switch {
	case err != nil:
	case d.step == nil, z.distrusted: // a difference from a damaged version fits neither the disk nor a secondary
		err = z.Archive.Replace(ctx, d.edition, encoded)
	default:
		err = z.Archive.Append(ctx, d.step, encoded, z.applied.journalLimit())
	}
	if err != nil {
		err = fmt.Errorf("cannot store the next version, so changes and new signatures wait: %w", err)
	} else {
		z.notes = next
		z.notesSaved = z.uptime
	}
	if ctx.Err() == nil {
		z.board.setProblemOf(status.ProblemStorage, "version", err)
	}
	return err
}

func (z *Zone) install(p *proposal, d *draft) {
	z.noteSigned(p, d.signed)
	z.view = d.view
	z.signed = d.signed
	z.ring = p.ring
	z.distrusted = false
	for _, warning := range d.view.Report.Warnings() {
		z.Log.Warn("a flaw in the source", "warning", warning)
	}
}

func (z *Zone) announce(p *proposal, d *draft) {
	z.takeover = takeover{}
	z.show(d.edition)
	z.board.notePublished(d.signed.Made)
	log := z.Log.Debug // a living zone has one every second
	if d.step == nil || p.kind == status.HoldKeys || p.waived != nil {
		log = z.Log.Info
	}
	log("published", "serial", d.edition.Serial(), "changes", p.kind, "made", d.signed.Made)
	if d.step == nil {
		z.board.noteAudit(time.Now())
		debug.FreeOSMemory() // what the transfer and the signing have left is not needed again
		return
	}
	if p.kind != status.HoldKeys || len(z.applied.ParentServers) > 0 {
		return
	}
	if dropped := signer.EntryKeysOf(d.step.From.Secure).Without(p.ring.Anchorable()); len(dropped) > 0 {
		z.Log.Warn("a key no longer signs the DNSKEY RRset, so the parent's DS must name another", "key", dropped.String())
	}
}
