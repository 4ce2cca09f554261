package cache

import (
	"hash/maphash"
	"runtime"

	"viewmerge/internal/wire"
)

const (
	// An entry dies this many seconds before its first signature does.
	signatureMargin = 30
	// Another worker's clock may be this many milliseconds ahead.
	clockLeeway = 1000
)

type entryKind uint8

const (
	byCut entryKind = iota
	byName
	byQuestion
	bySpan
	byEncloser
)

const (
	flagDO              = 1 << iota // the reply was to a query with DO, and so serves any
	flagNoWildcardProof             // an encloser that only Opt-In spans may use
)

func (c *Cache) ringFor(kind entryKind) *ring {
	if kind == byName || kind == byQuestion {
		return &c.questions
	}
	return &c.structure
}

// class tells apart the entries that one id can have. It leaves out the
// generation, so that a new entry takes the slot of the dead one.
func class(secure bool, kind entryKind, qtype uint16) uint64 {
	if kind != byQuestion {
		qtype = 0
	}
	if secure {
		return 1<<(classBits-1) | uint64(kind)<<16 | uint64(qtype)
	}
	return uint64(kind)<<16 | uint64(qtype)
}

const classBits = 20

func entryHash(idHash, class uint64) uint64 {
	const spread = 0x9e3779b97f4a7c15 // any large odd number
	return idHash + class*spread
}

func (h *Handle) keyOf(r *Request, kind entryKind, id []byte) key {
	class := class(r.Chain != nil, kind, r.Type)
	k := key{scope: r.Generation<<classBits | class, id: id}
	if kind == bySpan {
		class = k.scope // the id does not say which zone it is of
	}
	k.hash = entryHash(maphash.Bytes(h.cache.seed, id), class)
	return k
}

// load adds the records of a live entry to h.reply.
func (h *Handle) load(r *Request, kind entryKind, id []byte) bool {
	k := h.keyOf(r, kind, id)
	return h.loadKey(r, h.cache.ringFor(kind), &k)
}

func (h *Handle) loadKey(r *Request, table *ring, k *key) bool {
	e := &h.entry
	live := table.get(&h.reply.Memory, k, e) && e.serves(r)
	if live {
		if h.reply.AddFlat(e.content[len(k.id):]); e.aging {
			table.put(k, e, false) // what is in use stays
		}
	}
	runtime.KeepAlive(h.cache)
	return live
}

func (s *stamp) serves(r *Request) bool {
	// Whatever was stored after now is as dead as the old, in case the clock was set back.
	age := r.Now.UnixMilli() - s.storedAt
	return age > -clockLeeway && age < r.MaxAge.Milliseconds() && (s.flags&flagDO != 0 || !r.DO) &&
		(s.expires == 0 || wire.SerialAfter(s.expires, uint32(r.Now.Unix())+signatureMargin))
}

func (h *Handle) store(r *Request, kind entryKind, id []byte, entryFlags uint8, flags uint16, records []wire.Record) {
	h.scratch = wire.AppendFlat(append(h.scratch[:0], id...), flags, records)
	e := entry{stamp: stamp{storedAt: r.Now.UnixMilli(), flags: entryFlags}, content: h.scratch}
	if r.DO {
		e.flags |= flagDO
	}
	for i := range records {
		if records[i].Type == wire.TypeRRSIG {
			if expires := records[i].Signature().Expiration; e.expires == 0 || wire.SerialAfter(e.expires, expires) {
				e.expires = expires
			}
		}
	}
	k := h.keyOf(r, kind, id)
	h.cache.ringFor(kind).put(&k, &e, true)
	runtime.KeepAlive(h.cache)
}
