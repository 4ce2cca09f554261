package cache

import (
	"hash/maphash"
	"runtime"

	"viewmerge/internal/dns/wire"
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
		return 1<<(classBits-1) | uint64(kind)<<typeBits | uint64(qtype)
	}
	return uint64(kind)<<typeBits | uint64(qtype)
}

const typeBits, classBits = 16, 20

func scope(generation, class uint64) uint64 { return generation<<classBits | class }

// entryHash puts the view and the kind into the tag alone, so that what a query
// looks up under one id lies in one bucket.
func entryHash(idHash, class uint64) uint64 {
	const (
		viewAndKind = 1<<classBits - 1<<typeBits
		spread      = 0x9e3779b97f4a7c15 // any large odd number
	)
	return idHash + class&^viewAndKind*spread + class&viewAndKind<<(positionBits-typeBits)
}

// aim sets h.key, and returns the ring that it belongs to.
func (h *Handle) aim(r *Request, kind entryKind, id []byte) *ring {
	k, class := &h.key, class(r.Chain != nil, kind, r.Type)
	k.scope, k.id = scope(r.Generation, class), id
	if kind == bySpan {
		class = k.scope // the id does not say which zone it is of
	}
	k.hash = entryHash(maphash.Bytes(h.cache.seed, id), class)
	return h.cache.ringFor(kind)
}

// mayHold is a quick look, which reports false only if load would fail.
func (h *Handle) mayHold(r *Request, kind entryKind, id []byte) bool {
	_, slot := h.aim(r, kind, id).likelySlot(h.key.hash)
	runtime.KeepAlive(h.cache)
	return slot != 0
}

// load adds the records of a live entry to h.reply.
func (h *Handle) load(r *Request, kind entryKind, id []byte) bool {
	table, k, e := h.aim(r, kind, id), &h.key, &h.entry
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
	h.aim(r, kind, id).put(&h.key, &entry{stamp: stampOf(r, entryFlags, records), content: h.scratch}, true)
	runtime.KeepAlive(h.cache)
}

func stampOf(r *Request, flags uint8, records []wire.Record) stamp {
	s := stamp{storedAt: r.Now.UnixMilli(), flags: flags}
	if r.DO {
		s.flags |= flagDO
	}
	for i := range records {
		if records[i].Type == wire.TypeRRSIG {
			if expires := records[i].Expiration(); s.expires == 0 || wire.SerialAfter(s.expires, expires) {
				s.expires = expires
			}
		}
	}
	return s
}
