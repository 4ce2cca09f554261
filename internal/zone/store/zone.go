// Package store holds a whole zone in memory, compactly and in canonical order,
// and answers queries from it as an authoritative server does.
//
// A Builder makes a zone, and an Editor makes its next version. The versions share
// a compact base, and each has a small layer of changes over it. A Folder makes a
// new base when that layer has grown.
package store

import (
	"iter"
	"slices"
	"sync"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/wire"
)

// Zone is one version of a zone. It is immutable, and safe for concurrent use.
type Zone struct {
	apex wire.Name
	top  Node // at the apex

	names table // in canonical order; the apex is first
	nsec  table // those of them that own a signed NSEC
	nsec3 table // the chain that is in use, by hash
	stray table // other NSEC3 nodes

	index        index // of the base of names
	changedNames marks // by hash; nil while names has no changes
	params       *denial.Params
	denial       *apexDenial

	version uint64 // counts the edits that led here
	tally
}

// tally is what a zone knows of itself without a walk.
type tally struct {
	size         int64
	delegations  int
	secured      int // those with a DS
	taggedNSECs  int // Opt-In
	taggedNSEC3s int // Opt-Out
	longestTTL   uint32
}

// newZone takes sorted entries, the first of which has passed checkTop.
func newZone(a *arena, names, hashed []entry) *Zone {
	z := &Zone{top: a.at(names[0].ref).node(), names: newTable(a, names)}
	z.apex = slices.Clone(z.top.Owner)
	z.params, _ = checkTop(z.top, z.apex)
	var indexing sync.WaitGroup
	indexing.Go(func() { z.index = newIndex(a, names) })
	z.takeNames(a, names)
	z.takeHashed(a, hashed)
	indexing.Wait()
	z.denial = newApexDenial(z)
	return z
}

func (z *Zone) takeNames(a *arena, names []entry) {
	var nsec []entry
	var placer placer
	for e, node := range a.each(names) {
		p := placer.place(node.node())
		z.size += int64(node.size())
		z.delegations += oneIf(p.Role == Cut)
		z.secured += oneIf(p.Secure())
		z.noteTTLs(p.Node)
		if p.isLink() {
			nsec = append(nsec, e)
			z.taggedNSECs += oneIf(isTagged(p.Node, wire.TypeNSEC))
		}
	}
	z.nsec = newTable(a, nsec)
}

func (z *Zone) takeHashed(a *arena, hashed []entry) {
	var chain, stray []entry
	for e, node := range a.each(hashed) {
		z.size += int64(node.size())
		if p, ok := z.chainPosition(node.node()); ok {
			chain = append(chain, entry{p.key, e.ref})
			z.taggedNSEC3s += oneIf(isTagged(node.node(), wire.TypeNSEC3))
		} else {
			stray = append(stray, entry{keyOf(node.owner(), z.apex), e.ref})
		}
	}
	sortOnTwoCores(chain, a.order)
	sortOnTwoCores(stray, a.order)
	z.nsec3 = newHashTable(a, chain)
	z.stray = newTable(a, stray)
}

func (z *Zone) noteTTLs(n Node) {
	for r := range n.Records() {
		if r.TTL > z.longestTTL || r.Type == wire.TypeSOA {
			z.longestTTL = max(z.longestTTL, UnsignedTTL(&r, z.apex))
		}
	}
}

// Apex is the zone's name, in lower case.
func (z *Zone) Apex() wire.Name { return z.apex }

// Top is the node at the apex.
func (z *Zone) Top() Node { return z.top }

// SOA is the zone's SOA record.
func (z *Zone) SOA() wire.Record {
	soa, _ := z.top.First(wire.TypeSOA)
	return soa
}

// Serial is the serial of the zone's SOA.
func (z *Zone) Serial() uint32 {
	soa := z.SOA()
	return soa.Serial()
}

