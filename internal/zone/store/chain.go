package store

import (
	"iter"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/wire"
)

// Hashed reports whether the zone has an NSEC3 chain, and with which parameters.
func (z *Zone) Hashed() (denial.Params, bool) {
	if !z.isHashed() {
		return denial.Params{}, false
	}
	return *z.params, true
}

func (z *Zone) isHashed() bool { return z.nsec3.count > 0 }

func (z *Zone) chainType() uint16 {
	if z.isHashed() {
		return wire.TypeNSEC3
	}
	return wire.TypeNSEC
}

func (z *Zone) chain() *table {
	if z.isHashed() {
		return &z.nsec3
	}
	return &z.nsec
}

// isLink reports whether the node belongs in an NSEC chain.
func (p Placed) isLink() bool { return p.Signs(wire.TypeNSEC) && p.Has(wire.TypeNSEC) }

// chainPosition returns the place of a node in the NSEC3 chain that is in use, if it belongs there.
func (z *Zone) chainPosition(n Node) (position, bool) {
	var span denial.Span
	record, ok := n.First(wire.TypeNSEC3)
	ok = ok && z.params != nil && span.Parse(&record, z.apex) && span.Params.Equal(*z.params)
	return position{keyOfHash(&span.From), n.Owner}, ok
}

// Chain yields the nodes that own the zone's NSEC3 or NSEC chain, in its order.
func (z *Zone) Chain() iter.Seq[Node] {
	return func(yield func(Node) bool) {
		for _, node := range z.chain().all() {
			if !yield(node.node()) {
				return
			}
		}
	}
}

// Link returns the node of the chain that matches name or else comes before it.
// The node is empty if the zone has no chain.
func (z *Zone) Link(name wire.Name) (link Node, matches bool) {
	if z.isHashed() {
		hash := z.params.Hash(name)
		return z.hashedLink(&hash)
	}
	node, _ := z.nsec.atOrBefore(z.positionOf(name))
	link = node.node()
	return link, link.Owner.Equal(name)
}

// LinkUpTo returns the node of the chain that has this owner, or else comes before it.
// Unlike Link, it takes an NSEC3's owner as it is.
func (z *Zone) LinkUpTo(owner wire.Name) Node {
	node, _ := z.chain().atOrBefore(z.positionInChain(owner))
	return node.node()
}

// LinkAfter returns the node of the chain that follows this owner. The first follows the last.
func (z *Zone) LinkAfter(owner wire.Name) Node {
	for _, node := range z.chain().from(z.positionInChain(owner)) {
		if !node.owner().Equal(owner) {
			return node.node()
		}
	}
	for first := range z.Chain() {
		return first
	}
	return Node{}
}

func (z *Zone) positionInChain(owner wire.Name) position {
	if !z.isHashed() {
		return z.positionOf(owner)
	}
	p, _ := z.hashedPosition(owner)
	return p
}

func (z *Zone) hashedLink(hash *denial.Hash) (link Node, matches bool) {
	p := position{key: keyOfHash(hash)}
	node, key := z.nsec3.atOrBefore(p)
	if key != p.key {
		return node.node(), false
	}
	var found denial.Hash
	found.ParseOwner(node.owner())
	if found != *hash {
		// Two hashes that start alike do not come by chance, so this may be slow.
		p.owner = hash.Owner(z.apex)
		node, _ = z.nsec3.atOrBefore(p)
		return node.node(), node.owner().Equal(p.owner)
	}
	return node.node(), true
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
