package cache

import (
	"hash/maphash"

	"viewmerge/internal/denial"
	"viewmerge/internal/wire"
)

// A hit reads main memory five times, and most reads need the one before. So the
// entries for a whole batch of queries are fetched first, one step at a time for
// all, and the waits overlap. None of this changes what Get returns.

// forecast is what one query of a batch will probably need: the span over its
// name right below the apex, and the legacy view's word on that name.
type forecast struct {
	hashed           denial.Memo
	index            *chainIndex // nil unless the chain is hashed
	spanKey          uint64
	span             uint64 // these three are entry hashes
	referral, denial uint64 // denial is 0 if the query is for a name further down
}

// Expect announces a query for name, which lies below apex and is in lower case.
// chain may be nil. The result is for Request.Hashed, and good until the next batch.
func (h *Handle) Expect(chain *Chain, apex, name wire.Name) *denial.Memo {
	if h.expected == len(h.forecasts) {
		h.forecasts = append(h.forecasts, new(forecast))
	}
	c, f, top := h.cache, h.forecasts[h.expected], name.Toward(apex)
	h.expected++
	topHash := maphash.Bytes(c.seed, top)
	f.index, f.referral, f.denial = nil, entryHash(topHash, class(false, byCut, 0)), 0
	c.structure.prefetchBucket(f.referral)
	if len(top) == len(name) {
		f.denial = entryHash(topHash, class(false, byName, 0))
		c.questions.prefetchBucket(f.denial)
	}
	if chain == nil {
		return nil
	}
	if index := chain.published.Load(); index != nil && index.hashed {
		f.index, f.spanKey = index, hashKey(f.hashed.Hash(index.params, top))
		index.hashes.prefetch(f.spanKey)
	}
	return &f.hashed
}

// Prefetch ends the announcements of a batch.
func (h *Handle) Prefetch() {
	c, forecasts := h.cache, h.forecasts[:h.expected]
	h.expected = 0
	for _, f := range forecasts {
		if f.index != nil {
			h.spanKey.setHash(f.index.hashes.atOrBefore(f.spanKey))
			f.span = entryHash(maphash.Bytes(c.seed, h.spanKey.id(true)), scope(f.index.generation, class(true, bySpan, 0)))
			c.structure.prefetchBucket(f.span)
		}
		if c.structure.prefetchEntry(f.referral); f.denial != 0 {
			c.questions.prefetchEntry(f.denial)
		}
	}
	for _, f := range forecasts {
		if f.index != nil {
			c.structure.prefetchEntry(f.span)
			f.index = nil
		}
	}
}
