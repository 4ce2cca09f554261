//go:build amd64 || arm64

package cache

import "sync/atomic"

// prefetch starts to bring a word's line into the processor's cache.
//
//go:noescape
func prefetch(word *atomic.Uint64)
