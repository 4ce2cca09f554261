package denial

import "viewmerge/internal/dns/wire"

// maxSpans bounds a Set: a chain of wildcard aliases needs one span for each
// step, and its end three.
const maxSpans = 96

// Set holds the spans of one or more replies and finds proofs among them. It
// can be reused, and then stops allocating.
type Set struct {
	// Known may be set to a memo that is likely to hold a hash that is needed.
	Known *Memo

	spans    []Span
	apex     wire.Name
	lastHash Memo
	apexHash Memo // the apex is the encloser of nearly every name
}

// Proof shows that a name has no signed record.
type Proof struct {
	Encloser wire.Name // the closest one that is provable
	Match    *Span     // the encloser's NSEC3; nil with NSEC
	Cover    *Span     // over the next closer name
}

// Reset empties the set for the zone at apex.
func (s *Set) Reset(apex wire.Name) {
	s.spans = s.spans[:0]
	s.apex = apex
	s.Known = nil
}

// Add takes the spans among records, which must outlive their use here. Those
// of another chain than the first span's are ignored.
func (s *Set) Add(records []wire.Record) {
	for i := range records {
		r := &records[i]
		if r.Type != wire.TypeNSEC && r.Type != wire.TypeNSEC3 || len(s.spans) == maxSpans {
			continue
		}
		s.spans = append(s.spans, Span{})
		first, added := &s.spans[0], &s.spans[len(s.spans)-1]
		if !added.Parse(r, s.apex) || added.wrapsBelow(s.apex) || added.Hashed != first.Hashed || !added.Params.Equal(first.Params) {
			s.spans = s.spans[:len(s.spans)-1]
		}
	}
}

// Join adds the spans of other, which must be of the same chain.
func (s *Set) Join(other *Set) { s.spans = append(s.spans, other.spans...) }

// Consistent reports whether all spans can be links of one chain. Those from two
// versions of a zone may not be, and validators reject such a mix.
func (s *Set) Consistent() bool {
	for i := range s.spans {
		for j := range i {
			if s.spans[i].Contradicts(&s.spans[j]) {
				return false
			}
		}
	}
	return true
}

// First returns the first span, or nil.
func (s *Set) First() *Span {
	if len(s.spans) == 0 {
		return nil
	}
	return &s.spans[0]
}

// Hashed reports whether the spans are NSEC3.
func (s *Set) Hashed() bool { return len(s.spans) > 0 && s.spans[0].Hashed }

// Lookup returns the span that matches name and one that covers it. Either may be nil.
func (s *Set) Lookup(name wire.Name) (match, cover *Span) {
	var hash *Hash
	if s.Hashed() {
		hash = s.hash(name)
	}
	for i := range s.spans {
		switch span := &s.spans[i]; {
		case span.Hashed && span.From.Equal(hash), !span.Hashed && span.Record.Owner.Equal(name):
			return span, nil
		case span.Hashed && span.CoversHash(hash), !span.Hashed && span.CoversName(name):
			cover = span
		}
	}
	return nil, cover
}

// Prove finds the proof that name has no signed record (RFC 4035 5.4, RFC 5155 8.3).
func (s *Set) Prove(name wire.Name) (Proof, bool) {
	if !name.Below(s.apex) {
		return Proof{}, false
	}
	if !s.Hashed() {
		_, cover := s.Lookup(name)
		if cover == nil {
			return Proof{}, false
		}
		return Proof{Encloser: cover.Encloser(name), Cover: cover}, true
	}
	// Walking down hashes only the zone's own depth, however long the name is.
	encloser := s.apex
	enclosing, _ := s.Lookup(encloser)
	for len(encloser) < len(name) {
		if enclosing != nil && enclosing.EndsZone() {
			break
		}
		nextCloser := name.Toward(encloser)
		match, cover := s.Lookup(nextCloser)
		if enclosing != nil && cover != nil {
			return Proof{Encloser: encloser, Match: enclosing, Cover: cover}, true
		}
		encloser, enclosing = nextCloser, match
	}
	return Proof{}, false
}

// LookupWildcard is Lookup for the wildcard below encloser.
func (s *Set) LookupWildcard(encloser wire.Name) (match, cover *Span) {
	if len(encloser)+2 > wire.MaxNameSize {
		return nil, nil
	}
	var buf [wire.MaxNameSize]byte
	wildcard := wire.AppendWildcard(buf[:0], encloser)
	match, cover = s.Lookup(wildcard)
	if cover != nil && !cover.Hashed && cover.Next.Below(wildcard) {
		return cover, nil // the wildcard is an empty non-terminal (RFC 4592 2.2.1)
	}
	return match, cover
}

func (s *Set) hash(name wire.Name) *Hash {
	params := &s.spans[0].Params
	switch {
	case len(name) == len(s.apex):
		return s.apexHash.Hash(params, name)
	case s.Known.holds(params, name):
		return &s.Known.hash
	}
	return s.lastHash.Hash(params, name)
}
