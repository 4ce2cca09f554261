//go:build !amd64 && !arm64

package cache

import "sync/atomic"

func prefetch(*atomic.Uint64) {}
