package split

import (
	"slices"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

// Follow returns the view of c.To, and the change that leads to it from v, which must be
// the view of c.From. It costs in proportion to c, unless a wildcard comes or goes.
func (v *View) Follow(c *store.Change) (*View, *store.Change, error) {
	if v.needsFreshStart(c) {
		next, err := Split(c.To, v.extraDS)
		if err != nil {
			return nil, nil, err
		}
		return next, store.Compare(v.Zone, next.Zone), nil
	}
	next := &View{extraDS: v.extraDS, givenDS: v.givenDS, users: v.users.Copy()}
	s := newSelection(c.To, next)
	s.before = v.Zone
	s.changed = slices.SortedFunc(slices.Values(c.Affected), wire.Name.Compare)
	s.revise(c.From)
	change, err := s.edit()
	if err != nil {
		return nil, nil, err
	}
	next.Zone = change.To
	return next, change, nil
}

func (v *View) needsFreshStart(c *store.Change) bool {
	return c.IsLarge() || slices.ContainsFunc(c.Affected, func(name wire.Name) bool {
		strandsDS := v.givenDS[string(name)] != nil && !c.To.IsCut(name) // Split words that error
		return strandsDS || addsOrRemovesWildcard(c, name)
	})
}

func addsOrRemovesWildcard(c *store.Change, name wire.Name) bool {
	for ; len(name) > len(c.To.Apex()); name = name.Parent() {
		if !name.IsWildcard() {
			continue
		}
		_, existed := c.From.Find(name)
		_, exists := c.To.Find(name)
		if existed != exists {
			return true
		}
	}
	return false
}

// revise lets go of every delegation that the change puts in doubt, and then takes back
// those that are still needed. Counting users alone would keep two delegations for ever
// that hold only each other's glue.
func (s *selection) revise(old *store.Zone) {
	var doubtful []wire.Name
	for _, name := range s.changed {
		doubtful = append(doubtful, s.release(name)...)
		if cut, ok := s.whole.CutAbove(name); ok {
			doubtful = append(doubtful, cut.Owner)
		}
		doubtful = append(doubtful, s.possibleShields(old, name)...)
	}
	needed, seen := []wire.Name{s.whole.Apex()}, map[string]bool{}
	var released []wire.Name
	for i := 0; i < len(doubtful); i++ {
		cut := doubtful[i]
		if seen[string(cut)] {
			continue
		}
		seen[string(cut)] = true
		if node, _ := s.whole.Find(cut); s.isSecure(node) || s.shieldsFromWildcard(cut) {
			needed = append(needed, cut)
		} else {
			doubtful = append(doubtful, s.release(cut)...)
			released = append(released, cut)
		}
	}
	for _, cut := range released {
		if s.holdsGlueInUse(cut) {
			needed = append(needed, cut)
		}
	}
	s.keep(needed...)
}

// release undoes keep for one name, and returns the delegations that have lost a user.
func (s *selection) release(name wire.Name) []wire.Name {
	if !s.isKept(name) {
		return nil
	}
	s.kept[string(name)] = false
	return s.countUsers(s.before, name, -1)
}

// possibleShields lists the delegations that may start or cease to be a shield because name has changed.
func (s *selection) possibleShields(old *store.Zone, name wire.Name) (cuts []wire.Name) {
	for ; !s.isApex(name); name = name.Parent() {
		if !concernsWildcard(s.whole, name) {
			continue
		}
		for _, z := range []*store.Zone{old, s.whole} {
			if cut := firstCutBelow(z, name); cut != nil && s.whole.IsCut(cut) {
				cuts = append(cuts, cut)
			}
		}
	}
	return cuts
}

func (s *selection) holdsGlueInUse(cut wire.Name) bool {
	for node := range s.whole.Within(cut) {
		if _, used := s.view.users.Get(string(node.Owner)); used && hasAddress(node) {
			return true
		}
	}
	return false
}

// edit rewrites the names that have changed, and those of each delegation that comes or goes.
func (s *selection) edit() (*store.Change, error) {
	names := slices.Clone(s.changed)
	for _, name := range s.changed {
		s.view.Report.noteFlaws(s.whole.Place(name), s.view.givenDS)
	}
	for cut, kept := range s.kept {
		if kept == s.wasKept(wire.Name(cut)) {
			continue
		}
		for node := range s.whole.Within(wire.Name(cut)) {
			names = append(names, node.Owner)
		}
	}
	editor := s.before.Edit()
	for _, name := range names {
		editor.Clear(name)
		if cut, delegated := s.whole.CutAbove(name); delegated && !s.isKept(cut.Owner) {
			continue
		}
		if err := editor.AddAll(s.appendContent(nil, s.whole.Place(name))); err != nil {
			return nil, err
		}
	}
	return editor.Finish()
}

// namesWithin returns those of some sorted names that are at or below top.
func namesWithin(sorted []wire.Name, top wire.Name) []wire.Name {
	first, _ := slices.BinarySearchFunc(sorted, top, wire.Name.Compare)
	end := first
	for end < len(sorted) && sorted[end].Within(top) {
		end++
	}
	return sorted[first:end]
}
