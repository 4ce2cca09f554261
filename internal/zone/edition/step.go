package edition

import (
	"bytes"
	"cmp"
	"iter"
	"slices"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

// Step leads from one edition to the next.
type Step struct {
	From, To       *Edition
	Source, Secure *store.Change
}

// Removed yields the records that one form loses, its old SOA among them.
func (s *Step) Removed(form Form) iter.Seq[wire.Record] {
	if form == Secure {
		return s.Secure.Removed()
	}
	return s.onlyInWhole(s.From, s.To, s.Secure.Removed())
}

// Added yields the records that one form gains, its new SOA among them.
func (s *Step) Added(form Form) iter.Seq[wire.Record] {
	if form == Secure {
		return s.Secure.Added()
	}
	return s.onlyInWhole(s.To, s.From, s.Secure.Added())
}

// onlyInWhole compares name by name, so that a delegation that only moves into the secure
// view, or out of it, makes no difference.
func (s *Step) onlyInWhole(own, other *Edition, onlyInSecure iter.Seq[wire.Record]) iter.Seq[wire.Record] {
	names := slices.Concat(s.Source.Affected, s.Secure.Affected)
	slices.SortFunc(names, wire.Name.Compare)
	names = slices.CompactFunc(names, wire.Name.Equal)
	return func(yield func(wire.Record) bool) {
		for _, name := range names {
			theirs := other.wholeAt(name)
			slices.SortFunc(theirs, orderAtName)
			for _, r := range own.wholeAt(name) {
				if _, shared := slices.BinarySearchFunc(theirs, r, orderAtName); !shared && !yield(r) {
					return
				}
			}
		}
		for r := range onlyInSecure {
			if r.SetType() == wire.TypeNSEC3 && !yield(r) {
				return
			}
		}
	}
}

func orderAtName(a, b wire.Record) int {
	return cmp.Or(cmp.Compare(a.Type, b.Type), bytes.Compare(a.Data, b.Data), cmp.Compare(a.TTL, b.TTL))
}
