package store

import (
	"iter"
	"math/bits"
)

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
	return t.changes.at(p)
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
		if gone, ok := t.changes.runWith(count - 1); ok {
			count = gone.first
		}
		latest := t.changes.lastUpTo(p)
		if latest.node != nil && (count == 0 || t.compareEntry(count-1, &latest.position) < 0) {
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
		if t.changes != nil {
			t.changes.present.Ascend(change{position: p}, func(c change) bool {
				count, _ := t.search(&c.position)
				going = t.yieldBase(run{next, count}, yield) && yield(c.key, c.node)
				next = count
				return going
			})
		}
		if going {
			t.yieldBase(run{next, len(t.entries)}, yield)
		}
	}
}

// yieldBase yields those of some entries that no change replaces. It reports whether to go on.
func (t *table) yieldBase(entries run, yield func(sortKey, stored) bool) bool {
	if t.changes == nil {
		return t.yieldRun(entries, yield)
	}
	for part := range t.changes.uncovered(entries) {
		if !t.yieldRun(part, yield) {
			return false
		}
	}
	return true
}

func (t *table) yieldRun(entries run, yield func(sortKey, stored) bool) bool {
	for e, node := range t.arena.each(t.entries[entries.first:entries.end]) {
		if !yield(e.key, node) {
			return false
		}
	}
	return true
}

// fork gives t changes of its own, so that put leaves other versions alone.
func (t *table) fork() {
	if t.changes != nil {
		t.changes = t.changes.fork()
	}
}

// put is only for a table that no reader has seen since fork.
func (t *table) put(c change) {
	if t.changes == nil {
		t.changes = newChanges(len(t.entries))
	}
	count, had := t.search(&c.position)
	t.changes.gaps.set(count)
	if earlier, ok := t.changes.put(c); ok {
		had = earlier.node != nil
	} else if had {
		t.changes.cover(count - 1)
	}
	t.count += oneIf(c.node != nil) - oneIf(had)
}

// changed counts the positions at which the table lies over its base.
func (t *table) changed() int {
	if t.changes == nil {
		return 0
	}
	return t.changes.present.Len() + t.changes.absent.Len()
}

// changedAfter yields the changes that later versions have made.
func (t *table) changedAfter(version uint64) iter.Seq[change] {
	return func(yield func(change) bool) {
		if t.changes == nil {
			return
		}
		going := true
		visit := func(c change) bool {
			going = going && (c.version <= version || yield(c))
			return going
		}
		t.changes.present.Scan(visit)
		t.changes.absent.Scan(visit)
	}
}

func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}
