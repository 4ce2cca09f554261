package cache

import (
	"cmp"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/viewreply"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/ring"
)

const denialFlags = wire.FlagQR | wire.FlagAA | uint16(wire.NXDomain)

// learnDenial takes a signed NXDOMAIN apart: into the span over the name, and
// into what every denial below the same encloser shares. It reports whether the
// reply can be put together again.
func (h *Handle) learnDenial(r *Request, m *viewreply.Parsed) bool {
	authority := m.Section(wire.Authority)
	soa := wire.Find(authority, r.Apex, wire.TypeSOA)
	if soa == nil {
		return false // the spans may be those of a child zone on the same server
	}
	m.ResetSpans(r.Apex).Add(authority)
	m.HasSpans = true
	proof, ok := m.Spans.Prove(r.Name)
	if !ok || !r.Name.Below(proof.Encloser) || proof.Encloser.Labels()-r.Apex.Labels() >= maxEncloserDepth {
		return false
	}
	cover, key := proof.Cover, &h.spanKey
	if cover.Hashed {
		key.setHash(hashKey(&cover.From))
	} else {
		cover.Record.Owner.PutSortKey(key[:], r.Apex)
	}
	h.records = h.records[:0]
	if !h.gather(authority, cover.Record) {
		return false
	}
	if !r.Chain.add(h.cache, r.Generation, cover, key) {
		return false
	}
	h.store(r, bySpan, key.id(cover.Hashed), 0, denialFlags, h.records)
	return h.learnEncloser(r, m, soa, &proof)
}

// learnEncloser keeps what all denials below the closest encloser share: the SOA, the
// proof that the encloser exists, and the proof that it has no wildcard.
func (h *Handle) learnEncloser(r *Request, m *viewreply.Parsed, soa *wire.Record, proof *denial.Proof) bool {
	encloser := r.Name[len(r.Name)-len(proof.Encloser):] // in lower case
	optIn := !proof.Cover.Hashed && proof.Cover.MayHideCut
	if h.knowsEncloser(r, m.Spans, encloser, optIn) {
		return true
	}
	// An Opt-In denial need not deny the wildcard. It still shows that the encloser
	// has none, but only for a name right below it: further down, the view may have
	// an empty non-terminal that its chain skips, which stops the wildcard.
	wildcard, noWildcard := m.Spans.LookupWildcard(encloser)
	implied := optIn && len(r.Name.Parent()) == len(encloser)
	if wildcard != nil || noWildcard == nil && !implied {
		return false
	}
	var flags uint8
	if noWildcard == nil {
		flags = flagNoWildcardProof
	}
	authority := m.Section(wire.Authority)
	h.records = h.records[:0]
	if !h.gather(authority, soa) {
		return false
	}
	for _, span := range [...]*denial.Span{proof.Match, noWildcard} {
		if span != nil && !h.gather(authority, span.Record) {
			return false
		}
	}
	if len(encloser) == len(r.Apex) {
		r.Chain.setApexPart(r.Generation, newApexPart(r, flags, h.records))
	} else {
		h.store(r, byEncloser, encloser, flags, denialFlags, h.records)
	}
	return true
}

// knowsEncloser reports whether the cache has the encloser's part of a denial, and
// it fits spans.
func (h *Handle) knowsEncloser(r *Request, spans *denial.Set, encloser wire.Name, optIn bool) bool {
	h.clear()
	h.reply.ResetSpans(r.Apex).Join(spans)
	return h.loadEncloser(r, r.Chain.published.Load(), encloser, optIn)
}

// gather adds record and its signatures to h.records, and reports whether it has any.
func (h *Handle) gather(section []wire.Record, record *wire.Record) (signed bool) {
	h.records = append(h.records, *record)
	for i := range section {
		if r := &section[i]; r.Type == wire.TypeRRSIG && r.SameSet(record) {
			h.records = append(h.records, *r)
			signed = true
		}
	}
	return signed
}

// inferDenial puts an NXDOMAIN together in h.reply. An encloser is only ever
// learned from a denial, so none has a wildcard, a DNAME or a cut.
func (h *Handle) inferDenial(r *Request) bool {
	index := r.Chain.published.Load()
	if index == nil || index.generation != r.Generation {
		return false
	}
	if index.hashed {
		return h.inferFromHashes(r, index)
	}
	return h.inferFromNames(r, index)
}

func (h *Handle) inferFromNames(r *Request, index *chainIndex) bool {
	r.Name.PutSortKey(h.spanKey[:], r.Apex)
	index.nameAtOrBefore(&h.spanKey)
	span := h.loadSpan(r, false)
	if span == nil || !span.CoversName(r.Name) {
		return false
	}
	encloser := span.Encloser(r.Name)
	return len(encloser) < len(r.Name) && h.loadEncloser(r, index, encloser, span.MayHideCut)
}

// inferFromHashes tries each ancestor as the closest encloser, from the apex down. The
// one whose next closer name lies in a cached span gives the denial (RFC 5155 7.2.1).
func (h *Handle) inferFromHashes(r *Request, index *chainIndex) bool {
	encloser, hashed := r.Apex, cmp.Or(r.Hashed, &h.hashed)
	for depth := 0; depth < maxEncloserDepth && len(encloser) < len(r.Name); depth++ {
		nextCloser := r.Name.Toward(encloser)
		if depth == 0 || h.mayHold(r, byEncloser, encloser) {
			hash := hashed.Hash(&index.params, nextCloser)
			h.spanKey.setHash(index.hashes.atOrBefore(hashKey(hash)))
			span := h.loadSpan(r, true)
			if span != nil && span.CoversHash(hash) && h.loadEncloser(r, index, encloser, false) {
				h.reply.Spans.Known = hashed
				return true
			}
		}
		encloser = nextCloser
	}
	return false
}

// loadSpan begins h.reply with the span that starts at h.spanKey.
func (h *Handle) loadSpan(r *Request, hashed bool) *denial.Span {
	h.clear()
	if !h.load(r, bySpan, h.spanKey.id(hashed)) {
		return nil
	}
	spans := h.reply.ResetSpans(r.Apex)
	spans.Add(h.reply.Records[:1])
	if spans.Hashed() != hashed {
		return nil
	}
	return spans.First()
}

// loadEncloser completes the span in h.reply to a denial. All of a generation has
// one serial, but a server may change its data and keep its serial, so the parts
// are also held against each other.
func (h *Handle) loadEncloser(r *Request, index *chainIndex, encloser wire.Name, optIn bool) bool {
	proves := func(s *ring.Stamp) bool { return optIn || s.Flags&flagNoWildcardProof == 0 }
	if len(encloser) > len(r.Apex) {
		start := len(h.reply.Records)
		if !h.load(r, byEncloser, encloser) || !proves(&h.entry.Stamp) {
			return false
		}
		h.reply.Spans.Add(h.reply.Records[start:])
	} else {
		if index == nil || index.generation != r.Generation || index.apex == nil || !serves(&index.apex.stamp, r) || !proves(&index.apex.stamp) {
			return false
		}
		h.reply.AddAuthority(index.apex.records)
		h.reply.Spans.Join(&index.apex.spans)
	}
	h.reply.HasSpans = true
	return h.reply.Spans.Consistent()
}
