package cache

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestHashOrderFindsTheKeyBefore(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	order := newHashOrder(firstHomes)
	var sorted []uint64
	for range 3000 {
		key := random.Uint64() | 1
		if order.crowded() {
			order = order.doubled()
		}
		for range 2 {
			if !order.add(key) {
				t.Fatalf("%x was refused", key)
			}
		}
		at, _ := slices.BinarySearch(sorted, key)
		sorted = slices.Insert(sorted, at, key)
		for _, probe := range []uint64{key, key - 1, key + 1, random.Uint64(), 0, 1<<64 - 1} {
			at, exact := slices.BinarySearch(sorted, probe)
			if !exact {
				at = (at + len(sorted) - 1) % len(sorted)
			}
			if got := order.atOrBefore(probe); got != sorted[at] || order.count != len(sorted) {
				t.Fatalf("among %d keys, counted as %d, %x comes after %x, want %x", len(sorted), order.count, probe, got, sorted[at])
			}
		}
	}
}

func TestChosenHashesFillOnlyTheirNeighbourhood(t *testing.T) {
	const middle = 1 << 63
	order := newHashOrder(16 * firstHomes)
	for n := range uint64(1000) {
		if added := order.add(middle + n); added != (n < maxRun) {
			t.Fatalf("key %d: added is %t", n, added)
		}
	}
	if !order.add(middle/2) || order.atOrBefore(middle/2+1) != middle/2 || order.atOrBefore(middle+9) != middle+9 {
		t.Error("other keys suffer")
	}
	if got := order.atOrBefore(1<<64 - 1); got != 0 {
		t.Errorf("the search went on as far as %x", got)
	}
}
