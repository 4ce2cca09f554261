package store

import (
	"iter"

	"viewmerge/internal/dns/wire"
)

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
	Role   Role
	AtApex bool
}

// placer gives nodes their roles. It must see all of them, in canonical order.
type placer struct {
	started bool
	hiding  Placed // the last node that hides those below it
}

func (r *placer) place(n Node) Placed {
	p := Placed{Node: n, AtApex: !r.started}
	r.started = true
	switch {
	case r.hiding.Owner != nil && p.Owner.Within(r.hiding.Owner):
		p.Role = BelowDNAME
		if r.hiding.Role == Cut {
			p.Role = BelowCut
		}
	case !p.AtApex && p.Has(wire.TypeNS):
		p.Role = Cut
		r.hiding = p
	case p.Has(wire.TypeDNAME):
		r.hiding = p
	}
	return p
}

// Walk yields every node in canonical order.
func (z *Zone) Walk() iter.Seq[Placed] {
	return func(yield func(Placed) bool) {
		var placer placer
		for _, node := range z.names.all() {
			if !yield(placer.place(node.node())) {
				return
			}
		}
	}
}

// Place is what Walk gives for one name in the zone. The node may be empty.
func (z *Zone) Place(name wire.Name) Placed {
	p := Placed{AtApex: len(name) == len(z.apex)}
	p.Node, _ = z.Find(name)
	switch end, how := z.descend(name); {
	case how == atDNAME:
		p.Role = BelowDNAME
	case how == atCut && len(end.Owner) < len(name):
		p.Role = BelowCut
	case how == atCut:
		p.Role = Cut
	}
	return p
}

// CutAbove returns the delegation at or above name, if there is one.
func (z *Zone) CutAbove(name wire.Name) (Node, bool) {
	if !name.Below(z.apex) {
		return Node{}, false
	}
	node, how := z.descend(name)
	return node, how == atCut
}

// IsCut reports whether name is a delegation.
func (z *Zone) IsCut(name wire.Name) bool {
	cut, ok := z.CutAbove(name)
	return ok && len(cut.Owner) == len(name)
}

// descent says where the way down to a name ends.
type descent uint8

const (
	atName descent = iota
	atCut
	atDNAME
	atEncloser
)

func (z *Zone) descend(name wire.Name) (Node, descent) {
	node := z.top
	for len(node.Owner) < len(name) {
		if node.Has(wire.TypeDNAME) {
			return node, atDNAME
		}
		child, exists := z.Find(name.Toward(node.Owner))
		if !exists {
			return node, atEncloser
		}
		node = child
		if node.Has(wire.TypeNS) {
			return node, atCut
		}
	}
	return node, atName
}
