// Package anchor says where validation starts, and where the operator has turned it off.
package anchor

import (
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/wire"
)

// Point is a trust anchor, or a negative one (RFC 7646).
type Point struct {
	Name    wire.Name     // in lower case
	Records []wire.Record // DS or DNSKEY; nil if the name is declared insecure
	Until   time.Time     // when such a declaration ends; zero for never

	problem atomic.Pointer[string]
}

// Note records why the zone's keys did not validate under the anchor, or "" if they did.
func (p *Point) Note(problem string) { p.problem.Store(&problem) }

// Problem is what was last noted.
func (p *Point) Problem() string {
	if problem := p.problem.Load(); problem != nil {
		return *problem
	}
	return ""
}

// Holds reports whether the point is still in force.
func (p *Point) Holds(now time.Time) bool { return p.Until.IsZero() || now.Before(p.Until) }

// Set is all that a resolver trusts. Its points do not change.
type Set struct {
	// Generation differs between any two sets, and keeps apart what each has validated.
	Generation uint64

	anchors, insecure points
}

// points are found by their names.
type points map[string]*Point

func (all points) sorted() []*Point {
	return slices.SortedFunc(maps.Values(all), func(a, b *Point) int { return a.Name.Compare(b.Name) })
}

var generations atomic.Uint64

// Closest returns the point at or next above name, which must be in lower case, or
// nil. A name that is declared insecure overrides an anchor of the same name.
func (s *Set) Closest(name wire.Name, now time.Time) *Point {
	for ; ; name = name.Parent() {
		if point := s.insecure[string(name)]; point != nil && point.Holds(now) {
			return point
		}
		if point := s.anchors[string(name)]; point != nil || name.IsRoot() {
			return point
		}
	}
}

// Anchors lists the trust anchors in canonical order. There is at least one.
func (s *Set) Anchors() []*Point { return s.anchors.sorted() }

// Insecure lists the names that are or were declared insecure.
func (s *Set) Insecure() []*Point { return s.insecure.sorted() }

// SameAnchors reports whether both trust the same records.
func (s *Set) SameAnchors(other *Set) bool {
	return maps.EqualFunc(s.anchors, other.anchors, func(a, b *Point) bool {
		return slices.EqualFunc(a.Records, b.Records, func(x, y wire.Record) bool { return x.Same(&y) })
	})
}
