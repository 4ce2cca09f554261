package pipeline

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/publish/keeper"
	"viewmerge/internal/serve/status"
	"viewmerge/internal/sign/rollover"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/sys/parallel"
	"viewmerge/internal/zone/store"
)

// hsmPoll is how often an HSM must show that it signs, even if the zone stands still.
const hsmPoll = 5 * time.Second

// rolling is what the zone keeps for its keeper's evidence.
type rolling struct {
	serialOf func(netip.AddrPort) (serial uint32, answered bool)
	observed time.Duration // the uptime at the last evidence

	// The longest TTLs of the published version, and of any since the last evidence.
	present, longest ttls
	ttlsAreKnown     bool

	lastBatch   uint32        // the serial of the last version that spread a new key's signatures
	lastBatchAt time.Duration // the uptime then
}

type ttls struct{ keys, signatures uint32 }

func (r *rolling) noteTTLs(z *store.Zone, signatures uint32) {
	dnskey, _ := z.Top().First(wire.TypeDNSKEY)
	r.present = ttls{keys: dnskey.TTL, signatures: max(signatures, z.SOA().TTL)}
	r.longest = ttls{keys: max(r.longest.keys, r.present.keys), signatures: max(r.longest.signatures, r.present.signatures)}
	r.ttlsAreKnown = true
}

func longestSignatureTTL(z *store.Zone) (ttl uint32) {
	for r := range z.Records() {
		if r.Type == wire.TypeRRSIG {
			ttl = max(ttl, r.TTL)
		}
	}
	return ttl
}

func (z *Zone) noteSigned(p *proposal, signed *signer.Signed) {
	z.noteTTLs(signed.Zone, signed.LongestTTL())
	if p.catchup > 0 || p.kind == status.HoldKeys || z.signed == nil {
		z.lastBatch = signed.Zone.Serial()
		z.lastBatchAt = z.uptime
	}
}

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

func (z *Zone) evidence() *rollover.Evidence {
	e := &rollover.Evidence{
		Serial: z.current().Serial(), DNSKEYTTL: z.longest.keys, SignatureTTL: z.longest.signatures, Surveyed: z.signed != nil, LastBatch: z.lastBatch,
	}
	if e.Surveyed {
		e.Outdated = z.signed.Outdated()
	}
	for _, entry := range z.applied.Secondaries {
		for _, target := range entry.Notify {
			serial, answered := z.serialOf(target.AddrPort)
			e.Secondaries = append(e.Secondaries, rollover.Secondary{Address: target.String(), Answered: answered, Serial: serial})
		}
	}
	for i, server := range z.applied.ParentServers {
		said := rollover.ParentServer{Address: server.String()}
		if !z.awaitsParent() {
			said.Answered = z.parent.answers[i].Err == nil
			said.DS = z.parent.answers[i].DS
		}
		e.Parents = append(e.Parents, said)
	}
	return e
}

// dueCatchup spreads a new key's signatures over the zone's longest TTL, and has no batch
// follow one that a secondary has yet to take.
func (z *Zone) dueCatchup() int {
	if z.signed == nil || z.signed.Outdated() == 0 {
		return 0
	}
	size, batches := z.signed.CatchupBatch()
	pause := min(time.Duration(z.present.signatures)*time.Second, z.applied.Refresh.Duration) / time.Duration(batches)
	if z.uptime-z.lastBatchAt < pause || !z.evidence().HasTakenLastBatch() {
		return 0
	}
	return size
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
