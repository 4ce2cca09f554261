package cache

import (
	"hash/maphash"
	"runtime"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/ring"
)

const (
	// An entry dies this many seconds before its first signature does.
	signatureMargin = 30
	// Another worker's clock may be this many milliseconds ahead.
	clockLeeway = 1000
	// briefLife is that of an entry with flagBrief, in milliseconds.
	briefLife = 3000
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
	flagBrief                       // it may be from a child zone, whose changes do not end the generation
	flagNoWildcardProof             // an encloser that only Opt-In spans may use
)

func (c *Cache) ringFor(kind entryKind) *ring.Ring {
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

// scope is stored with an entry, and must match for it to be found.
func scope(generation, class uint64) uint64 { return generation<<classBits | class }

// entryHash mixes an entry's class into the hash of its id. The view and the kind
// change only the top bits, which are the tag in a bucket and do not choose the bucket.
// So all that a query looks up under one id lies in one line of memory.
func entryHash(idHash, class uint64) uint64 {
	const (
		viewAndKind = 1<<classBits - 1<<typeBits
		spread      = 0x9e3779b97f4a7c15 // any large odd number
	)
	scattered := (class &^ viewAndKind) * spread
	tag := (class & viewAndKind) << (ring.TagShift - typeBits)
	return idHash + scattered + tag
}

// aim sets h.key, and returns the ring that it belongs to.
func (h *Handle) aim(r *Request, kind entryKind, id []byte) *ring.Ring {
	k, class := &h.key, class(r.Chain != nil, kind, r.Type)
	k.Scope, k.ID = scope(r.Generation, class), id
	if kind == bySpan {
		class = k.Scope // the id does not say which zone it is of
	}
	k.Hash = entryHash(maphash.Bytes(h.cache.seed, id), class)
	return h.cache.ringFor(kind)
}

// mayHold is a quick look, which reports false only if load would fail.
func (h *Handle) mayHold(r *Request, kind entryKind, id []byte) bool {
	table := h.aim(r, kind, id)
	mayHold := table.MayHold(h.key.Hash)
	runtime.KeepAlive(h.cache)
	return mayHold
}

// load adds the records of a live entry to h.reply.
func (h *Handle) load(r *Request, kind entryKind, id []byte) bool {
	table := h.aim(r, kind, id)
	k := &h.key
	e := &h.entry
	live := table.Get(&h.reply.Memory, k, e) && serves(&e.Stamp, r)
	if live {
		h.reply.AddFlat(e.Content[len(k.ID):])
		if e.Aging {
			table.Put(k, e, false) // what is in use stays
		}
	}
	runtime.KeepAlive(h.cache)
	return live
}

func serves(s *ring.Stamp, r *Request) bool {
	// Whatever was stored after now is as dead as the old, in case the clock was set back.
	age := r.Now.UnixMilli() - s.StoredAt
	fresh := age > -clockLeeway && age < r.MaxAge.Milliseconds() && (s.Flags&flagBrief == 0 || age < briefLife || r.Stale)
	complete := s.Flags&flagDO != 0 || !r.DO
	valid := s.Expires == 0 || wire.SerialAfter(s.Expires, uint32(r.Now.Unix())+signatureMargin)
	return fresh && complete && valid
}

func (h *Handle) store(r *Request, kind entryKind, id []byte, entryFlags uint8, flags uint16, records []wire.Record) {
	h.scratch = append(h.scratch[:0], id...)
	h.scratch = wire.AppendFlat(h.scratch, flags, records)
	table := h.aim(r, kind, id)
	table.Put(&h.key, &ring.Entry{Stamp: stampOf(r, entryFlags, records), Content: h.scratch}, true)
	runtime.KeepAlive(h.cache)
}

func stampOf(r *Request, flags uint8, records []wire.Record) ring.Stamp {
	s := ring.Stamp{StoredAt: r.Now.UnixMilli(), Flags: flags}
	if r.DO {
		s.Flags |= flagDO
	}
	for i := range records {
		if records[i].Type == wire.TypeRRSIG {
			if expires := records[i].Expiration(); s.Expires == 0 || wire.SerialAfter(s.Expires, expires) {
				s.Expires = expires
			}
		}
	}
	return s
}
