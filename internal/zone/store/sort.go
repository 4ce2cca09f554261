package store

import (
	"slices"
	"sync"
)

// sortOnTwoCores parts the entries at a guess of their median, and sorts both sides at
// once. Nothing else runs meanwhile, and it is a fifth of the time that a load takes.
func sortOnTwoCores(entries []entry, order func(x, y entry) int) {
	const samples = 255
	if slices.IsSortedFunc(entries, order) {
		return
	}
	if len(entries) < 16*samples {
		slices.SortFunc(entries, order)
		return
	}
	sample := make([]entry, samples)
	for i := range sample {
		sample[i] = entries[i*(len(entries)/samples)]
	}
	slices.SortFunc(sample, order)
	median := sample[samples/2].key
	lower := 0
	for i, e := range entries {
		if e.key.compare(median) < 0 {
			entries[i], entries[lower] = entries[lower], e
			lower++
		}
	}
	var sorting sync.WaitGroup
	sorting.Go(func() { slices.SortFunc(entries[:lower], order) })
	slices.SortFunc(entries[lower:], order)
	sorting.Wait()
}
