package source

import (
	"context"
	"net/netip"
	"time"

	"viewmerge/internal/dns/tsig"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/parallel"
	"viewmerge/internal/sys/steady"
	"viewmerge/internal/zone/transfer"
)

const (
	checkEvery = time.Second
	// checkGap spaces the checks that a flood of NOTIFY calls for.
	checkGap = 20 * time.Millisecond
)

// Notify has the primaries at this address checked at once, and reports whether there
// is one, and with which key if any. A NOTIFY is only a hint (RFC 1996 3.7), so a forged
// one can do no harm.
func (f *Follower) Notify(from netip.Addr) (key *tsig.Key, isPrimary bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, p := range f.primaries {
		if p.Notifier.WithZone("") == from.WithZone("") {
			parallel.Signal(p.poke)
			key, isPrimary = p.Client.Key, true
		}
	}
	return key, isPrimary
}

// startChecking is called under f.mu, which its goroutine waits for.
func (f *Follower) startChecking() *primary {
	p := &primary{poke: make(chan struct{}, 1)}
	p.ctx, p.stop = context.WithCancel(f.ctx)
	f.running.Go(func() {
		ticker := time.NewTicker(f.interval)
		defer ticker.Stop()
		for p.ctx.Err() == nil {
			f.check(p)
			select {
			case <-time.After(min(checkGap, f.interval)):
			case <-p.ctx.Done():
			}
			select {
			case <-ticker.C:
			case <-p.poke:
			case <-p.ctx.Done():
			}
		}
	})
	return p
}

func (f *Follower) check(p *primary) {
	f.mu.Lock()
	client, transfers, last := p.Client, p.transfers, p.offer
	f.mu.Unlock()
	asked := time.Now()
	offer, err := client.AskSerial(p.ctx, last)
	if p.ctx.Err() != nil {
		return
	}

	f.mu.Lock()
	defer f.mu.Unlock()
	defer parallel.Signal(f.wake)
	f.noteHealth(p, err)
	if err != nil {
		p.offer = transfer.Offer{Serial: p.offer.Serial} // the server may take another way of asking now
		return
	}
	// A transfer that has ended meanwhile may have brought a later version than the reply shows.
	if p.transfers != transfers && !wire.SerialAfter(offer.Serial, p.offer.Serial) {
		return
	}
	f.noteOffer(p, offer)
	if f.state.Zone == nil || offer.Serial != f.state.Zone.Serial() || !f.sharesHistory(p) {
		return
	}
	next := f.state.confirmed(asked, offer.Age)
	if _, outdated := f.newerThan(offer.Serial); !outdated {
		next.Current = steady.Later(next.Current, asked)
	}
	f.setState(next)
}

func (f *Follower) noteHealth(p *primary, err error) {
	switch log := f.log; {
	case err != nil && p.checkError == nil:
		log.Warn("primary is down", "primary", p.Name, "cause", err)
	case err == nil && p.checkError != nil:
		log.Info("primary is up", "primary", p.Name)
	}
	p.checked = true
	p.checkError = err
	if p.failures > 0 && time.Since(p.failedAt) > failureMemory {
		p.forgive()
	}
	f.receiver.Fail(f.primaries.problem())
}

func (f *Follower) noteOffer(p *primary, offer transfer.Offer) {
	if last := p.offer.Serial; p.hasSerial && offer.Serial != last && !wire.SerialAfter(offer.Serial, last) {
		f.log.Warn("the primary's serial went back", "primary", p.Name, "from", last, "to", offer.Serial)
		p.isDoubted = true
		p.setbacks++
	}
	p.offer = offer
	p.hasSerial = true
	// After our own restart, only the latest version shows how far the primary had come.
	if p == f.own() && (p.isDoubted || wire.SerialAfter(f.state.Zone.Serial(), offer.Serial)) {
		f.history.ended.Store(true)
	}
}

// newerThan returns the newest serial that any server has, if that comes after serial.
func (f *Follower) newerThan(serial uint32) (newest uint32, found bool) {
	newest = f.primaries.newest(serial)
	if f.settings.Elsewhere != nil {
		if theirs, known := f.settings.Elsewhere(); known && wire.SerialAfter(theirs, newest) {
			newest = theirs
		}
	}
	return newest, newest != serial
}
