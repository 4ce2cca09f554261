package cache

import (
	"math/bits"
	"sync/atomic"

	"viewmerge/internal/sys/prefetch"
)

const (
	// maxRun bounds every scan of a hashOrder.
	maxRun        = 64
	firstHomes    = 64
	hashOrderLoad = 2 // home slots for each key, at least
)

// hashOrder keeps NSEC3 hashes in order. They are evenly spread, so a key's value
// says about where it lies, and a search reads one line of memory where a tree
// would read several. Keys are not zero. There may be one writer beside any
// number of readers, who at worst get a wrong key and so miss.
type hashOrder struct {
	slots []atomic.Uint64 // sorted, with gaps; a key lies at its home or soon after
	last  atomic.Uint64
	count int
}

func newHashOrder(homes int) *hashOrder {
	return &hashOrder{slots: make([]atomic.Uint64, homes+maxRun)}
}

func (o *hashOrder) homes() int { return len(o.slots) - maxRun }

// home is the slot that a key would have if no other were in its way.
func (o *hashOrder) home(key uint64) int {
	home, _ := bits.Mul64(key, uint64(o.homes()))
	return int(home)
}

// line is the place in memory where the search for key starts.
func (o *hashOrder) line(key uint64) uintptr { return prefetch.Address(&o.slots[o.home(key)]) }

// atOrBefore returns the greatest key that is not above key, or the last if key
// is before them all. It returns 0 if that one is too far away to look for.
func (o *hashOrder) atOrBefore(key uint64) (found uint64) {
	home := o.home(key)
	for i := home; i < home+maxRun; i++ {
		next := o.slots[i].Load()
		if next == 0 || next > key {
			break
		}
		found = next
	}
	for i := home - 1; found == 0 && i >= home-maxRun; i-- {
		if i < 0 {
			return o.last.Load()
		}
		found = o.slots[i].Load()
	}
	return found
}

// add reports false if the key's neighbourhood is full, as it can be when names
// were chosen for their hashes.
func (o *hashOrder) add(key uint64) bool {
	run := o.slots[o.home(key):][:maxRun]
	place := 0
	for gap := range run {
		switch held := run[gap].Load(); {
		case held == key:
			return true
		case held == 0:
			for ; gap > place; gap-- {
				run[gap].Store(run[gap-1].Load())
			}
			run[place].Store(key)
			o.last.Store(max(key, o.last.Load()))
			o.count++
			return true
		case held < key:
			place++
		}
	}
	return false
}

func (o *hashOrder) crowded() bool { return hashOrderLoad*o.count >= o.homes() }

// doubled returns a copy with twice the room.
func (o *hashOrder) doubled() *hashOrder {
	next := newHashOrder(2 * o.homes())
	for i := range o.slots {
		if key := o.slots[i].Load(); key != 0 {
			next.add(key)
		}
	}
	return next
}
