//go:build !linux

package ring

import "sync/atomic"

// Allocate takes the memory from the heap.
func Allocate[Owner any](_ *Owner, words int) ([]atomic.Uint64, error) {
	return make([]atomic.Uint64, words), nil
}
