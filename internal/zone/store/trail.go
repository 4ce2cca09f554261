package store

import (
	"bytes"
	"iter"
	"slices"

	"viewmerge/internal/dns/wire"
)

// maxTrail is how many nodes a Trail remembers. Past that, it has the zones compared whole.
const maxTrail = 1 << 18

// Trail remembers which nodes a series of changes has edited, so that they can be made
// into one. The zero value is empty.
type Trail struct {
	edited map[draftKey]bool
	broken bool
}

// Add extends the trail. A nil change stands for one that is not known.
func (t *Trail) Add(c *Change) {
	if c == nil {
		*t = Trail{broken: true}
		return
	}
	for _, n := range c.nodes {
		t.note(draftKey{string(n.owner), n.hashed})
	}
}

// Join extends the trail by a later one.
func (t *Trail) Join(later *Trail) {
	if later.broken {
		t.Add(nil)
	}
	for key := range later.edited {
		t.note(key)
	}
}

func (t *Trail) note(key draftKey) {
	switch {
	case t.broken:
	case len(t.edited) >= maxTrail:
		t.Add(nil)
	case t.edited == nil:
		t.edited = map[draftKey]bool{key: true}
	default:
		t.edited[key] = true
	}
}

// Between returns the change from one version on the trail to another.
func (t *Trail) Between(from, to *Zone) *Change {
	if t.broken {
		return Compare(from, to)
	}
	c := &Change{From: from, To: to}
	for key := range t.edited {
		owner := wire.Name(key.owner)
		c.noteIfDifferent(from.nodeAt(owner, key.hashed), to.nodeAt(owner, key.hashed), key.hashed)
	}
	c.sortNodes()
	c.findAffected()
	return c
}

// Compare returns the change between any two versions of one zone. It looks at every node.
func Compare(from, to *Zone) *Change {
	c := &Change{From: from, To: to}
	if from == to {
		return c
	}
	for before, after := range sideBySide(nodesOf(&from.names), nodesOf(&to.names)) {
		c.noteIfDifferent(before, after, false)
	}
	for before, after := range sideBySide(from.hashedNodes(), to.hashedNodes()) {
		c.noteIfDifferent(before, after, true)
	}
	c.sortNodes()
	c.findAffected()
	return c
}

func (c *Change) noteIfDifferent(before, after stored, hashed bool) {
	if bytes.Equal(before[:before.size()], after[:after.size()]) {
		return
	}
	n := nodeChange{owner: after.node().Owner, hashed: hashed, before: before, after: after}
	if after == nil {
		n.owner = before.owner()
	}
	c.nodes = append(c.nodes, n)
}

func (c *Change) sortNodes() {
	slices.SortFunc(c.nodes, func(a, b nodeChange) int { return a.owner.Compare(b.owner) })
}

func nodesOf(t *table) iter.Seq[stored] {
	return func(yield func(stored) bool) {
		for _, node := range t.all() {
			if !yield(node) {
				return
			}
		}
	}
}

// hashedNodes yields the owners of NSEC3 records in canonical order, which their hashes follow.
func (z *Zone) hashedNodes() iter.Seq[stored] {
	return func(yield func(stored) bool) {
		for link, stray := range sideBySide(nodesOf(&z.nsec3), nodesOf(&z.stray)) {
			if link == nil {
				link = stray
			}
			if !yield(link) {
				return
			}
		}
	}
}

// sideBySide pairs the nodes of two series in canonical order. A name that one of them lacks has nil there.
func sideBySide(left, right iter.Seq[stored]) iter.Seq2[stored, stored] {
	return func(yield func(stored, stored) bool) {
		next, stop := iter.Pull(right)
		defer stop()
		waiting, _ := next()
		for node := range left {
			for waiting != nil && !bytes.Equal(waiting.owner(), node.owner()) && waiting.owner().Compare(node.owner()) < 0 {
				if !yield(nil, waiting) {
					return
				}
				waiting, _ = next()
			}
			var partner stored
			if waiting != nil && bytes.Equal(waiting.owner(), node.owner()) {
				partner = waiting
				waiting, _ = next()
			}
			if !yield(node, partner) {
				return
			}
		}
		for waiting != nil && yield(nil, waiting) {
			waiting, _ = next()
		}
	}
}
