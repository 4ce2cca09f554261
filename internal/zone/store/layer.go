package store

import (
	"iter"
	"sync"
	"sync/atomic"

	"github.com/tidwall/btree"
)

// changesDegree keeps the nodes of a B-tree small, since each version copies a path of them.
const changesDegree = 8

// changes is the layer of one version over a table's base. What has gone is kept apart, so
// that a search passes any number of deleted neighbours in one step.
type changes struct {
	present *btree.BTreeG[change] // those that have a node
	absent  *btree.BTreeG[change]
	covered *btree.BTreeG[run] // the entries of the base that either of those replaces

	copying sync.Mutex // Copy writes to a tree, though nothing that readers look at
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

// run is the entries from first to before end. No two runs touch.
type run struct{ first, end int }

// marks is a set of bits that are never cleared. The versions over one base share it,
// so a mark says only that a reader must look among its own version's changes.
type marks []atomic.Uint64

func newMarks(size int) marks { return make(marks, size/64+1) }

func (m marks) size() int { return 64 * len(m) }

func (m marks) set(i int) { m[i/64].Or(1 << (i % 64)) }

func (m marks) has(i int) bool { return m[i/64].Load()&(1<<(i%64)) != 0 }

func newChanges(entries int) *changes {
	options := btree.Options{Degree: changesDegree, NoLocks: true}
	before := func(a, b change) bool { return a.compare(&b.position) < 0 }
	return &changes{
		present: btree.NewBTreeGOptions(before, options),
		absent:  btree.NewBTreeGOptions(before, options),
		covered: btree.NewBTreeGOptions(func(a, b run) bool { return a.first < b.first }, options),
		gaps:    newMarks(entries + 1),
	}
}

func (l *changes) fork() *changes {
	l.copying.Lock()
	defer l.copying.Unlock()
	return &changes{present: l.present.Copy(), absent: l.absent.Copy(), covered: l.covered.Copy(), gaps: l.gaps}
}

func (l *changes) at(p position) (change, bool) {
	if c, ok := l.present.Get(change{position: p}); ok {
		return c, true
	}
	return l.absent.Get(change{position: p})
}

// put returns the change that c replaces, if there is one.
func (l *changes) put(c change) (earlier change, replaces bool) {
	own, other := l.present, l.absent
	if c.node == nil {
		own, other = other, own
	}
	if earlier, replaces = own.Set(c); replaces {
		return earlier, true
	}
	return other.Delete(c)
}

// cover is for an entry that no run has.
func (l *changes) cover(entry int) {
	joined := run{entry, entry + 1}
	if before, ok := l.runWith(entry - 1); ok {
		joined.first = before.first
	}
	if after, ok := l.covered.Delete(run{first: entry + 1}); ok {
		joined.end = after.end
	}
	l.covered.Set(joined)
}

func (l *changes) runWith(entry int) (found run, ok bool) {
	l.covered.Descend(run{first: entry}, func(r run) bool {
		found = r
		return false
	})
	return found, found.first <= entry && entry < found.end
}

// uncovered yields the parts of whole that no run has.
func (l *changes) uncovered(whole run) iter.Seq[run] {
	return func(yield func(run) bool) {
		next, going := whole.first, true
		if r, ok := l.runWith(next); ok {
			next = r.end
		}
		l.covered.Ascend(run{first: next}, func(r run) bool {
			if r.first >= whole.end {
				return false
			}
			going = yield(run{next, r.first})
			next = r.end
			return going
		})
		if going && next < whole.end {
			yield(run{next, whole.end})
		}
	}
}

// lastUpTo returns the last change with a node that is not after p.
func (l *changes) lastUpTo(p position) (found change) {
	l.present.Descend(change{position: p}, func(c change) bool {
		found = c
		return false
	})
	return found
}
