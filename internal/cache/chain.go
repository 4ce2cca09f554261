package cache

import (
	"bytes"
	"encoding/binary"
	"sync"
	"sync/atomic"

	"github.com/tidwall/btree"

	"viewmerge/internal/denial"
	"viewmerge/internal/wire"
)

const (
	// indexedSpanSize is a key in a tree that is two thirds full, and as much
	// again for the garbage that the collector allows.
	indexedSpanSize = 80
	treeDegree      = 16
	// maxEncloserDepth bounds the hashes for one name.
	maxEncloserDepth = 6
)

// spanKey is the start of a span: a whole NSEC3 hash, or the first octets of a
// name's sort key. Names that share a key cost each other a miss, no more,
// since the span itself is always checked.
type spanKey [24]byte

func (k *spanKey) less(other *spanKey) bool {
	if a, b := binary.BigEndian.Uint64(k[:]), binary.BigEndian.Uint64(other[:]); a != b {
		return a < b
	}
	return bytes.Compare(k[8:], other[8:]) < 0
}

// Chain orders the spans that have been learned from one secure view. Readers
// use an immutable copy of the tree, and take no lock.
type Chain struct {
	published atomic.Pointer[chainIndex]

	mu    sync.Mutex
	cache *Cache
	tree  *btree.BTreeG[spanKey]
}

type chainIndex struct {
	generation uint64
	hashed     bool
	params     denial.Params
	tree       *btree.BTreeG[spanKey]
}

// Release gives the chain's room back to the cache.
func (c *Chain) Release() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.release()
}

func (c *Chain) release() {
	if c.cache != nil {
		c.cache.spanRoom.Add(int64(c.tree.Len()))
	}
	c.cache, c.tree = nil, nil
	c.published.Store(nil)
}

func (x *chainIndex) holds(generation uint64, span *denial.Span) bool {
	return x != nil && x.generation == generation && x.hashed == span.Hashed && x.params.Equal(span.Params)
}

// add indexes a span, and reports whether it is now indexed.
func (c *Chain) add(cache *Cache, generation uint64, span *denial.Span, key spanKey) bool {
	if index := c.published.Load(); index.holds(generation, span) {
		if _, known := index.tree.Get(key); known {
			return true
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	index := c.published.Load()
	if index == nil || index.generation < generation || c.cache != cache {
		c.release()
		c.cache = cache
		c.tree = btree.NewBTreeGOptions(func(a, b spanKey) bool { return a.less(&b) }, btree.Options{Degree: treeDegree, NoLocks: true})
		index = &chainIndex{generation: generation, hashed: span.Hashed, params: denial.Params{Salt: bytes.Clone(span.Params.Salt), Iterations: span.Params.Iterations}}
	}
	if !index.holds(generation, span) || cache.spanRoom.Load() <= 0 {
		return false
	}
	if _, known := c.tree.Set(key); !known {
		cache.spanRoom.Add(-1)
	}
	next := *index
	next.tree = c.tree.Copy()
	c.published.Store(&next)
	return true
}

// before returns the start of the span that key would lie in.
func (x *chainIndex) before(key spanKey) (start spanKey) {
	found := false
	x.tree.Descend(key, func(item spanKey) bool {
		start, found = item, true
		return false
	})
	if !found {
		start, _ = x.tree.Max() // the last span wraps around
	}
	return start
}

func keyOfHash(hash *denial.Hash) (key spanKey) {
	copy(key[:], hash[:])
	return key
}

func keyOfName(name, apex wire.Name) (key spanKey) {
	name.PutSortKey(key[:], apex)
	return key
}
