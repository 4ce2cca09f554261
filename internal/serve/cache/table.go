package cache

import (
	"hash/maphash"
	"math"
	"runtime"
	"slices"
)

// Table maps octets to octets in a fixed amount of memory. New entries push out
// those that have gone unread for longest. It is safe for concurrent use.
type Table struct {
	ring ring
	seed maphash.Seed
}

// NewTable makes a table of size octets, which must be at least a megabyte.
func NewTable(size int) (*Table, error) {
	t := &Table{seed: maphash.MakeSeed()}
	memory, err := allocate(t, size/8)
	if err != nil {
		return nil, err
	}
	t.ring.init(memory, math.MaxUint16)
	return t, nil
}

// Get returns the value that was put for id in this generation. It lies in buffer,
// which Get empties and may grow.
func (t *Table) Get(buffer *[]byte, generation uint64, id []byte) (value []byte, ok bool) {
	defer runtime.KeepAlive(t)
	k := key{hash: maphash.Bytes(t.seed, id), scope: generation, id: id}
	var e entry
	*buffer = (*buffer)[:0]
	if !t.ring.get(buffer, &k, &e) {
		return nil, false
	}
	if e.aging {
		t.ring.put(&k, &e, false) // what is in use stays
	}
	return e.content[len(id):], true
}

// Put replaces the value for id. It reports false if both together are too large:
// 64 kB, or a 34th of the table.
func (t *Table) Put(generation uint64, id, value []byte) bool {
	defer runtime.KeepAlive(t)
	k := key{hash: maphash.Bytes(t.seed, id), scope: generation, id: id}
	return t.ring.put(&k, &entry{content: slices.Concat(id, value)}, true)
}
