package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/transfer"
)

const (
	// A primary whose transfer has failed rests for firstRest, and then twice as long each time.
	// It also rests as long as the transfer took, so that a huge one is not run back to back.
	firstRest, longestRest = time.Second, 30 * time.Second
	// failureMemory is how long it comes after those that have not failed.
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
	offer      transfer.Offer // its serial is the last that it has shown, by a check or a transfer
	hasSerial  bool
	transfers  int  // that have succeeded
	setbacks   int  // how often its serial went back
	isDoubted  bool // since its last transfer, its serial has gone back or a difference has not fitted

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

func (p *primary) problem() error { return cmp.Or(p.checkError, p.transferError) }

// noteVersion is for one that it has transferred.
func (p *primary) noteVersion(serial uint32) {
	p.isDoubted = false
	if wire.SerialAfter(serial, p.offer.Serial) {
		p.offer.Serial = serial
	}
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

// newest returns the highest serial of those that answer, if that comes after serial.
func (all primaries) newest(serial uint32) uint32 {
	for _, p := range all {
		if p.answers() && wire.SerialAfter(p.offer.Serial, serial) {
			serial = p.offer.Serial
		}
	}
	return serial
}

// problem is nil if any of them works.
func (all primaries) problem() error {
	var problems []error
	for _, p := range all {
		if p.problem() == nil {
			return nil
		}
		problems = append(problems, fmt.Errorf("%s: %w", p.Name, p.problem()))
	}
	return errors.Join(problems...)
}

// leaders lists those that no other is ahead of.
func (all primaries) leaders() primaries {
	return slices.DeleteFunc(slices.Clone(all), func(p *primary) bool {
		return all.some(func(other *primary) bool { return wire.SerialAfter(other.offer.Serial, p.offer.Serial) })
	})
}

// best picks the one to transfer from, or nil if they all rest.
func (all primaries) best(sharesHistory func(*primary) bool, now time.Time) *primary {
	rested := slices.DeleteFunc(all, func(p *primary) bool { return p.rests(now) })
	if len(rested) == 0 {
		return nil
	}
	return slices.MinFunc(rested, func(a, b *primary) int {
		return cmp.Or(cmp.Compare(a.failures, b.failures), int(int32(b.offer.Serial-a.offer.Serial)), falseFirst(!sharesHistory(a), !sharesHistory(b)))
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
