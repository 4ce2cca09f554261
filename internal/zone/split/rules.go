package split

import (
	"iter"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

// selection decides which delegations of one version the secure view keeps. A delegation
// is kept for its own sake if it is secure or shields a name from a wildcard. It is also
// kept if it holds the address of a name server of the apex or of a kept delegation,
// because without its delegation that glue would turn into signed data.
type selection struct {
	whole *store.Zone
	view  *View // the one being made

	before  *store.Zone // the view of the version before; nil if there is none
	changed []wire.Name // since then

	kept    map[string]bool // where it may differ from before; the apex counts as a cut
	added   []wire.Name     // the cuts that keep has taken
	shields map[string]wire.Name
}

func newSelection(whole *store.Zone, view *View) *selection {
	return &selection{whole: whole, view: view, kept: map[string]bool{}, shields: map[string]wire.Name{}}
}

func (s *selection) isApex(name wire.Name) bool { return len(name) == len(s.whole.Apex()) }

func (s *selection) wasKept(cut wire.Name) bool {
	return s.before != nil && (s.isApex(cut) || s.before.IsCut(cut))
}

func (s *selection) isKept(cut wire.Name) bool {
	if kept, decided := s.kept[string(cut)]; decided {
		return kept
	}
	return s.wasKept(cut)
}

func (s *selection) isSecure(cut store.Node) bool {
	return hasSoundDS(cut) || s.view.givenDS[string(cut.Owner)] != nil
}

func hasSoundDS(cut store.Node) bool {
	for r := range cut.Records() {
		if r.Type == wire.TypeDS && dnssec.CheckDS(r.Data) == nil {
			return true
		}
	}
	return false
}

// keep takes the cuts, those that hold their glue, and so on for those.
func (s *selection) keep(cuts ...wire.Name) {
	for len(cuts) > 0 {
		cut := cuts[0]
		cuts = cuts[1:]
		if s.isKept(cut) {
			continue
		}
		s.kept[string(cut)] = true
		if !s.isApex(cut) {
			s.added = append(s.added, cut)
		}
		cuts = append(cuts, s.countUsers(s.whole, cut, 1)...)
	}
}

// countUsers counts the NS records that z has at name in or out. It returns the
// delegations that hold their addresses.
func (s *selection) countUsers(z *store.Zone, name wire.Name, step int) (holders []wire.Name) {
	node, _ := z.Find(name)
	for r := range node.Records() {
		if r.Type != wire.TypeNS || !r.Target().Within(z.Apex()) {
			continue
		}
		target := r.Target()
		users, _ := s.view.users.Get(string(target))
		if users+step == 0 {
			s.view.users.Delete(string(target))
		} else {
			s.view.users.Set(string(target), users+step)
		}
		host, _ := s.whole.Find(target)
		if cut, ok := s.whole.CutAbove(target); ok && hasAddress(host) {
			holders = append(holders, cut.Owner)
		}
	}
	return holders
}

func hasAddress(host store.Node) bool { return host.Has(wire.TypeA) || host.Has(wire.TypeAAAA) }

// shieldsFromWildcard reports whether cut is what keeps a name above it in the view.
func (s *selection) shieldsFromWildcard(cut wire.Name) bool {
	for above := cut.Parent(); !s.isApex(above); above = above.Parent() {
		if cut.Equal(s.shieldOf(above)) {
			return true
		}
	}
	return false
}

// shieldOf returns the first delegation below an empty non-terminal that would otherwise
// vanish and change what a wildcard answers, or nil.
func (s *selection) shieldOf(name wire.Name) wire.Name {
	if !concernsWildcard(s.whole, name) {
		return nil
	}
	shield, known := s.shields[string(name)]
	if !known && !s.survives(name) {
		shield = firstCutBelow(s.whole, name)
	}
	s.shields[string(name)] = shield
	return shield
}

// concernsWildcard reports whether name is a wildcard, or stands beside one.
func concernsWildcard(z *store.Zone, name wire.Name) bool {
	var room [wire.MaxNameSize + 2]byte
	_, besideOne := z.Find(wire.AppendWildcard(room[:0], name.Parent()))
	return name.IsWildcard() || besideOne
}

func firstCutBelow(z *store.Zone, name wire.Name) wire.Name {
	if _, delegated := z.CutAbove(name); delegated {
		return nil
	}
	for node := range z.Within(name) {
		if z.IsCut(node.Owner) {
			return node.Owner
		}
	}
	return nil
}

// survives reports whether the zone's own data or a secure delegation is at or below name.
func (s *selection) survives(name wire.Name) bool {
	for candidate := range s.mayBeInView(name) {
		p := s.whole.Place(candidate)
		if p.Role == store.Cut && s.isSecure(p.Node) || !isDelegated(p) && s.appendContent(nil, p) != nil {
			return true
		}
	}
	return false
}

// mayBeInView spares a change the walk over insecure delegations that it has not touched.
func (s *selection) mayBeInView(top wire.Name) iter.Seq[wire.Name] {
	known := s.whole
	if s.before != nil {
		known = s.before
	}
	return func(yield func(wire.Name) bool) {
		for node := range known.Within(top) {
			if !yield(node.Owner) {
				return
			}
		}
		for _, name := range namesWithin(s.changed, top) {
			if !yield(name) {
				return
			}
		}
	}
}

func isDelegated(p store.Placed) bool { return p.Role == store.Cut || p.Role == store.BelowCut }

// appendContent appends what the view has of a node that it keeps.
func (s *selection) appendContent(dst []wire.Record, p store.Placed) []wire.Record {
	dst = AppendContent(dst, p)
	if given := s.view.givenDS[string(p.Owner)]; given != nil && !hasSoundDS(p.Node) {
		dst = append(dst, given...)
	}
	return dst
}
