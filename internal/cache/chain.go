package cache

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"sync"
	"sync/atomic"

	"github.com/tidwall/btree"

	"viewmerge/internal/denial"
	"viewmerge/internal/wire"
)

const (
	// What a key costs in a tree that is two thirds full, doubled for the garbage
	// that the collector allows.
	hashKeyCost, nameKeyCost = 32, 128

	treeDegree = 32
	// maxEncloserDepth bounds the hashes for one name.
	maxEncloserDepth = 6
)

// spanKey is the start of a span: the first octets of an NSEC3 hash, or of a
// name's sort key. Spans that share a key cost each other a miss, no more,
// since the span itself is always checked.
type spanKey [32]byte

func keyOfHash(hash *denial.Hash) (key spanKey) {
	copy(key[:8], hash[:])
	return key
}

func keyOfName(name, apex wire.Name) (key spanKey) {
	name.PutSortKey(key[:], apex)
	return key
}

// Chain orders the spans that have been learned from one secure view. Readers
// use an immutable copy of its index, and take no lock.
type Chain struct {
	published atomic.Pointer[chainIndex]

	mu      sync.Mutex
	cache   *Cache
	working chainIndex
	cost    int64
}

// chainIndex has a tree for each kind of span, so that hashes compare as integers.
type chainIndex struct {
	generation uint64
	hashed     bool
	params     denial.Params
	hashes     *btree.Map[uint64, struct{}]
	names      *btree.Map[string, struct{}]
}

// Release gives the chain's room back to the cache.
func (c *Chain) Release() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.release()
}

func (c *Chain) release() {
	if c.cache != nil {
		c.cache.spanRoom.Add(c.cost)
	}
	c.cache, c.working, c.cost = nil, chainIndex{}, 0
	c.published.Store(nil)
}

func (x *chainIndex) isFor(generation uint64, span *denial.Span) bool {
	return x != nil && x.generation == generation && x.hashed == span.Hashed && x.params.Equal(span.Params)
}

// add indexes a span, and reports whether it is now indexed.
func (c *Chain) add(cache *Cache, generation uint64, span *denial.Span, key spanKey) bool {
	if index := c.published.Load(); index.isFor(generation, span) && index.before(key) == key {
		return true
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	x := &c.working
	if x.generation < generation || c.cache != cache {
		c.release()
		c.cache, *x = cache, chainIndex{
			generation: generation, hashed: span.Hashed,
			params: denial.Params{Salt: bytes.Clone(span.Params.Salt), Iterations: span.Params.Iterations},
			hashes: btree.NewMap[uint64, struct{}](treeDegree), names: btree.NewMap[string, struct{}](treeDegree),
		}
	}
	if !x.isFor(generation, span) || cache.spanRoom.Load() <= 0 {
		return false
	}
	next := *x
	if x.hashed {
		x.hashes.Set(binary.BigEndian.Uint64(key[:]), struct{}{})
		next.hashes = x.hashes.Copy()
	} else {
		x.names.Set(string(key[:]), struct{}{})
		next.names = x.names.Copy()
	}
	cost := int64(hashKeyCost*x.hashes.Len() + nameKeyCost*x.names.Len())
	cache.spanRoom.Add(c.cost - cost)
	c.cost = cost
	c.published.Store(&next)
	return true
}

// before returns the start of the span that key would lie in.
func (x *chainIndex) before(key spanKey) (start spanKey) {
	if x.hashed {
		binary.BigEndian.PutUint64(start[:], atOrBefore(x.hashes, binary.BigEndian.Uint64(key[:])))
	} else {
		copy(start[:], atOrBefore(x.names, string(key[:])))
	}
	return start
}

func atOrBefore[K cmp.Ordered](tree *btree.Map[K, struct{}], key K) (start K) {
	found := false
	tree.Descend(key, func(item K, _ struct{}) bool {
		start, found = item, true
		return false
	})
	if !found {
		start, _, _ = tree.Max() // the last span wraps around
	}
	return start
}
