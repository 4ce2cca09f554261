package cache

import (
	"hash/maphash"
	"runtime"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/prefetch"
)

// How many lines of memory a usual entry touches.
const unsignedLines, signedLines = 3, 5

// lookahead fetches the entries for a whole batch of queries. A hit reads main
// memory five times, and most reads need the one before; done one step at a time
// for all queries, the waits overlap. None of this changes what Get returns.
type lookahead struct {
	forecasts []*forecast // as many as the largest batch
	expected  int
	lines     []uintptr // for the next step
}

// forecast is what one query will probably need: the span over its name right
// below the apex, and a referral for that name or else the legacy view's word
// on the query name.
type forecast struct {
	hashed   denial.Memo
	index    *chainIndex // nil unless the chain is hashed
	spanKey  uint64
	referred bool

	span, byCut, bySecureCut, byName, byQuestion uint64 // entry hashes
}

// Expect announces a query for name, which lies below apex and is in lower case.
// chain may be nil. The result is for Request.Hashed.
func (h *Handle) Expect(chain *Chain, apex, name wire.Name, qtype uint16) *denial.Memo {
	if h.expected == len(h.forecasts) {
		h.forecasts = append(h.forecasts, new(forecast))
	}
	c := h.cache
	f := h.forecasts[h.expected]
	top := name.Toward(apex)
	h.expected++
	nameHash := maphash.Bytes(c.seed, name)
	f.byName = entryHash(nameHash, class(false, byName, 0))
	f.byQuestion = entryHash(nameHash, class(false, byQuestion, qtype))
	topHash := maphash.Bytes(c.seed, top)
	f.byCut = entryHash(topHash, class(false, byCut, 0))
	f.bySecureCut = entryHash(topHash, class(true, byCut, 0))
	h.lines = append(h.lines, c.structure.BucketLine(f.byCut))
	if chain == nil {
		return nil
	}
	if index := chain.published.Load(); index != nil && index.hashed {
		f.index = index
		f.spanKey = hashKey(f.hashed.Hash(&index.params, top))
		h.lines = append(h.lines, index.hashes.line(f.spanKey))
	}
	return &f.hashed
}

// Prefetch ends the announcements of a batch.
func (h *Handle) Prefetch() {
	c, forecasts := h.cache, h.forecasts[:h.expected]
	h.expected = 0
	h.fetchLines()
	for _, f := range forecasts {
		if f.index != nil {
			h.spanKey.setHash(f.index.hashes.atOrBefore(f.spanKey))
			f.span = entryHash(maphash.Bytes(c.seed, h.spanKey.id(true)), scope(f.index.generation, class(true, bySpan, 0)))
			h.lines = append(h.lines, c.structure.BucketLine(f.span))
		}
		before := len(h.lines)
		h.lines = c.structure.AppendEntryLines(h.lines, f.byCut, unsignedLines)
		h.lines = c.structure.AppendEntryLines(h.lines, f.bySecureCut, signedLines)
		f.referred = len(h.lines) > before
		if !f.referred {
			h.lines = append(h.lines, c.questions.BucketLine(f.byName), c.questions.BucketLine(f.byQuestion))
		}
	}
	h.fetchLines()
	for _, f := range forecasts {
		if f.index != nil {
			h.lines = c.structure.AppendEntryLines(h.lines, f.span, signedLines)
			f.index = nil
		}
		if !f.referred {
			h.lines = c.questions.AppendEntryLines(h.lines, f.byName, unsignedLines)
		}
	}
	h.fetchLines()
	runtime.KeepAlive(c)
}

func (l *lookahead) fetchLines() {
	prefetch.Lines(l.lines)
	l.lines = l.lines[:0]
}
