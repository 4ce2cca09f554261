// Package store holds a whole zone in memory, compactly and in canonical order,
// and answers queries from it as an authoritative server does.
package store

import (
	"encoding/binary"
	"iter"
	"slices"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/wire"
)

// Zone is immutable, and safe for concurrent use.
type Zone struct {
	apex   wire.Name
	store  arena
	nodes  []entry // in canonical order; the apex is first
	nsec   []int32 // the nodes that own an NSEC
	nsec3  []hashedEntry
	params denial.Params
	stray  []ref // NSEC3 nodes of no active chain

	longestTTL uint32
}

// entry keeps the start of a node's sort key at hand, so that a search rarely
// leaves the index.
type entry struct {
	key sortKey
	ref ref
}

type sortKey struct{ high, low uint64 }

type hashedEntry struct {
	hash denial.Hash
	ref  ref
}

// Apex is the zone's name, in lower case.
func (z *Zone) Apex() wire.Name { return z.apex }

// SOA is the zone's SOA record.
func (z *Zone) SOA() wire.Record {
	soa, _ := z.At(0).First(wire.TypeSOA)
	return soa
}

// Serial is the serial of the zone's SOA.
func (z *Zone) Serial() uint32 {
	soa := z.SOA()
	return soa.Serial()
}

// Len counts the names that own records, NSEC3 owners excepted.
func (z *Zone) Len() int { return len(z.nodes) }

// At returns a node by its place in canonical order.
func (z *Zone) At(i int) Node { return z.store.node(z.nodes[i].ref) }

// Search returns the place of name, or where it would stand.
func (z *Zone) Search(name wire.Name) (int, bool) {
	if !name.Within(z.apex) {
		return 0, false
	}
	key := z.keyOf(name)
	low, high := 0, len(z.nodes)
	for low < high {
		middle := int(uint(low+high) >> 1)
		order := z.nodes[middle].key.compare(key)
		if order == 0 {
			order = z.At(middle).Owner.Compare(name)
		}
		switch {
		case order == 0:
			return middle, true
		case order < 0:
			low = middle + 1
		default:
			high = middle
		}
	}
	return low, false
}

// Find returns the node at name, and whether the name exists. An empty
// non-terminal exists, and has no records.
func (z *Zone) Find(name wire.Name) (Node, bool) {
	i, found := z.Search(name)
	if found {
		return z.At(i), true
	}
	return Node{Owner: name}, i > 0 && i < len(z.nodes) && z.At(i).Owner.Below(name)
}

// Role is a node's standing in its zone.
type Role uint8

// The roles.
const (
	Authoritative Role = iota
	Cut                // a delegation
	BelowCut           // glue, or data that a delegation hides
	BelowDNAME         // data that a DNAME hides
)

// Placed is a node with its standing.
type Placed struct {
	Node
	Index int
	Role  Role
}

// Walk yields every node in canonical order.
func (z *Zone) Walk() iter.Seq[Placed] {
	return func(yield func(Placed) bool) {
		var top Placed
		for i := range z.nodes {
			p := Placed{Node: z.At(i), Index: i}
			switch {
			case top.Owner != nil && p.Owner.Within(top.Owner):
				p.Role = BelowDNAME
				if top.Role == Cut {
					p.Role = BelowCut
				}
			case i > 0 && p.Has(wire.TypeNS):
				p.Role = Cut
				top = p
			case p.Has(wire.TypeDNAME):
				top = p
			}
			if !yield(p) {
				return
			}
		}
	}
}

// CutAbove returns the delegation at or above name, if there is one.
func (z *Zone) CutAbove(name wire.Name) (Node, bool) {
	if !name.Below(z.apex) {
		return Node{}, false
	}
	node, how := z.descend(name)
	return node, how == atCut
}

// Hashed reports whether the zone has an NSEC3 chain, and with which parameters.
func (z *Zone) Hashed() (denial.Params, bool) { return z.params, len(z.nsec3) > 0 }

// Chain yields the nodes that own the zone's NSEC3 or NSEC chain, in its order.
func (z *Zone) Chain() iter.Seq[Node] {
	return func(yield func(Node) bool) {
		for _, e := range z.nsec3 {
			if !yield(z.store.node(e.ref)) {
				return
			}
		}
		for i := 0; len(z.nsec3) == 0 && i < len(z.nsec); i++ {
			if !yield(z.At(int(z.nsec[i]))) {
				return
			}
		}
	}
}

// Link returns the node of the chain that matches name or else comes before it.
// The node is empty if the zone has no chain.
func (z *Zone) Link(name wire.Name) (link Node, matches bool) {
	if len(z.nsec3) > 0 {
		hash := z.params.Hash(name)
		i, found := slices.BinarySearchFunc(z.nsec3, hash, func(e hashedEntry, h denial.Hash) int { return e.hash.Compare(&h) })
		return z.store.node(z.nsec3[atOrBefore(i, found, len(z.nsec3))].ref), found
	}
	if len(z.nsec) == 0 {
		return Node{}, false
	}
	place, exists := z.Search(name)
	i, found := slices.BinarySearch(z.nsec, int32(place))
	found = found && exists
	return z.At(int(z.nsec[atOrBefore(i, found, len(z.nsec))])), found
}

// Span is Link with the record parsed.
func (z *Zone) Span(name wire.Name) (span denial.Span, matches, ok bool) {
	link, matches := z.Link(name)
	span, ok = z.SpanOf(link)
	return span, matches, ok
}

// SpanOf parses the chain's record in link.
func (z *Zone) SpanOf(link Node) (span denial.Span, ok bool) {
	record, ok := link.First(z.chainType())
	return span, ok && span.Parse(&record, z.apex)
}

// Records yields every record of the zone, the SOA first.
func (z *Zone) Records() iter.Seq[wire.Record] {
	return func(yield func(wire.Record) bool) {
		if !yield(z.SOA()) {
			return
		}
		for node := range z.allNodes() {
			for r := range node.Records() {
				if r.Type != wire.TypeSOA && !yield(r) {
					return
				}
			}
		}
	}
}

func (z *Zone) allNodes() iter.Seq[Node] {
	return func(yield func(Node) bool) {
		for i := range len(z.nodes) + len(z.nsec3) + len(z.stray) {
			var at ref
			switch hashed := i - len(z.nodes); {
			case hashed < 0:
				at = z.nodes[i].ref
			case hashed < len(z.nsec3):
				at = z.nsec3[hashed].ref
			default:
				at = z.stray[hashed-len(z.nsec3)]
			}
			if !yield(z.store.node(at)) {
				return
			}
		}
	}
}

func (z *Zone) chainType() uint16 {
	if len(z.nsec3) > 0 {
		return wire.TypeNSEC3
	}
	return wire.TypeNSEC
}

func atOrBefore(i int, found bool, size int) int {
	if found {
		return i
	}
	return (i + size - 1) % size
}

func (z *Zone) keyOf(name wire.Name) sortKey {
	var key [16]byte
	name.PutSortKey(key[:], z.apex)
	return sortKey{binary.BigEndian.Uint64(key[:]), binary.BigEndian.Uint64(key[8:])}
}

func (k sortKey) compare(other sortKey) int {
	switch {
	case k == other:
		return 0
	case k.high < other.high, k.high == other.high && k.low < other.low:
		return -1
	}
	return 1
}
