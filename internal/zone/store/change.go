package store

import (
	"bytes"
	"iter"
	"slices"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/wire"
)

// Change leads from one version of a zone to the next.
type Change struct {
	From, To *Zone
	// Affected has, once each, the names whose records or role may have changed: those
	// that were edited, and all below a cut or DNAME that came or went.
	Affected []wire.Name

	nodes []nodeChange // in canonical order
}

type nodeChange struct {
	owner         wire.Name
	hashed        bool
	before, after stored
}

// Empty reports whether both versions hold the same records.
func (c *Change) Empty() bool { return len(c.nodes) == 0 }

// IsLarge reports whether what is derived from To is quicker made afresh than edited.
func (c *Change) IsLarge() bool {
	const share = 16
	return len(c.Affected) > max(minRoom, c.To.Len()/share)
}

// Removed yields the records that From has and To lacks, with the TTLs that they came with.
// A record whose TTL changes is removed and added.
func (c *Change) Removed() iter.Seq[wire.Record] {
	return c.onlyIn(func(n *nodeChange) (stored, stored) { return n.before, n.after })
}

// Added is Removed the other way round.
func (c *Change) Added() iter.Seq[wire.Record] {
	return c.onlyIn(func(n *nodeChange) (stored, stored) { return n.after, n.before })
}

func (c *Change) onlyIn(sides func(*nodeChange) (own, other stored)) iter.Seq[wire.Record] {
	return func(yield func(wire.Record) bool) {
		for i := range c.nodes {
			own, other := sides(&c.nodes[i])
			theirs := other.appendAsGiven(nil)
			for _, r := range own.appendAsGiven(nil) {
				if _, shared := slices.BinarySearchFunc(theirs, r, orderInNode); !shared && !yield(r) {
					return
				}
			}
		}
	}
}

func (c *Change) apply() error {
	next := c.From.fork()
	next.version++
	for _, n := range c.nodes {
		next.size += int64(n.after.size() - n.before.size())
		if n.hashed {
			next.replaceHashed(&n)
		} else {
			next.replaceName(&n)
		}
	}
	next.top, _ = next.Find(next.apex)
	params, err := checkTop(next.top, next.apex)
	if err != nil {
		return err
	}
	c.To = next
	c.findAffected()
	for _, name := range c.Affected {
		next.replaceRole(c.From.Place(name), next.Place(name))
	}
	if sameParams(params, next.params) {
		next.denial = newApexDenial(next)
	} else {
		c.To = next.Fold() // every NSEC3 is sorted anew into the chain and the strays
	}
	return nil
}

func sameParams(a, b *denial.Params) bool {
	return a == b || a != nil && b != nil && a.Equal(*b)
}

func (z *Zone) tables() [4]*table { return [...]*table{&z.names, &z.nsec, &z.nsec3, &z.stray} }

// fork returns a copy that may be changed until a reader sees it.
func (z *Zone) fork() *Zone {
	next := *z
	for _, t := range next.tables() {
		t.fork()
	}
	return &next
}

func (z *Zone) put(t *table, c change) {
	c.version = z.version
	t.put(c)
	if t != &z.names {
		return
	}
	if z.changedNames == nil {
		z.changedNames = newMarks(marksPerChange * z.roomForChanges())
	}
	z.changedNames.set(scale(hashName(c.owner), z.changedNames.size()))
}

// replaceName also tells each ancestor when a name below it comes or goes, since an
// empty non-terminal lasts just as long as there is one.
func (z *Zone) replaceName(n *nodeChange) {
	own := z.stateOf(n.owner)
	own.node = n.after
	z.put(&z.names, own)
	z.noteTTLs(n.after.node())
	gained := oneIf(n.after != nil) - oneIf(n.before != nil)
	for name := n.owner.Parent(); gained != 0 && len(name) > len(z.apex); name = name.Parent() {
		ancestor := z.stateOf(name)
		ancestor.below += gained
		z.put(&z.names, ancestor)
	}
}

// stateOf returns what the zone has at name, as a change that would leave it so.
func (z *Zone) stateOf(name wire.Name) change {
	t, p := &z.names, z.positionOf(name)
	if c, ok := t.changeAt(p); ok {
		return c
	}
	// No name below it has come or gone, or it would have a change. So the base is right.
	c := change{position: p, node: t.get(p)}
	first, _ := t.search(&p)
	c.below, _ = slices.BinarySearchFunc(t.entries[first:], name, func(e entry, name wire.Name) int {
		return 1 - 2*oneIf(t.arena.at(e.ref).owner().Below(name))
	})
	return c
}

func (z *Zone) replaceHashed(n *nodeChange) {
	if p, ok := z.chainPosition(n.before.node()); ok {
		z.put(&z.nsec3, change{position: position{p.key, n.owner}})
		z.taggedNSEC3s -= oneIf(isTagged(n.before.node(), wire.TypeNSEC3))
	} else if n.before != nil {
		z.put(&z.stray, change{position: z.positionOf(n.owner)})
	}
	if p, ok := z.chainPosition(n.after.node()); ok {
		z.put(&z.nsec3, change{position: p, node: n.after})
		z.taggedNSEC3s += oneIf(isTagged(n.after.node(), wire.TypeNSEC3))
	} else if n.after != nil {
		z.put(&z.stray, change{position: z.positionOf(n.owner), node: n.after})
	}
}

// replaceRole keeps the NSEC chain and the tally right for one name.
func (z *Zone) replaceRole(before, after Placed) {
	z.delegations += oneIf(after.Role == Cut) - oneIf(before.Role == Cut)
	z.secured += oneIf(after.Secure()) - oneIf(before.Secure())
	if !before.isLink() && !after.isLink() {
		return
	}
	link := change{position: z.positionOf(bytes.Clone(after.Owner))}
	if before.isLink() {
		z.taggedNSECs -= oneIf(isTagged(before.Node, wire.TypeNSEC))
	}
	if after.isLink() {
		link.node, _ = z.find(after.Owner)
		z.taggedNSECs += oneIf(isTagged(after.Node, wire.TypeNSEC))
	}
	z.put(&z.nsec, link)
}

func (c *Change) findAffected() {
	var covered wire.Name // what the new version has below it is listed already
	for _, n := range c.nodes {
		inCovered := covered != nil && n.owner.Within(covered)
		if n.hashed || inCovered && n.after != nil {
			continue
		}
		c.Affected = append(c.Affected, n.owner)
		before, after := n.before.node(), n.after.node()
		cutChanged := len(n.owner) > len(c.To.apex) && before.Has(wire.TypeNS) != after.Has(wire.TypeNS)
		if inCovered || !cutChanged && before.Has(wire.TypeDNAME) == after.Has(wire.TypeDNAME) {
			continue
		}
		covered = n.owner
		for node := range c.To.Within(n.owner) {
			if len(node.Owner) > len(n.owner) {
				c.Affected = append(c.Affected, node.Owner)
			}
		}
	}
}
