package pipeline

import (
	"context"
	"errors"
	"maps"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/sign/hsm"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/sys/parallel"
	"viewmerge/internal/zone/store"
)

// rest keeps a version that has failed from taking all the time.
type rest struct {
	source     *store.Zone // that was tried
	untilNew   time.Time   // for another source
	untilRetry time.Time   // for the same
	untilHSM   bool        // it also ends when the HSM works again
}

func restAfter(p *proposal, cause error, now time.Time, took time.Duration) rest {
	const shortest, longest = time.Second, 5 * time.Minute
	return rest{
		source: p.source, untilNew: now.Add(min(5*took, longest)), untilRetry: now.Add(min(max(50*took, shortest), longest)),
		untilHSM: errors.As(cause, new(hsm.Error)),
	}
}

func (z *Zone) isResting(kind string, source *store.Zone, now time.Time) bool {
	r := z.rests[kind]
	return now.Before(r.untilNew) || now.Before(r.untilRetry) && (source == r.source || kind != status.HoldSource)
}

// step does whatever is due at now. Keys, source and signatures each make versions of their
// own, so that one that is held does not hold the others.
func (z *Zone) step(ctx context.Context, wall time.Time, uptime time.Duration) {
	now := z.readClock(wall, uptime)
	if settings := z.settings.Load(); settings != z.applied {
		clear(z.rests)
		z.keeper.Configure(&settings.PublishedZone)
		z.applied = settings
	}
	if z.hsmWorks.Swap(false) {
		maps.DeleteFunc(z.rests, func(_ string, r rest) bool { return r.untilHSM })
	}
	z.takeInbox()
	z.noteParent(now)
	z.keepKeys()
	z.saveNotes()
	if z.current() == nil {
		z.publishFirst(ctx, now)
		return
	}
	z.changeKeys(ctx, now)
	if z.ring != nil {
		z.followSource(ctx, now)
		z.renew(ctx, now)
	}
	z.tidy()
	z.audit()
}

func (z *Zone) publishFirst(ctx context.Context, now time.Time) {
	if z.latest == nil || z.awaitsParent() || z.isResting(status.HoldSource, z.latest, now) {
		return
	}
	ring, err := z.keeper.Ring(z.latest.SOA().TTL, now)
	z.board.setProblem(status.ProblemKeys, err)
	if err == nil && z.attempt(ctx, &proposal{kind: status.HoldSource, source: z.latest, ring: ring, hurried: z.keeper.IsHurried()}, now) == nil {
		z.caughtUp()
	}
}

func (z *Zone) sameSource(kind string, ring *signer.Keyring) *proposal {
	source := z.current().Source
	return &proposal{kind: kind, source: source, change: store.Compare(source, source), ring: ring}
}

func (z *Zone) followSource(ctx context.Context, now time.Time) {
	e := z.current()
	if z.latest != e.Source {
		if z.awaitsParent() || z.isResting(status.HoldSource, z.latest, now) {
			return
		}
		p := &proposal{kind: status.HoldSource, source: z.latest, change: z.trail.Between(e.Source, z.latest), ring: z.ring}
		if p.change.Empty() {
			z.rebase(z.latest, e.Secure)
		} else if z.attempt(ctx, p, now) != nil {
			return
		}
	}
	z.release(status.HoldSource)
	z.caughtUp()
}

func (z *Zone) renew(ctx context.Context, now time.Time) {
	e, catchup := z.current(), z.dueCatchup()
	due := z.signed == nil || catchup > 0 || z.signed.NeedsRenewal(new(z.signingTimes())) || z.applied.ZONEMD != e.Secure.Top().Has(wire.TypeZONEMD)
	if !due {
		z.release(status.HoldSignatures)
		return
	}
	if z.isResting(status.HoldSignatures, e.Source, now) {
		return
	}
	p := z.sameSource(status.HoldSignatures, z.ring)
	p.catchup = catchup
	if z.attempt(ctx, p, now) == nil && z.signed.Renewing() {
		parallel.Signal(z.wake)
	}
}

// attempt publishes p, or else reports why not.
func (z *Zone) attempt(ctx context.Context, p *proposal, now time.Time) error {
	started := time.Now()
	err := z.publish(ctx, p, now)
	if ctx.Err() != nil && err != nil {
		return err
	}
	objections, isHeld := errors.AsType[objections](err)
	switch {
	case err == nil:
		z.release(p.kind)
		return nil
	case isHeld:
		z.hold(p, objections, now)
	}
	z.rests[p.kind] = restAfter(p, err, now, time.Since(started))
	return err
}

// tidy keeps memory and the journal from growing.
func (z *Zone) tidy() {
	if z.signed != nil {
		z.view.Zone = z.folders.view.Tidy(z.view.Zone)
		z.signed.Zone = z.folders.secure.Tidy(z.signed.Zone)
		z.rebase(z.current().Source, z.signed.Zone)
	}
	z.board.setProblemOf(status.ProblemStorage, "snapshot", z.Archive.Tidy(z.current(), z.applied.journalLimit()))
}
