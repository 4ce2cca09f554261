package pipeline

import (
	"context"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/zone/audit"
	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/guard"
	"viewmerge/internal/zone/split"
	"viewmerge/internal/zone/store"
)

// engine splits, signs and verifies. It keeps what it takes to change the latest version.
type engine struct {
	ring *signer.Keyring // nil while starting or keyless
	// These are only for the phase following.
	view   *split.View
	signed *signer.Signed

	takeover
	verifier audit.Gate
	folders  struct{ view, secure store.Folder }
}

// takeover is what the next version goes on from, besides the latest.
type takeover struct {
	adopted     *store.Zone // nil if there is none
	isForeign   bool        // the signatures that there are may be anyone's
	lastSerial  *uint32     // that may have been handed out; nil if none is known
	isOvertaken bool        // so a version is due
	// hadUnfit says that the latest version is from a release that handed on every record.
	hadUnfit bool
}

// breaksJournal reports whether secondaries have records that no difference would ever remove.
func (t *takeover) breaksJournal(d *draft) bool { return t.hadUnfit && d.view.Report.LeavesOutUnfit() }

// pass has the next serial come after this one.
func (t *takeover) pass(serial uint32) {
	if t.lastSerial == nil || wire.SerialAfter(serial, *t.lastSerial) {
		t.lastSerial = &serial
	}
}

// draft is a version that nobody has seen.
type draft struct {
	view       *split.View
	viewChange *store.Change  // nil unless it follows the engine's view
	summary    *guard.Summary // of a source
	overruled  guard.Objections
	warnings   []string

	signed  *signer.Signed
	edition *edition.Edition
	step    *edition.Step // nil if there is no version before it
}

func (e *engine) split(next *proposal, from phase) (d *draft, err error) {
	d = new(draft)
	if from == following && next.change != nil {
		d.view, d.viewChange, err = e.view.Follow(next.change)
		return d, err
	}
	d.view, err = split.Split(next.zone, next.extraDS)
	if err == nil && from == following {
		d.viewChange = store.Compare(e.view.Zone, d.view.Zone)
	}
	return d, err
}

func (e *engine) sign(ctx context.Context, d *draft, from phase, options signer.Options) (err error) {
	options.Trusted = !e.isForeign && from != distrusted
	options.LastSerial = e.lastSerial
	options.NewSerial = options.NewSerial || e.isOvertaken || e.breaksJournal(d)
	options.Unverified = true
	if from == following {
		d.signed, err = e.signed.Update(ctx, d.viewChange, options)
	} else {
		d.signed, err = signer.Sign(ctx, d.view.Zone, options)
	}
	return err
}

func (e *engine) verify(ctx context.Context, d *draft, from phase, now time.Time) error {
	if digest := d.edition.WholeDigest; digest != nil {
		if err := e.verifier.CheckSet(d.edition.Secure, digest, now); err != nil {
			return err
		}
	}
	switch {
	case from == starting, from == distrusted:
		return e.verifier.CheckZone(ctx, d.edition.Secure, now)
	case e.isForeign: // the signer has verified each signature that it has kept
		return e.verifier.CheckChainAndChange(ctx, d.step.Secure, now)
	}
	return e.verifier.CheckChange(ctx, d.step.Secure, now)
}

func (e *engine) install(d *draft, ring *signer.Keyring) {
	e.view = d.view
	e.signed = d.signed
	e.ring = ring
	e.isForeign = false
	e.hadUnfit = false
	if d.signed.Changed {
		e.takeover = takeover{}
	}
}

// tidy returns the signed view, which it may have moved.
func (e *engine) tidy() *store.Zone {
	e.view.Zone = e.folders.view.Tidy(e.view.Zone)
	e.signed.Zone = e.folders.secure.Tidy(e.signed.Zone)
	return e.signed.Zone
}

func (e *engine) close() {
	e.folders.view.Close()
	e.folders.secure.Close()
}
