package store

import "bytes"

const (
	// A zone is folded when its changes are this share of its nodes, or else minRoom.
	// So each change pays for copying at most this many nodes.
	foldShare = 32
	minRoom   = 1024
	// marksPerChange keeps all but a few look-ups of unchanged names away from the changes.
	marksPerChange = 32
)

func (z *Zone) roomForChanges() int {
	return max(minRoom, (len(z.names.entries)+len(z.nsec3.entries)+len(z.stray.entries))/foldShare)
}

func (z *Zone) isCrowded() bool {
	changed := 0
	for _, t := range z.tables() {
		changed += t.changed()
	}
	return changed > z.roomForChanges()
}

// Fold returns the same version on a base of its own, with no changes over it.
func (z *Zone) Fold() *Zone {
	a := new(arena)
	appendCopies := func(entries []entry, t *table) []entry {
		for key, node := range t.all() {
			entries = append(entries, entry{key, a.add(node)})
		}
		return entries
	}
	names := appendCopies(make([]entry, 0, z.names.count), &z.names)
	hashed := appendCopies(appendCopies(nil, &z.nsec3), &z.stray)
	folded := newZone(a, names, hashed)
	folded.version = z.version
	return folded
}

// movedTo returns z on the base of folded, which is an earlier version of it.
func (z *Zone) movedTo(folded *Zone) *Zone {
	next := folded.fork()
	next.version = z.version
	next.tally = z.tally
	for i, t := range z.tables() {
		for c := range t.changedAfter(folded.version) {
			// A change may point into the old base, and would keep its memory alive.
			c.owner = bytes.Clone(c.owner)
			c.node = bytes.Clone(c.node[:c.node.size()])
			next.put(next.tables()[i], c)
		}
	}
	next.top, _ = next.Find(next.apex)
	next.denial = newApexDenial(next)
	return next
}

// Folder keeps the memory of a changing zone from growing. It folds in the background,
// so that no change waits for it. The zero value is ready, and is for one goroutine.
type Folder struct {
	base   *arena // of the version that is being folded
	folded chan *Zone
}

// Tidy returns z, or the same version on a new base. Each z must come from the last
// result by edits, or be a zone that was built afresh.
func (f *Folder) Tidy(z *Zone) *Zone {
	select {
	case folded := <-f.folded:
		if z.names.arena == f.base {
			z = z.movedTo(folded)
		}
		*f = Folder{}
	default:
	}
	if f.folded == nil && z.isCrowded() {
		result := make(chan *Zone, 1)
		*f = Folder{base: z.names.arena, folded: result}
		go func(from *Zone) { result <- from.Fold() }(z)
	}
	return z
}

// Close waits for a fold that is under way, and drops it.
func (f *Folder) Close() {
	if f.folded != nil {
		<-f.folded
	}
	*f = Folder{}
}
