package source

import (
	"errors"
	"log/slog"
	"os"
	"time"

	"viewmerge/internal/zone/transfer"
)

// transfers is what they have done so far. The Follower's lock guards it.
type transfers struct {
	last       *Transfer // that has succeeded
	counts     TransferCounts
	hasForeign bool // one has had a name outside the zone
}

func (f *Follower) noteExpiry() {
	state := f.State()
	expired := state.Zone != nil && !state.Usable(time.Now())
	if expired && !f.expired {
		f.log.Error("the copy is past the SOA's EXPIRE, and is not used", "serial", state.Zone.Serial())
	}
	f.expired = expired
}

func (f *Follower) noteFallback(j *job, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.log.Warn("the IXFR is not taken; an AXFR follows", "primary", j.primary.Name, "cause", err)
	f.transfers.counts.Failed++
}

func (f *Follower) noteFailure(j *job, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	p := j.primary
	f.log.Warn("the transfer has failed; the copy is unchanged", "primary", p.Name, "cause", err)
	f.transfers.counts.Failed++
	p.transferError = err
	p.stalled = !j.whole && errors.Is(err, os.ErrDeadlineExceeded)
	p.failures++
	p.failedAt = time.Now()
	p.wasted = p.failedAt.Sub(j.started)
	f.receiver.Fail(f.primaries.problem())
}

// noteSuccess is called under f.mu.
func (f *Follower) noteSuccess(j *job, result *transfer.Result) {
	p, serial := j.primary, result.Zone.Serial()
	p.forgive()
	p.transfers++
	f.receiver.Fail(f.primaries.problem())
	if result.Foreign != nil && !f.transfers.hasForeign {
		f.transfers.hasForeign = true
		f.log.Warn("a transfer has records outside the zone, which are ignored", "primary", p.Name, "name", result.Foreign.String())
	}

	now := time.Now()
	done := &Transfer{Time: now.UTC(), Kind: "IXFR", Primary: p.Name, Serial: serial, Octets: result.Octets, Seconds: now.Sub(j.started).Seconds()}
	level := slog.LevelDebug // a living zone has one every second
	if result.Change == nil {
		done.Kind = "AXFR"
		level = slog.LevelInfo
		f.transfers.counts.AXFR++
	} else {
		f.transfers.counts.IXFR++
	}
	f.transfers.last = done
	if j.back {
		f.log.Warn("the primary has given an older serial than before", "primary", p.Name, "serial", serial)
	}
	f.log.Log(f.ctx, level, "transferred", "kind", done.Kind, "primary", p.Name, "serial", serial, "octets", done.Octets)
}
