//go:build !linux

package cache

import "sync/atomic"

func allocate[Owner Cache | Table](_ *Owner, words int) ([]atomic.Uint64, error) {
	return make([]atomic.Uint64, words), nil
}
