package store

import (
	"iter"
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/tidwall/btree"
)

// changesDegree keeps the nodes of the B-tree small, since each version copies a path of them.
const changesDegree = 8

// table is an ordered set of nodes: a compact base that all versions of a zone share,
// and over it this version's changes.
type table struct {
	arena   *arena
	entries []entry
	// If the keys are hashes, starts[n] counts the entries whose key is in the n-th
	// equal part of all keys, or before it.
	starts []uint32

	changes *changes // nil if there are none
	count   int      // of the nodes, with the changes
}

// entry keeps the start of a node's sort key at hand, so that a search rarely
// leaves the table.
type entry struct {
	key sortKey
	ref ref
}

type changes struct {
	*btree.BTreeG[change]
	copying sync.Mutex // Copy writes to the tree, though nothing that readers look at
	// gaps has mark i if some version has changed entry i-1, or what lies between it and entry i.
	gaps marks
}

// change replaces what the base has at one position.
type change struct {
	position
	node    stored // nil if there is none
	below   int    // how many names below it own records; only in the table of names
	version uint64 // that made it
}

// marks is a set of bits that are never cleared. The versions over one base share it,
// so a mark says only that a reader must look among its own version's changes.
type marks []atomic.Uint64

func newMarks(size int) marks { return make(marks, size/64+1) }

func (m marks) size() int { return 64 * len(m) }

func (m marks) set(i int) { m[i/64].Or(1 << (i % 64)) }

func (m marks) has(i int) bool { return m[i/64].Load()&(1<<(i%64)) != 0 }

// scale maps a hash evenly to the numbers below size, and keeps its order.
func scale(hash uint64, size int) int {
	scaled, _ := bits.Mul64(hash, uint64(size))
	return int(scaled)
}

func newTable(a *arena, entries []entry) table {
	return table{arena: a, entries: entries, count: len(entries)}
}

// newHashTable is newTable for keys that are spread evenly, which it finds without a search.
func newHashTable(a *arena, entries []entry) table {
	t := newTable(a, entries)
	parts := len(entries) + 1
	t.starts = make([]uint32, parts+1)
	for _, e := range entries {
		t.starts[scale(e.key.high, parts)+1]++
	}
	for part := range parts {
		t.starts[part+1] += t.starts[part]
	}
	return t
}

// part is the place in t.starts for a key.
func (t *table) part(key sortKey) int { return scale(key.high, len(t.starts)-1) }

func (t *table) compareEntry(i int, p *position) int {
	e := &t.entries[i]
	if order := e.key.compare(p.key); order != 0 {
		return order
	}
	own := position{e.key, t.arena.at(e.ref).owner()}
	return own.compare(p)
}

// search counts the entries of the base that are at or before p.
func (t *table) search(p *position) (count int, found bool) {
	low, high := 0, len(t.entries)
	if t.starts != nil {
		part := t.part(p.key)
		low, high = int(t.starts[part]), int(t.starts[part+1])
	}
	for low < high {
		middle := int(uint(low+high) >> 1)
		switch order := t.compareEntry(middle, p); {
		case order == 0:
			return middle + 1, true
		case order < 0:
			low = middle + 1
		default:
			high = middle
		}
	}
	return low, false
}

func (t *table) changeAt(p position) (change, bool) {
	if t.changes == nil {
		return change{}, false
	}
	return t.changes.Get(change{position: p})
}

func (t *table) get(p position) stored {
	if c, ok := t.changeAt(p); ok {
		return c.node
	}
	if count, found := t.search(&p); found {
		return t.arena.at(t.entries[count-1].ref)
	}
	return nil
}

// atOrBefore returns the last node that is not after p, with its key. The table is a
// ring, so only an empty one gives nil.
func (t *table) atOrBefore(p position) (stored, sortKey) {
	if t.count == 0 {
		return nil, sortKey{}
	}
	count, _ := t.search(&p)
	if t.changes != nil && t.changes.gaps.has(count) {
		var latest change
		t.changes.Descend(change{position: p}, func(c change) bool {
			order := -1
			if count > 0 {
				order = t.compareEntry(count-1, &c.position)
			}
			if order > 0 {
				return false
			}
			if order == 0 {
				count--
			}
			latest = c
			return c.node == nil
		})
		if latest.node != nil {
			return latest.node, latest.key
		}
	}
	if count == 0 {
		return t.atOrBefore(endOfTable)
	}
	e := &t.entries[count-1]
	return t.arena.at(e.ref), e.key
}

// all yields the nodes in order, with their keys.
func (t *table) all() iter.Seq2[sortKey, stored] { return t.from(position{owner: []byte{0}}) }

// from is all for the nodes at or after p.
func (t *table) from(p position) iter.Seq2[sortKey, stored] {
	return func(yield func(sortKey, stored) bool) {
		next, found := t.search(&p)
		if found {
			next--
		}
		going := true
		yieldBase := func(end int) {
			for e, node := range t.arena.each(t.entries[next:end]) {
				going = yield(e.key, node)
				if !going {
					return
				}
			}
		}
		if t.changes != nil {
			t.changes.Ascend(change{position: p}, func(c change) bool {
				count, replaces := t.search(&c.position)
				if replaces {
					yieldBase(count - 1)
				} else {
					yieldBase(count)
				}
				next = count
				going = going && (c.node == nil || yield(c.key, c.node))
				return going
			})
		}
		if going {
			yieldBase(len(t.entries))
		}
	}
}

// fork gives t changes of its own, so that put leaves other versions alone.
func (t *table) fork() {
	if old := t.changes; old != nil {
		old.copying.Lock()
		defer old.copying.Unlock()
		t.changes = &changes{BTreeG: old.Copy(), gaps: old.gaps}
	}
}

// put is only for a table that no reader has seen since fork.
func (t *table) put(c change) {
	if t.changes == nil {
		before := func(a, b change) bool { return a.compare(&b.position) < 0 }
		tree := btree.NewBTreeGOptions(before, btree.Options{Degree: changesDegree, NoLocks: true})
		t.changes = &changes{BTreeG: tree, gaps: newMarks(len(t.entries) + 1)}
	}
	count, had := t.search(&c.position)
	t.changes.gaps.set(count)
	if earlier, ok := t.changes.Set(c); ok {
		had = earlier.node != nil
	}
	t.count += oneIf(c.node != nil) - oneIf(had)
}

// changed counts the positions at which the table lies over its base.
func (t *table) changed() int {
	if t.changes == nil {
		return 0
	}
	return t.changes.Len()
}

// changedAfter yields the changes that later versions have made.
func (t *table) changedAfter(version uint64) iter.Seq[change] {
	return func(yield func(change) bool) {
		if t.changes != nil {
			t.changes.Scan(func(c change) bool { return c.version <= version || yield(c) })
		}
	}
}

func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}
