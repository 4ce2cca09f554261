package mirror

import (
	"errors"
	"log/slog"
	"os"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/transfer"
)

// history is what the transfers so far have done. The Follower's lock guards it.
type history struct {
	last       *Transfer // that has succeeded
	counts     TransferCounts
	unreadable error // of a file that is only read
}

func (f *Follower) noteExpiry() {
	state := f.State()
	expired := state.Zone != nil && !state.Usable(time.Now())
	if expired && !f.expired {
		f.options.Log.Error("the copy is past the SOA's EXPIRE, and is not used", "serial", state.Serial)
	}
	f.expired = expired
}

func (f *Follower) noteFallback(j *job, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.options.Log.Warn("the IXFR is not taken; an AXFR follows", "primary", j.primary.Address, "cause", err)
	f.history.counts.Failed++
}

func (f *Follower) noteFailure(j *job, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	p := j.primary
	f.options.Log.Warn("the transfer has failed; the copy is unchanged", "primary", p.Address, "cause", err)
	f.history.counts.Failed++
	p.transferError = err
	p.stalled = !j.whole && errors.Is(err, os.ErrDeadlineExceeded)
	p.failures++
	p.failedAt = time.Now()
	p.wasted = p.failedAt.Sub(j.started)
}

func (f *Follower) noteSuccess(j *job, result *transfer.Result) {
	f.mu.Lock()
	defer f.mu.Unlock()
	p, serial := j.primary, result.Zone.Serial()
	f.latest = result.Zone
	f.sources = f.primaries.addresses()
	f.backSince = time.Time{}
	p.forgive()
	p.transfers++
	// If it has gone back meanwhile, the version may be from before that.
	if p.setbacks == j.setbacks {
		p.diverged = false
		if wire.SerialAfter(serial, p.serial) {
			p.serial = serial
		}
	}

	now := time.Now()
	done := &Transfer{Time: now.UTC(), Kind: "IXFR", Primary: p.Address.String(), Serial: serial, Octets: result.Octets, Seconds: now.Sub(j.started).Seconds()}
	level := slog.LevelDebug // a living zone has one every second
	if result.Change == nil {
		done.Kind = "AXFR"
		level = slog.LevelInfo
		f.history.counts.AXFR++
	} else {
		f.history.counts.IXFR++
	}
	f.history.last = done
	if j.back {
		f.options.Log.Warn("the copy has followed the primary back to an older serial", "primary", p.Address, "serial", serial)
	}
	f.options.Log.Log(f.ctx, level, "transferred", "kind", done.Kind, "primary", p.Address, "serial", serial, "octets", done.Octets)
}
