// Package split derives the unsigned secure view from a whole zone.
package split

import (
	"fmt"
	"slices"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

type splitter struct {
	whole       *store.Zone
	extraDS     map[string][]wire.Record // by the name of the cut
	kept        map[string]bool          // the names of the kept cuts
	keptInOrder []wire.Name
	own         []store.Node // the nodes that belong to no delegation
	deep        []wire.Name  // the insecure cuts that are not directly below the apex
	report      Report
}

func (s *splitter) isKept(cut wire.Name) bool { return s.kept[string(cut)] }

func (s *splitter) keep(cut wire.Name) {
	s.kept[string(cut)] = true
	s.keptInOrder = append(s.keptInOrder, cut)
}

// Split returns everything in whole that is not at or below an insecure
// delegation, and the insecure delegations that the rest depends on. extraDS
// makes delegations secure that have no DS in whole.
func Split(whole *store.Zone, extraDS []wire.Record) (*store.Zone, Report, error) {
	s := splitter{whole: whole, extraDS: map[string][]wire.Record{}, kept: map[string]bool{}}
	if err := s.placeDS(extraDS); err != nil {
		return nil, Report{}, err
	}
	var secure []wire.Name
	for p := range whole.Walk() {
		if p.Role == store.Authoritative || p.Role == store.BelowDNAME {
			s.own = append(s.own, p.Node)
		}
		if p.Role != store.Cut {
			continue
		}
		s.report.Delegations++
		own := s.hasSoundDS(p.Node)
		switch given := s.extraDS[string(p.Owner)] != nil; {
		case own && given:
			s.report.OverruledDS++
			delete(s.extraDS, string(p.Owner))
		case !own && !given:
			if len(p.Owner.Parent()) > len(whole.Apex()) {
				s.deep = append(s.deep, p.Owner)
			}
			continue
		}
		s.keep(p.Owner)
		secure = append(secure, p.Owner)
	}
	s.report.Secure = len(secure)
	s.keepGlueOf(append(secure, whole.Apex()))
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
		if s.report.admit(&ds) {
			s.extraDS[string(cut.Owner)] = append(s.extraDS[string(cut.Owner)], ds)
		}
	}
	return nil
}

// keepGlueOf keeps every delegation that holds an address of the pending
// nodes' name servers, and so on for those. Without its delegation, glue would
// turn into signed data.
func (s *splitter) keepGlueOf(pending []wire.Name) {
	for len(pending) > 0 {
		servers, _ := s.whole.Set(pending[0], wire.TypeNS)
		pending = pending[1:]
		for _, ns := range servers {
			host, _ := s.whole.Find(ns.Target())
			if !host.Has(wire.TypeA) && !host.Has(wire.TypeAAAA) {
				continue
			}
			if cut, ok := s.whole.CutAbove(host.Owner); ok && !s.isKept(cut.Owner) {
				s.keep(cut.Owner)
				s.report.ForGlue++
				pending = append(pending, cut.Owner)
			}
		}
	}
}

// keepEmptyNonTerminals keeps one delegation below each empty non-terminal
// that would otherwise vanish and be answered by its sibling wildcard.
func (s *splitter) keepEmptyNonTerminals() {
	var added []wire.Name
	var settled wire.Name // in canonical order, the names below it follow each other
	for _, cut := range s.deep {
		for above := cut.Parent(); len(above) > len(s.whole.Apex()) && !above.Equal(settled); above = above.Parent() {
			if !above.IsWildcard() {
				if _, exists := s.whole.Find(wire.AppendWildcard(nil, above.Parent())); !exists {
					continue
				}
			}
			settled = above
			if !s.survives(above) {
				s.keep(cut)
				added = append(added, cut)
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
	for node := range s.whole.Within(name) {
		switch {
		case cut != nil && node.Owner.Within(cut):
		case node.Has(wire.TypeNS) && !s.isKept(node.Owner):
			cut = node.Owner
		default:
			return true
		}
	}
	return false
}

func (s *splitter) build() (*store.Zone, error) {
	view := store.NewBuilder(s.whole.Apex())
	var records []wire.Record
	for _, node := range s.own {
		if node.Has(wire.TypeDS) && len(s.report.StrayDS) < maxListed {
			s.report.StrayDS = append(s.report.StrayDS, slices.Clone(node.Owner))
		}
		atApex := len(node.Owner) == len(s.whole.Apex())
		records = slices.DeleteFunc(slices.AppendSeq(records[:0], node.Records()), func(r wire.Record) bool {
			return store.IsSigningData(r.Type, atApex) || r.Type == wire.TypeDS
		})
		if err := view.Add(records...); err != nil {
			return nil, err
		}
	}
	for _, cut := range s.keptInOrder {
		records = append(records[:0], s.extraDS[string(cut)]...)
		for node := range s.whole.Within(cut) {
			records = slices.AppendSeq(records, node.Records())
		}
		records = slices.DeleteFunc(records, func(r wire.Record) bool {
			return store.IsSigningData(r.Type, false) || r.Type == wire.TypeDS && dnssec.CheckDS(r.Data) != nil
		})
		if err := view.Add(records...); err != nil {
			return nil, err
		}
	}
	return view.Finish()
}
