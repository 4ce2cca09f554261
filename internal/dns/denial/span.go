// Package denial reads NSEC and NSEC3 records: which names they match, which
// they cover, and whether their spans may hide delegations.
package denial

import (
	"bytes"

	"viewmerge/internal/dns/wire"
)

// FlagOptOut is the Opt-Out flag of an NSEC3 (RFC 5155 3.1.2.1).
const FlagOptOut = 1

// HasUnknownFlags reports whether r is an NSEC3 that validators must ignore (RFC 5155 8.2).
func HasUnknownFlags(r *wire.Record) bool {
	return r.Type == wire.TypeNSEC3 && len(r.Data) > 1 && r.Data[1]&^FlagOptOut != 0
}

// Span is one link of a chain.
type Span struct {
	Record     *wire.Record
	Types      Bitmap
	Next       wire.Name // NSEC only
	Params     Params    // NSEC3 only, as are From and To
	From, To   Hash
	Hashed     bool
	MayHideCut bool // tagged as Opt-In or Opt-Out
}

// Parse reads r into s, and reports whether r is a well-formed NSEC or NSEC3
// of the zone at apex.
func (s *Span) Parse(r *wire.Record, apex wire.Name) bool {
	switch r.Type {
	case wire.TypeNSEC:
		next := r.Target()
		*s = Span{Record: r, Next: next, Types: r.Data[len(next):]}
		s.MayHideCut = !s.Types.Has(wire.TypeNSEC) // RFC 4956 4
		return r.Owner.Within(apex) && next.Within(apex)
	case wire.TypeNSEC3:
		params, rest, ok := ParseParams(r.Data)
		if !ok || len(rest) <= len(s.To) || int(rest[0]) != len(s.To) {
			return false
		}
		s.Record = r
		s.Next = nil
		s.Hashed = true
		s.Params = params
		s.To, s.Types = Hash(rest[1:]), rest[1+len(s.To):]
		s.MayHideCut = r.Data[1]&FlagOptOut != 0
		return s.From.ParseOwner(r.Owner) && r.Owner.Parent().Equal(apex)
	}
	return false
}

// wrapsBelow reports whether s is the last NSEC of a child zone, which would seem
// to cover nearly all of the zone at apex (RFC 4034 4.1.1).
func (s *Span) wrapsBelow(apex wire.Name) bool {
	return !s.Hashed && len(s.Next) > len(apex) && s.Record.Owner.Within(s.Next)
}

// IsCut reports whether the span's own name is a delegation.
func (s *Span) IsCut() bool { return s.Types.Has(wire.TypeNS) && !s.Types.Has(wire.TypeSOA) }

// EndsZone reports whether the span's own name has nothing of this zone below
// it, so that the span proves nothing about names there (RFC 6840 4.1).
func (s *Span) EndsZone() bool { return s.IsCut() || s.Types.Has(wire.TypeDNAME) }

// CoversHash reports whether h lies strictly inside an NSEC3 span.
func (s *Span) CoversHash(h *Hash) bool {
	return inside(s.From.Compare(h), h.Compare(&s.To), s.From.Compare(&s.To))
}

// CoversName reports whether an NSEC span shows that name owns no signed record.
func (s *Span) CoversName(name wire.Name) bool {
	owner := s.Record.Owner
	if name.Within(owner) && s.EndsZone() {
		return false
	}
	return inside(owner.Compare(name), name.Compare(s.Next), owner.Compare(s.Next))
}

// Contradicts reports whether two spans of one kind have one owner but differ, or
// one covers the other's owner.
func (s *Span) Contradicts(other *Span) bool {
	switch {
	case s.Hashed && s.From.Equal(&other.From):
		return !bytes.Equal(s.Record.Data, other.Record.Data)
	case s.Hashed:
		return s.CoversHash(&other.From) || other.CoversHash(&s.From)
	case s.Record.Owner.Equal(other.Record.Owner):
		return !s.Next.Equal(other.Next) || !bytes.Equal(s.Types, other.Types)
	}
	return s.CoversName(other.Record.Owner) || other.CoversName(s.Record.Owner)
}

// Encloser is the closest encloser of a name that an NSEC span covers. It is
// the name itself for an empty non-terminal.
func (s *Span) Encloser(name wire.Name) wire.Name {
	before, after := name.CommonAncestor(s.Record.Owner), name.CommonAncestor(s.Next)
	if len(before) > len(after) {
		return before
	}
	return after
}

// inside takes the orders of from:x, x:to and from:to. The last span wraps around.
func inside(fromX, xTo, fromTo int) bool {
	if fromTo < 0 {
		return fromX < 0 && xTo < 0
	}
	return fromX < 0 || xTo < 0
}