// Len counts the names that own records, NSEC3 owners excepted.
func (z *Zone) Len() int { return z.names.count }

// Size is the octets that the zone's names and records take, without the tables that find them.
func (z *Zone) Size() int64 { return z.size }

// Delegations counts the zone's cuts.
func (z *Zone) Delegations() int { return z.delegations }

// Secured counts the cuts that have a DS.
func (z *Zone) Secured() int { return z.secured }

// Find returns the node at name, and whether the name exists. An empty
// non-terminal exists, and has no records.
func (z *Zone) Find(name wire.Name) (Node, bool) {
	node, exists := z.find(name)
	if node == nil {
		return Node{Owner: name}, exists
	}
	return node.node(), true
}

func (z *Zone) find(name wire.Name) (node stored, exists bool) {
	if !name.Within(z.apex) {
		return nil, false
	}
	var buf [wire.MaxNameSize]byte
	lower := wire.AppendLower(buf[:0], name)
	hash := hashName(lower)
	if z.changedNames != nil && z.changedNames.has(scale(hash, z.changedNames.size())) {
		if c, ok := z.names.changeAt(z.positionOf(name)); ok {
			return c.node, c.node != nil || c.below > 0
		}
	}
	return z.index.find(hash, lower)
}

// Within yields the nodes at and below name, in canonical order.
func (z *Zone) Within(name wire.Name) iter.Seq[Node] {
	return func(yield func(Node) bool) {
		for _, node := range z.names.from(z.positionOf(name)) {
			if !node.owner().Within(name) || !yield(node.node()) {
				return
			}
		}
	}
}

// NameAt returns a name that owns records. Counting place up meets every such name,
// and 0 is the apex of a zone that has had no change.
func (z *Zone) NameAt(place uint64) wire.Name {
	t := &z.names
	places := len(t.entries)
	if t.changes != nil {
		places += t.changes.present.Len()
	}
	i := int(place % uint64(places))
	var p position
	if i < len(t.entries) {
		p = position{t.entries[i].key, t.arena.at(t.entries[i].ref).owner()}
	} else {
		c, _ := t.changes.present.GetAt(i - len(t.entries))
		p = c.position
	}
	node, _ := t.atOrBefore(p)
	return slices.Clone(node.owner())
}

// Records yields every record of the zone, the SOA first.
func (z *Zone) Records() iter.Seq[wire.Record] {
	return func(yield func(wire.Record) bool) {
		if !yield(z.SOA()) {
			return
		}
		for node := range z.allNodes() {
			for r := range node.node().Records() {
				if r.Type != wire.TypeSOA && !yield(r) {
					return
				}
			}
		}
	}
}

// RecordsAsGiven yields every record with the TTL that it came with, not its RRset's
// lowest. A Builder makes of them a zone that takes changes just as z does.
func (z *Zone) RecordsAsGiven() iter.Seq[wire.Record] {
	return func(yield func(wire.Record) bool) {
		var records []wire.Record
		for node := range z.allNodes() {
			records = node.appendAsGiven(records[:0])
			for _, r := range records {
				if !yield(r) {
					return
				}
			}
		}
	}
}

// RecordsInOrder is RecordsAsGiven with all owners in canonical order, those of NSEC3 records too.
func (z *Zone) RecordsInOrder() iter.Seq[wire.Record] {
	return func(yield func(wire.Record) bool) {
		var records []wire.Record
		for named, hashed := range sideBySide(nodesOf(&z.names), z.hashedNodes()) {
			records = hashed.appendAsGiven(named.appendAsGiven(records[:0]))
			for _, r := range records {
				if !yield(r) {
					return
				}
			}
		}
	}
}

func (z *Zone) allNodes() iter.Seq[stored] {
	return func(yield func(stored) bool) {
		for _, t := range []*table{&z.names, &z.nsec3, &z.stray} {
			for _, node := range t.all() {
				if !yield(node) {
					return
				}
			}
		}
	}
}
