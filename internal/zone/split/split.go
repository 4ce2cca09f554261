// Package split derives the unsigned secure view from a whole zone.
package split

import (
	"fmt"
	"maps"
	"slices"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

type splitter struct {
	whole   *store.Zone
	extraDS map[int][]wire.Record // by the index of the cut
	kept    map[int]bool          // the indexes of the kept cuts
	own     []int                 // the indexes of the nodes that belong to no delegation
	deep    []int                 // and of the insecure cuts that are not directly below the apex
	report  Report
}

// Split returns everything in whole that is not at or below an insecure
// delegation, and the insecure delegations that the rest depends on. extraDS
// makes delegations secure that have no DS in whole.
func Split(whole *store.Zone, extraDS []wire.Record) (*store.Zone, Report, error) {
	s := splitter{whole: whole, extraDS: map[int][]wire.Record{}, kept: map[int]bool{}}
	if err := s.placeDS(extraDS); err != nil {
		return nil, Report{}, err
	}
	var secure []int
	for p := range whole.Walk() {
		if p.Role == store.Authoritative || p.Role == store.BelowDNAME {
			s.own = append(s.own, p.Index)
		}
		if p.Role != store.Cut {
			continue
		}
		s.report.Delegations++
		own := s.hasSoundDS(p.Node)
		switch given := s.extraDS[p.Index] != nil; {
		case own && given:
			s.report.OverruledDS++
			delete(s.extraDS, p.Index)
		case !own && !given:
			if len(p.Owner.Parent()) > len(whole.Apex()) {
				s.deep = append(s.deep, p.Index)
			}
			continue
		}
		s.kept[p.Index] = true
		secure = append(secure, p.Index)
	}
	s.report.Secure = len(secure)
	s.keepGlueOf(append(secure, 0))
	s.keepEmptyNonTerminals()
	view, err := s.build()
	return view, s.report, err
}

func (s *splitter) hasSoundDS(cut store.Node) (found bool) {
	for r := range cut.Records() {
		if r.Type == wire.TypeDS && s.report.admit(&r) {
			found = true
		}
	}
	return found
}

func (s *splitter) placeDS(records []wire.Record) error {
	for _, ds := range records {
		cut, ok := s.whole.CutAbove(ds.Owner)
		if !ok || !cut.Owner.Equal(ds.Owner) {
			return fmt.Errorf("a DS is given for %s, which is not a delegation of %s; remove it, or add the NS records", ds.Owner, s.whole.Apex())
		}
		index, _ := s.whole.Search(ds.Owner)
		if s.report.admit(&ds) {
			s.extraDS[index] = append(s.extraDS[index], ds)
		}
	}
	return nil
}

// keepGlueOf keeps every delegation that holds an address of the pending
// nodes' name servers, and so on for those. Without its delegation, glue would
// turn into signed data.
func (s *splitter) keepGlueOf(pending []int) {
	for len(pending) > 0 {
		servers, _ := s.whole.At(pending[0]).Set(wire.TypeNS)
		pending = pending[1:]
		for _, ns := range servers {
			host, _ := s.whole.Find(ns.Target())
			if !host.Has(wire.TypeA) && !host.Has(wire.TypeAAAA) {
				continue
			}
			if cut, ok := s.whole.CutAbove(host.Owner); ok {
				if index, _ := s.whole.Search(cut.Owner); !s.kept[index] {
					s.kept[index] = true
					s.report.ForGlue++
					pending = append(pending, index)
				}
			}
		}
	}
}

// keepEmptyNonTerminals keeps one delegation below each empty non-terminal
// that would otherwise vanish and be answered by its sibling wildcard.
func (s *splitter) keepEmptyNonTerminals() {
	var added []int
	var settled wire.Name // in canonical order, the names below it follow each other
	for _, index := range s.deep {
		for above := s.whole.At(index).Owner.Parent(); len(above) > len(s.whole.Apex()) && !above.Equal(settled); above = above.Parent() {
			if !above.IsWildcard() {
				if _, exists := s.whole.Find(wire.AppendWildcard(nil, above.Parent())); !exists {
					continue
				}
			}
			settled = above
			if !s.survives(above) {
				s.kept[index] = true
				added = append(added, index)
			}
			break
		}
	}
	s.report.ForWildcard = len(added)
	s.keepGlueOf(added)
}

// survives reports whether anything at or below name is in the secure view.
func (s *splitter) survives(name wire.Name) bool {
	var cut wire.Name
	for i, _ := s.whole.Search(name); i < s.whole.Len() && s.whole.At(i).Owner.Within(name); i++ {
		switch node := s.whole.At(i); {
		case cut != nil && node.Owner.Within(cut):
		case node.Has(wire.TypeNS) && !s.kept[i]:
			cut = node.Owner
		default:
			return true
		}
	}
	return false
}

func (s *splitter) build() (*store.Zone, error) {
	var records []wire.Record
	view := store.NewBuilder(s.whole.Apex())
	for _, index := range slices.Concat(s.own, slices.Sorted(maps.Keys(s.kept))) {
		top := s.whole.At(index)
		records = slices.AppendSeq(append(records[:0], s.extraDS[index]...), top.Records())
		for i := index + 1; s.kept[index] && i < s.whole.Len() && s.whole.At(i).Owner.Below(top.Owner); i++ {
			records = slices.AppendSeq(records, s.whole.At(i).Records())
		}
		stray := !s.kept[index] && top.Has(wire.TypeDS)
		if stray && len(s.report.StrayDS) < maxListed {
			s.report.StrayDS = append(s.report.StrayDS, slices.Clone(top.Owner))
		}
		records = slices.DeleteFunc(records, func(r wire.Record) bool {
			return store.IsSigningData(r.Type, index == 0) || r.Type == wire.TypeDS && (stray || dnssec.CheckDS(r.Data) != nil)
		})
		if err := view.Add(records...); err != nil {
			return nil, err
		}
	}
	return view.Finish()
}
