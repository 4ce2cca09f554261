// Package split derives the unsigned secure view from a whole zone, and keeps it up to
// date as that changes. rules.go says what belongs in the view.
package split

import (
	"fmt"

	"github.com/tidwall/btree"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

// View is a secure view, with what it takes to follow a change of the whole zone.
type View struct {
	Zone   *store.Zone
	Report Report // after Follow, it has only the flaws at the names that changed

	extraDS []wire.Record
	givenDS map[string][]wire.Record // the sound ones of extraDS, by the name of the cut
	users   *btree.Map[string, int]  // how many of the view's NS records name each host in the zone
}

// Split returns everything in whole that is not at or below an insecure
// delegation, and the insecure delegations that the rest depends on. extraDS
// makes delegations secure that have no DS in whole.
func Split(whole *store.Zone, extraDS []wire.Record) (*View, error) {
	view := &View{extraDS: extraDS, givenDS: map[string][]wire.Record{}, users: new(btree.Map[string, int])}
	if err := view.placeDS(whole); err != nil {
		return nil, err
	}
	s, report := newSelection(whole, view), &view.Report
	var own []store.Placed // the nodes that belong to no delegation
	var secure, deep []wire.Name
	for p := range whole.Walk() {
		report.noteFlaws(p, view.givenDS)
		switch {
		case !isDelegated(p):
			own = append(own, p)
		case p.Role != store.Cut:
		case s.isSecure(p.Node):
			secure = append(secure, p.Owner)
		case len(p.Owner.Parent()) > len(whole.Apex()):
			deep = append(deep, p.Owner)
		}
	}
	s.keep(append(secure, whole.Apex())...)
	for _, cut := range deep {
		if !s.isKept(cut) && s.shieldsFromWildcard(cut) {
			s.keep(cut)
			report.ForWildcard++
		}
	}
	report.Delegations = whole.Delegations()
	report.Secure = len(secure)
	report.ForGlue = len(s.added) - report.Secure - report.ForWildcard

	var err error
	view.Zone, err = s.build(own)
	return view, err
}

func (v *View) placeDS(whole *store.Zone) error {
	for _, ds := range v.extraDS {
		if !whole.IsCut(ds.Owner) {
			return fmt.Errorf("a DS is given for %s, which is not a delegation of %s; remove it, or add the NS records", ds.Owner, whole.Apex())
		}
		if v.Report.admit(&ds) {
			cut := string(wire.AppendLower(nil, ds.Owner))
			v.givenDS[cut] = append(v.givenDS[cut], ds)
			if len(v.givenDS[cut]) == maxSetRecords+1 {
				v.Report.noteUnfit(Flaw{Owner: wire.Name(cut), Type: wire.TypeDS, Cause: tooLarge})
			}
		}
	}
	return nil
}

func (s *selection) build(own []store.Placed) (*store.Zone, error) {
	view := store.NewBuilder(s.whole.Apex())
	var records []wire.Record
	for _, p := range own {
		records = s.appendContent(records[:0], p)
		if err := view.Add(records...); err != nil {
			return nil, err
		}
	}
	for _, cut := range s.added {
		records = records[:0]
		for node := range s.whole.Within(cut) {
			p := store.Placed{Node: node, Role: store.BelowCut}
			if len(node.Owner) == len(cut) {
				p.Role = store.Cut
			}
			records = s.appendContent(records, p)
		}
		if err := view.Add(records...); err != nil {
			return nil, err
		}
	}
	return view.Finish()
}
