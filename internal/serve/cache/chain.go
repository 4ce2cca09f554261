package cache

import (
	"bytes"
	"encoding/binary"
	"sync"
	"sync/atomic"

	"github.com/tidwall/btree"

	"viewmerge/internal/dns/denial"
)

const (
	// What a slot of the hash index and a key of the name tree count against the
	// cache's size, in octets. Both are doubled for the garbage that the collector
	// allows. A name's is for a tree that is two thirds full.
	hashSlotCost, nameKeyCost = 16, 128

	treeDegree = 32
	// maxEncloserDepth bounds the hashes for one name.
	maxEncloserDepth = 6
)

// spanKey is the start of a span: the first octets of an NSEC3 hash, or of a
// name's sort key. Spans that share a key cost each other a miss, no more,
// since the span itself is always checked.
type spanKey [32]byte

const hashKeySize = 8

// hashKey is never zero, which marks an empty slot of a hashOrder.
func hashKey(hash *denial.Hash) uint64 { return hash.Prefix() | 1 }

func (k *spanKey) setHash(key uint64) { binary.BigEndian.PutUint64(k[:], key) }

func (k *spanKey) hash() uint64 { return binary.BigEndian.Uint64(k[:]) }

// id is the part of a key that is in use.
func (k *spanKey) id(hashed bool) []byte {
	if hashed {
		return k[:hashKeySize]
	}
	return k[:]
}

// Chain orders the spans that have been learned from one secure view. Readers
// take no lock.
type Chain struct {
	published atomic.Pointer[chainIndex]

	mu      sync.Mutex
	cache   *Cache
	working chainIndex
	cost    int64
}

// chainIndex holds spans of one kind. Readers get an immutable copy of the tree.
type chainIndex struct {
	generation uint64
	hashed     bool
	params     denial.Params
	hashes     *hashOrder
	apex       *apexPart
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
	c.cache = nil
	c.working = chainIndex{}
	c.cost = 0
	c.published.Store(nil)
}

func (x *chainIndex) isFor(generation uint64, span *denial.Span) bool {
	return x != nil && x.generation == generation && x.hashed == span.Hashed && x.params.Equal(span.Params)
}

// add indexes a span, and reports whether it is now indexed.
func (c *Chain) add(cache *Cache, generation uint64, span *denial.Span, key *spanKey) bool {
	if index := c.published.Load(); index.isFor(generation, span) && index.has(key) {
		return true
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	x := &c.working
	if x.generation < generation || c.cache != cache {
		c.release()
		c.cache = cache
		*x = chainIndex{
			generation: generation, hashed: span.Hashed,
			params: denial.Params{Salt: bytes.Clone(span.Params.Salt), Iterations: span.Params.Iterations},
			hashes: newHashOrder(firstHomes), names: btree.NewMap[string, struct{}](treeDegree),
		}
		c.publish()
	}
	switch room := cache.spanRoom.Load(); {
	case !x.isFor(generation, span):
		return false
	case !x.hashed:
		if room < nameKeyCost {
			return false
		}
		x.names.Set(string(key[:]), struct{}{})
		c.publish()
		return true
	case x.hashes.crowded():
		if room < int64(hashSlotCost*x.hashes.homes()) {
			return false
		}
		x.hashes = x.hashes.doubled()
		c.publish()
	}
	return x.hashes.add(key.hash())
}

func (c *Chain) publish() {
	next := c.working
	next.names = next.names.Copy()
	cost := int64(hashSlotCost*next.hashes.homes() + nameKeyCost*next.names.Len())
	c.cache.spanRoom.Add(c.cost - cost)
	c.cost = cost
	c.published.Store(&next)
}

func (x *chainIndex) has(key *spanKey) bool {
	if x.hashed {
		return x.hashes.atOrBefore(key.hash()) == key.hash()
	}
	_, found := x.names.Get(string(key[:]))
	return found
}

// nameAtOrBefore moves key back to the start of the span that it would lie in.
func (x *chainIndex) nameAtOrBefore(key *spanKey) {
	start := ""
	x.names.Descend(string(key[:]), func(item string, _ struct{}) bool {
		start = item
		return false
	})
	if start == "" {
		start, _, _ = x.names.Max() // the last span wraps around
	}
	copy(key[:], start)
}
