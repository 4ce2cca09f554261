package mirror

import (
	"cmp"
	"context"
	"slices"
	"time"

	"viewmerge/internal/dns/wire"
)

const (
	// A primary whose transfer has failed rests for firstRest, and then twice as long each time.
	// It also rests as long as the transfer took, so that a huge one is not run back to back.
	firstRest, longestRest = time.Second, 30 * time.Second
	// failureMemory is how long it is passed over for those that keep up.
	failureMemory = 10 * time.Minute
)

// primary is what is known of one. The Follower's lock guards it.
type primary struct {
	Primary
	ctx  context.Context // ends when it is no longer configured
	stop context.CancelFunc
	poke chan struct{}

	checked    bool
	checkError error
	serial     uint32 // the last that it has shown, by a check or a transfer
	hasSerial  bool
	transfers  int // that have succeeded
	setbacks   int // how often its serial went back
	// diverged says that its serials may not mean what the copy's does, since it went back or is
	// a stranger. Its differences could then fit the copy and still be wrong, so only an AXFR is taken.
	diverged bool

	transferError error
	stalled       bool // its IXFR has timed out, and the AXFR is still to come
	failures      int  // in a row
	failedAt      time.Time
	wasted        time.Duration // by the last failure
}

func (p *primary) answers() bool { return p.checked && p.checkError == nil }

func (p *primary) rests(now time.Time) bool {
	return p.failures > 0 && now.Sub(p.failedAt) < max(p.wasted, min(firstRest<<min(p.failures-1, 10), longestRest))
}

func (p *primary) forgive() {
	p.transferError = nil
	p.stalled = false
	p.failures = 0
}

// primaries chooses among them. It has no clock or socket of its own.
type primaries []*primary

func (all primaries) answering() primaries {
	return slices.DeleteFunc(slices.Clone(all), func(p *primary) bool { return !p.answers() })
}

func (all primaries) some(test func(*primary) bool) bool { return slices.ContainsFunc(all, test) }

func (all primaries) checked() bool { return !all.some(func(p *primary) bool { return !p.checked }) }

func (all primaries) addresses() (addresses []string) {
	for _, p := range all {
		addresses = append(addresses, p.Address.String())
	}
	return addresses
}

// wentBack reports whether the zone itself has gone back from serial. A primary that only
// lags, while the one that led is away, is no reason to forget the newest domains.
func (all primaries) wentBack(serial uint32, expired bool) bool {
	answering := all.answering()
	keepsUp := func(p *primary) bool { return p.serial == serial || wire.SerialAfter(p.serial, serial) }
	if len(answering) == 0 || answering.some(keepsUp) {
		return false
	}
	return expired || len(answering) == len(all) || answering.some(func(p *primary) bool { return p.diverged })
}

// ahead lists those that have something to add to a copy with this serial.
func (all primaries) ahead(serial uint32) primaries {
	answering := all.answering()
	vouched := answering.some(func(p *primary) bool { return p.serial == serial && !p.diverged })
	return slices.DeleteFunc(answering, func(p *primary) bool {
		return !wire.SerialAfter(p.serial, serial) && (p.serial != serial || vouched)
	})
}

// leaders lists those that no other is ahead of.
func (all primaries) leaders() primaries {
	return slices.DeleteFunc(slices.Clone(all), func(p *primary) bool {
		return all.some(func(other *primary) bool { return wire.SerialAfter(other.serial, p.serial) })
	})
}

// best picks the one of offers to transfer from, or nil if it is better to wait. One that
// has failed may stall again, so unless the matter is urgent a sound one gets time to catch up.
func (all primaries) best(offers primaries, urgent bool, now time.Time) *primary {
	patient := !urgent && all.some(func(p *primary) bool { return p.answers() && p.failures == 0 })
	offers = slices.DeleteFunc(offers, func(p *primary) bool { return p.rests(now) || patient && p.failures > 0 })
	if len(offers) == 0 {
		return nil
	}
	return slices.MinFunc(offers, func(a, b *primary) int {
		return cmp.Or(cmp.Compare(a.failures, b.failures), int(int32(b.serial-a.serial)), falseFirst(a.diverged, b.diverged))
	})
}

func falseFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case b:
		return -1
	}
	return 1
}
