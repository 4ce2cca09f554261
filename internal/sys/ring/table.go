package ring

import (
	"hash/maphash"
	"math"
	"runtime"
	"slices"
)

// Table maps octets to octets in a fixed amount of memory. New entries push out
// those that have gone unread for longest. It is safe for concurrent use.
type Table struct {
	ring Ring
	seed maphash.Seed
}

// NewTable makes a table of size octets, which must be at least a megabyte.
func NewTable(size int) (*Table, error) {
	t := &Table{seed: maphash.MakeSeed()}
	memory, err := Allocate(t, size/8)
	if err != nil {
		return nil, err
	}
	t.ring.Init(memory, math.MaxUint16)
	return t, nil
}

// Get returns the value that was put for id in this generation. It lies in buffer,
// which Get empties and may grow.
func (t *Table) Get(buffer *[]byte, generation uint64, id []byte) (value []byte, ok bool) {
	defer runtime.KeepAlive(t)
	k := Key{Hash: maphash.Bytes(t.seed, id), Scope: generation, ID: id}
	var e Entry
	*buffer = (*buffer)[:0]
	if !t.ring.Get(buffer, &k, &e) {
		return nil, false
	}
	if e.Aging {
		t.ring.Put(&k, &e, false) // what is in use stays
	}
	return e.Content[len(id):], true
}

// Put replaces the value for id. It reports false if both together are too large:
// 64 kB, or a 34th of the table.
func (t *Table) Put(generation uint64, id, value []byte) bool {
	defer runtime.KeepAlive(t)
	k := Key{Hash: maphash.Bytes(t.seed, id), Scope: generation, ID: id}
	return t.ring.Put(&k, &Entry{Content: slices.Concat(id, value)}, true)
}
