//go:build !linux

package cache

import "sync/atomic"

func allocate(_ *Cache, words int) ([]atomic.Uint64, error) { return make([]atomic.Uint64, words), nil }
