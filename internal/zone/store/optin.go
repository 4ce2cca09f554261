package store

import (
	"slices"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/wire"
)

// isTagged reports whether the node's NSEC is Opt-In, or its NSEC3 is Opt-Out.
func isTagged(link Node, chainType uint16) bool {
	record, ok := link.First(chainType)
	if ok && chainType == wire.TypeNSEC {
		return !denial.Bitmap(record.Data[len(record.Target()):]).Has(wire.TypeNSEC)
	}
	return ok && record.Data[1]&denial.FlagOptOut != 0
}

// CheckSecureView refuses a zone that is unsigned, or whose chain skips
// anything but insecure delegations in tagged spans (RFC 4956 4.1.1, RFC 5155 6).
func (z *Zone) CheckSecureView() error {
	if err := z.checkSigned(); err != nil {
		return err
	}
	for p := range z.Walk() {
		if err := z.CheckChained(p); err != nil {
			return err
		}
	}
	return nil
}

func (z *Zone) checkSigned() error {
	soa := z.SOA()
	if !z.IsSigned() {
		return recordError(&soa, "no RRSIG, but a secure view must be signed")
	}
	return nil
}

// CheckSecureView is c.To.CheckSecureView for a c.From that has passed it. It looks
// only at the affected names, unless the change may have harmed others.
func (c *Change) CheckSecureView() error {
	if c.mayHarmOtherNames() {
		return c.To.CheckSecureView()
	}
	if err := c.To.checkSigned(); err != nil {
		return err
	}
	for _, name := range c.Affected {
		if p := c.To.Place(name); !p.Empty() {
			if err := c.To.CheckChained(p); err != nil {
				return err
			}
		}
	}
	return nil
}

// tagging says whether some spans of the chain are tagged, and whether some are not.
type tagging struct{ tagged, untagged bool }

func (z *Zone) tagging() tagging {
	tagged := z.taggedNSECs
	if z.isHashed() {
		tagged = z.taggedNSEC3s
	}
	return tagging{tagged: tagged > 0, untagged: tagged < z.chain().count}
}

// mayHarmOtherNames reports whether a name that was not edited may have lost its link
// or its tagged span.
func (c *Change) mayHarmOtherNames() bool {
	from, to := c.From, c.To
	if from.isHashed() != to.isHashed() || !sameParams(from.params, to.params) || from.tagging() != to.tagging() {
		return true
	}
	if mixed := (tagging{true, true}); to.tagging() == mixed && c.touchesChain() {
		return true
	}
	// A hash does not tell its name, so each one that leaves must be traced to the change.
	gone := map[string]bool{}
	for _, n := range c.nodes {
		if n.hashed && from.linkAt(n.owner) != nil && to.linkAt(n.owner) == nil {
			gone[string(n.owner)] = true
		}
	}
	for i := 0; i < len(c.Affected) && len(gone) > 0; i++ {
		for name := c.Affected[i]; len(name) > len(to.apex); name = name.Parent() {
			if node, _ := to.Find(name); node.Empty() || len(name) == len(c.Affected[i]) {
				hash := from.params.Hash(name)
				delete(gone, string(hash.Owner(to.apex)))
			}
		}
	}
	return len(gone) > 0
}

// touchesChain reports whether a link may have come or gone, or changed its tag.
func (c *Change) touchesChain() bool {
	differ := func(before, after Node, chainType uint16) bool {
		return before.Has(chainType) != after.Has(chainType) || isTagged(before, chainType) != isTagged(after, chainType)
	}
	nsecDiffers := func(name wire.Name) bool {
		before, after := c.From.nsec.get(c.From.positionOf(name)), c.To.nsec.get(c.To.positionOf(name))
		return differ(before.node(), after.node(), wire.TypeNSEC)
	}
	nsec3Differs := func(n nodeChange) bool {
		return n.hashed && differ(c.From.linkAt(n.owner).node(), c.To.linkAt(n.owner).node(), wire.TypeNSEC3)
	}
	return slices.ContainsFunc(c.Affected, nsecDiffers) || slices.ContainsFunc(c.nodes, nsec3Differs)
}

// CheckChained is CheckSecureView for one node.
func (z *Zone) CheckChained(p Placed) error {
	if p.Role != Authoritative && p.Role != Cut {
		return nil
	}
	if _, matches := z.Link(p.Owner); matches {
		return nil
	}
	if !p.Insecure() {
		own := wire.Record{Owner: p.Owner, Type: wire.TypeRRSIG}
		if types := p.OwnTypes(); len(types) > 0 {
			own.Type = types[len(types)-1]
		}
		return recordError(&own, "the NSEC or NSEC3 chain skips this name, but it may skip only insecure delegations (RFC 4956 4.1.1)")
	}
	if !z.MayHide(p.Owner) {
		return recordError(&wire.Record{Owner: p.Owner, Type: wire.TypeNS}, "the chain skips this delegation in a span that is not tagged Opt-In or Opt-Out")
	}
	return nil
}

// MayHide reports whether name, which the chain lacks, lies in a tagged span.
func (z *Zone) MayHide(name wire.Name) bool {
	for z.isHashed() && len(name.Parent()) > len(z.apex) {
		if _, matches := z.Link(name.Parent()); matches {
			break
		}
		name = name.Parent()
	}
	link, _ := z.Link(name)
	return isTagged(link, z.chainType())
}
