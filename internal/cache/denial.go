package cache

import (
	"viewmerge/internal/denial"
	"viewmerge/internal/wire"
)

const denialFlags = wire.FlagQR | wire.FlagAA | uint16(wire.NXDomain)

// learnDenial takes a signed NXDOMAIN apart: into the span over the name, and
// into what every denial below the same encloser shares. It reports whether the
// reply can be put together again.
func (h *Handle) learnDenial(r *Request, m *wire.Message) bool {
	authority := m.Section(wire.Authority)
	h.spans.Reset(r.Apex)
	h.spans.Add(authority)
	proof, ok := h.spans.Prove(r.Name)
	if !ok || !r.Name.Below(proof.Encloser) || proof.Encloser.Labels()-r.Apex.Labels() >= maxEncloserDepth {
		return false
	}
	cover := proof.Cover
	wildcard, noWildcard := h.spans.LookupWildcard(proof.Encloser)
	if wildcard != nil || noWildcard == nil && (cover.Hashed || !cover.MayHideCut) {
		return false
	}
	key := keyOfHash(&cover.From)
	if !cover.Hashed {
		key = keyOfName(cover.Record.Owner, r.Apex)
	}
	if h.records = h.records[:0]; !h.gather(authority, cover.Record) || !r.Chain.add(h.cache, r.Generation, cover, key) {
		return false
	}
	h.store(r, bySpan, key[:], 0, denialFlags, h.records)

	var flags uint8
	if noWildcard == nil {
		flags = flagNoWildcardProof
	}
	encloser := r.Name[len(r.Name)-len(proof.Encloser):]
	if known, ok := h.loadFlags(r, byEncloser, encloser); ok && known&flagNoWildcardProof <= flags {
		return true
	}
	h.records = h.records[:0]
	ok = h.gather(authority, wire.Find(authority, r.Apex, wire.TypeSOA))
	for _, span := range [...]*denial.Span{proof.Match, noWildcard} {
		ok = ok && (span == nil || h.gather(authority, span.Record))
	}
	if ok {
		h.store(r, byEncloser, encloser, flags, denialFlags, h.records)
	}
	return ok
}

// gather adds record and its signatures to h.records, and reports whether it has any.
func (h *Handle) gather(section []wire.Record, record *wire.Record) (signed bool) {
	if record == nil {
		return false
	}
	h.records = append(h.records, *record)
	for i := range section {
		if r := &section[i]; r.Type == wire.TypeRRSIG && r.SameSet(record) {
			h.records, signed = append(h.records, *r), true
		}
	}
	return signed
}

// inferDenial puts an NXDOMAIN together in h.value. An encloser is only ever
// learned from a denial, so none has a wildcard, a DNAME or a cut.
func (h *Handle) inferDenial(r *Request) bool {
	index := r.Chain.published.Load()
	if index == nil || index.generation != r.Generation {
		return false
	}
	var span denial.Span
	if !index.hashed {
		key := index.before(keyOfName(r.Name, r.Apex))
		if h.loadSpan(r, key, &span) && !span.Hashed && span.CoversName(r.Name) {
			if encloser := span.Encloser(r.Name); len(encloser) < len(r.Name) && h.joinEncloser(r, encloser, span.MayHideCut) {
				return true
			}
		}
		h.value = h.value[:0]
		return false
	}
	encloser := r.Apex
	for depth := 0; depth < maxEncloserDepth && len(encloser) < len(r.Name); depth++ {
		nextCloser := r.Name.Toward(encloser)
		hash := index.params.Hash(nextCloser)
		known := h.loadSpan(r, index.before(keyOfHash(&hash)), &span) && span.Hashed
		if known && span.From == hash && span.EndsZone() {
			break
		}
		if known && span.CoversHash(&hash) && h.joinEncloser(r, encloser, false) {
			return true
		}
		encloser = nextCloser
	}
	h.value = h.value[:0]
	return false
}

func (h *Handle) loadSpan(r *Request, key spanKey, span *denial.Span) bool {
	h.value = h.value[:0]
	return h.load(r, bySpan, key[:]) && h.first.ParseFirstFlat(h.value) && span.Parse(&h.first, r.Apex)
}

// joinEncloser completes the span in h.value to a denial.
func (h *Handle) joinEncloser(r *Request, encloser wire.Name, optIn bool) bool {
	spanEnd := len(h.value)
	flags, ok := h.loadFlags(r, byEncloser, encloser)
	if !ok || flags&flagNoWildcardProof != 0 && !optIn {
		return false
	}
	h.value = wire.JoinFlat(h.value, spanEnd)
	return true
}
