package store

import (
	"hash/maphash"
	"iter"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/prefetch"
)

// The seed is random, so nobody can register names that collide.
var seed = maphash.MakeSeed()

// hashName needs a name in lower case.
func hashName(name wire.Name) uint64 { return maphash.Bytes(seed, name) }

// index finds the names of a base by hash, empty non-terminals among them. It holds
// no pointer, and no name: a slot leads to a node, and says how much of its owner is meant.
type index struct {
	arena *arena
	slots []slot // with linear probing; at least a quarter stay empty
}

// slot is some bits of a name's hash, the name's size, and a ref. 0 is an empty slot.
type slot uint64

func tagOf(hash uint64, nameSize int) slot { return slot(hash<<8|uint64(nameSize)) << refBits }

func (s slot) ref() ref { return ref(s % (1 << refBits)) }

func (s slot) tag() slot { return s - slot(s.ref()) }

// namesUpTo yields name, and those of its ancestors that are not above or at previous
// too. In canonical order that gives each name of a zone once.
func namesUpTo(name, previous wire.Name) iter.Seq[wire.Name] {
	return func(yield func(wire.Name) bool) {
		for yield(name) && previous != nil {
			name = name.Parent()
			if previous.Within(name) {
				return
			}
		}
	}
}

// newIndex guesses that there are few empty non-terminals, since counting them takes a walk.
func newIndex(a *arena, entries []entry) index {
	room := len(entries) + len(entries)/8
	x, names := fillIndex(a, entries, room)
	if names > room {
		x, _ = fillIndex(a, entries, names)
	}
	return x
}

// fillIndex counts all names, and leaves out those that there is no room for.
func fillIndex(a *arena, entries []entry, room int) (x index, names int) {
	x = index{arena: a, slots: make([]slot, room+room/3+1)}
	// Each slot is fetched some time before it is filled.
	var waiting [16]struct {
		home int
		slot slot
	}
	var previous wire.Name
	for e, node := range a.each(entries) {
		for name := range namesUpTo(node.owner(), previous) {
			names++
			if names > room {
				continue
			}
			w := &waiting[names%len(waiting)]
			x.fill(w.home, w.slot)
			hash := hashName(name)
			w.home = x.home(hash)
			w.slot = tagOf(hash, len(name)) | slot(e.ref)
			prefetch.Lines([]uintptr{x.line(hash)})
		}
		previous = node.owner()
	}
	for _, w := range waiting {
		x.fill(w.home, w.slot)
	}
	return x, names
}

func (x *index) home(hash uint64) int { return scale(hash, len(x.slots)) }

func (x *index) line(hash uint64) uintptr { return prefetch.Address(&x.slots[x.home(hash)]) }

func (x *index) after(i int) int {
	if i+1 == len(x.slots) {
		return 0
	}
	return i + 1
}

func (x *index) fill(i int, s slot) {
	for s != 0 && x.slots[i] != 0 {
		i = x.after(i)
	}
	x.slots[i] |= s
}

// candidates yields the nodes whose slots fit a name.
func (x *index) candidates(hash uint64, nameSize int) iter.Seq[ref] {
	return func(yield func(ref) bool) {
		tag := tagOf(hash, nameSize)
		for i := x.home(hash); x.slots[i] != 0; i = x.after(i) {
			if x.slots[i].tag() == tag && !yield(x.slots[i].ref()) {
				return
			}
		}
	}
}

// find takes a name in lower case. An empty non-terminal exists, and has no node.
func (x *index) find(hash uint64, name wire.Name) (node stored, exists bool) {
	for at := range x.candidates(hash, len(name)) {
		node := x.arena.at(at)
		switch owner := node.owner(); {
		case string(owner[len(owner)-len(name):]) != string(name):
		case len(owner) == len(name):
			return node, true
		default:
			return nil, true
		}
	}
	return nil, false
}
