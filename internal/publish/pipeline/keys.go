package pipeline

import (
	"context"
	"errors"
	"fmt"
	"time"

	"viewmerge/internal/operate/status"
	"viewmerge/internal/publish/keeper"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/sys/parallel"
)

// hsmPoll is how often an HSM must show that it signs, even if the zone stands still.
const hsmPoll = 5 * time.Second

// keepKeys lets the keeper see how things stand, and take the steps that are due.
func (z *Zone) keepKeys() {
	if z.keeper.ReadFiles() {
		clear(z.rests)
	}
	previous := z.previous()
	ring := z.ring
	if ring == nil && previous != nil {
		ring = z.keeper.RingOf(previous)
	}
	if z.current() != nil {
		z.ring = ring
	}
	moment := keeper.Moment{Time: z.time, Elapsed: z.uptime - z.observed, IsFirst: previous == nil}
	z.observed = z.uptime
	if z.applied.Policy.IsSet && previous != nil && !z.ttlsAreKnown {
		z.noteTTLs(previous, longestSignatureTTL(previous))
	}
	if z.applied.Policy.IsSet && ring != nil {
		moment.Use = keeper.UseOf(ring)
	}
	if moment.Use != nil && z.current() != nil {
		moment.Evidence = z.evidence()
		moment.Evidence.InUse = *moment.Use
		moment.Evidence.Elapsed = moment.Elapsed
	}
	observed, err := z.keeper.Step(&moment)
	if observed {
		z.longest = z.present
	}
	z.board.setProblemOf(status.ProblemKeys, "policy", err)
}

// changeKeys leaves the zone with the keys that it has if the keeper's cannot be used.
func (z *Zone) changeKeys(ctx context.Context, now time.Time) {
	e := z.current()
	wanted, err := z.keeper.Ring(e.Source.SOA().TTL, now)
	if z.ring == nil && err == nil {
		err = errors.New("the private keys that have signed the zone are missing")
	}
	if z.ring == nil {
		err = fmt.Errorf("nothing can be signed: %w", err)
	}
	z.board.setProblem(status.ProblemKeys, err)
	arePublished := wanted != nil && wanted.Equal(z.ring)
	z.board.setProblemOf(status.ProblemFiles, "anchor", z.keeper.KeepAnchor(now, arePublished))
	if wanted == nil || arePublished {
		z.release(status.HoldKeys)
		z.confirmAfter = time.Time{}
		return
	}
	if z.awaitsParent() || z.isResting(status.HoldKeys, e.Source, now) {
		return
	}
	p := z.keyChange(wanted, z.keeper.IsHurried())
	if z.reviewKeys(p, now) != nil || z.confirmParent() { // a hold needs no fresh answers
		z.confirmAfter = time.Time{}
		_ = z.attempt(ctx, p, now) // it has been reported
	}
}

func (z *Zone) keyChange(ring *signer.Keyring, hurried bool) *proposal {
	p := z.sameSource(status.HoldKeys, ring)
	p.hurried = hurried
	return p
}

func (z *Zone) watchHSM() {
	for z.ctx.Err() == nil {
		err := z.keeper.CheckHSM()
		z.hsmWorks.Store(err == nil)
		z.board.setProblem(status.ProblemHSM, err)
		parallel.Sleep(z.ctx, hsmPoll)
	}
}

// Keys carries out an order of viewmerge keys.
func (z *Zone) Keys(ctx context.Context, order *keeper.Order) (result keeper.Result, err error) {
	callErr := z.call(ctx, func(context.Context, time.Time) {
		result, err = z.keeper.CarryOut(order, z.time)
		clear(z.rests)
	})
	return result, errors.Join(callErr, err)
}
