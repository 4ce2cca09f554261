package mirror

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"viewmerge/internal/dns/tsig"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/parallel"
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
		if p.Address.Addr().WithZone("") == from.WithZone("") {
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
		ticker := time.NewTicker(checkEvery)
		defer ticker.Stop()
		for p.ctx.Err() == nil {
			f.check(p)
			select {
			case <-time.After(checkGap):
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
	client, transfers := p.Client, p.transfers
	f.mu.Unlock()
	asked := time.Now()
	serial, err := client.AskSerial(p.ctx)
	if p.ctx.Err() != nil {
		return
	}

	f.mu.Lock()
	defer f.mu.Unlock()
	defer parallel.Signal(f.wake)
	f.noteHealth(p, err)
	// A transfer that has ended meanwhile may have brought a later version than the reply shows.
	overtaken := p.transfers != transfers && !wire.SerialAfter(serial, p.serial)
	if err != nil || overtaken {
		return
	}
	f.noteSerial(p, serial)
	if state := *f.State(); state.Zone != nil && serial == state.Serial && !p.diverged {
		_, outdated := f.newerThan(serial)
		if !outdated && errors.Is(state.Held, errHeldEarlier) {
			state.Held = nil // the version that was held has been withdrawn
		}
		f.confirm(&state, asked, !outdated)
	}
}

func (f *Follower) noteHealth(p *primary, err error) {
	switch log := f.options.Log; {
	case err != nil && p.checkError == nil:
		log.Warn("primary is down", "primary", p.Address, "cause", err)
	case err == nil && p.checkError != nil:
		log.Info("primary is up", "primary", p.Address)
	}
	p.checked = true
	p.checkError = err
	if p.failures > 0 && time.Since(p.failedAt) > failureMemory {
		p.forgive()
	}
}

func (f *Follower) noteSerial(p *primary, serial uint32) {
	if p.hasSerial && serial != p.serial && !wire.SerialAfter(serial, p.serial) {
		f.options.Log.Warn("the primary's serial went back", "primary", p.Address, "from", p.serial, "to", serial)
		p.diverged = true
		p.setbacks++
	}
	p.serial = serial
	p.hasSerial = true
}

// newerThan returns the newest serial that any server has, if that comes after serial.
func (f *Follower) newerThan(serial uint32) (newest uint32, found bool) {
	newest = serial
	for _, p := range f.primaries {
		if p.answers() && wire.SerialAfter(p.serial, newest) {
			newest = p.serial
		}
	}
	if f.settings.Elsewhere != nil {
		if theirs, known := f.settings.Elsewhere(); known && wire.SerialAfter(theirs, newest) {
			newest = theirs
		}
	}
	return newest, newest != serial
}

// confirm publishes next, whose version a primary had at that time.
func (f *Follower) confirm(next *State, at time.Time, current bool) {
	if at.After(next.Confirmed) {
		next.Confirmed = at
	}
	if current && at.After(next.Current) {
		next.Current = at
	}
	soa := next.Zone.SOA()
	next.Expires = next.Confirmed.Add(max(minExpire, time.Duration(soa.ExpireTimer())*time.Second))
	f.publish(next)
}

// publish is called under f.mu.
func (f *Follower) publish(next *State) {
	f.state.Store(next)
	if f.journal != nil {
		f.journal.Confirm(next.Confirmed)
		f.journal.Hold(next.Held != nil)
	}
}
