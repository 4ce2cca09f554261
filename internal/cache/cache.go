// Package cache stands in for a view's replies. It keeps them by structure: a
// referral once for each delegation, a proof once for each span, a legacy
// NXDOMAIN by name, and anything else by question.
package cache

import (
	"encoding/binary"
	"hash/maphash"
	"runtime"
	"sync/atomic"
	"time"

	"viewmerge/internal/denial"
	"viewmerge/internal/wire"
)

// An entry dies this many seconds before its first signature does.
const signatureMargin = 30

// Cache is shared by all workers, each through a Handle.
type Cache struct {
	// Random names only churn questions, so they cannot push out structure.
	structure, questions ring
	seed                 maphash.Seed
	cutDepths            atomic.Uint64 // a bit for each label count that a cut was seen at
	spanRoom             atomic.Int64  // the octets that chains may still take
}

// New makes a cache that takes at most size octets.
func New(size int) (*Cache, error) {
	c := &Cache{seed: maphash.MakeSeed()}
	eighth := size / 8 / 8 // in words
	memory, err := allocate(c, 7*eighth)
	if err != nil {
		return nil, err
	}
	c.structure.init(memory[:6*eighth])
	c.questions.init(memory[6*eighth:])
	c.spanRoom.Store(int64(8 * eighth))
	return c, nil
}

// Request is a question to one view.
type Request struct {
	Generation uint64    // of the view; entries of any other are dead
	Apex, Name wire.Name // in lower case
	Type       uint16
	DO         bool
	Chain      *Chain // set for the secure view
	Exact      bool   // a denial must be the view's own, not inferred from spans
	Now        time.Time
	MaxAge     time.Duration
}

// Hit says where a reply came from.
type Hit uint8

// The kinds of hit.
const (
	Miss Hit = iota
	Stored
	// Inferred is an NXDOMAIN put together from spans. The view itself would say
	// otherwise for an insecure delegation that it holds but does not chain.
	Inferred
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

// Handle is one goroutine's access to a cache. Once used, its hits allocate nothing.
type Handle struct {
	cache   *Cache
	key     []byte
	value   []byte
	records []wire.Record
	first   wire.Record // of a span's entry
	spans   denial.Set
}

// Use points the handle at c.
func (h *Handle) Use(c *Cache) { h.cache = c }

// Get returns a reply for r, with no ID or question. It is good until the
// handle's next call.
func (h *Handle) Get(r *Request) ([]byte, Hit) {
	h.value = h.value[:0]
	switch {
	case r.Chain != nil && !r.Exact && h.inferDenial(r):
		return h.value, Inferred
	case h.getReferral(r):
	case r.Chain == nil && h.load(r, byName, r.Name):
	case !h.load(r, byQuestion, r.Name):
		return nil, Miss
	}
	return h.value, Stored
}

func depthBit(labels int) uint64 { return 1 << min(labels, 63) }

func (h *Handle) getReferral(r *Request) bool {
	depths := h.cache.cutDepths.Load()
	name, labels := r.Name, r.Name.Labels()
	// The parent answers for DS at the cut, and some servers for NSEC and RRSIG too.
	if wire.IsDNSSECType(r.Type) {
		name, labels = name.Parent(), labels-1
	}
	for ; len(name) > len(r.Apex); name, labels = name.Parent(), labels-1 {
		if depths&depthBit(labels) != 0 && h.load(r, byCut, name) {
			return true
		}
	}
	return false
}

// Put keeps m, the view's reply to r, unless it is an error.
func (h *Handle) Put(r *Request, m *wire.Message) {
	kind, cut := m.Classify(r.Apex, r.Name, r.Type)
	if kind == wire.Unusable || r.Chain != nil && !m.Signed() {
		return
	}
	flags := m.Flags&(wire.FlagQR|wire.FlagAA) | uint16(m.Rcode)
	switch {
	case kind == wire.Referral && len(m.Section(wire.Answer)) == 0 && (r.Type != wire.TypeDS || !cut.Equal(r.Name)):
		if bit := depthBit(cut.Labels()); h.cache.cutDepths.Load()&bit == 0 {
			h.cache.cutDepths.Or(bit)
		}
		h.store(r, byCut, r.Name[len(r.Name)-len(cut):], 0, flags, m.Records)
	case kind == wire.NameError && r.Chain != nil && h.learnDenial(r, m) && !r.Exact:
	case kind == wire.NameError && r.Chain == nil && !wire.IsDNSSECType(r.Type):
		// Never for the names below: old servers deny empty non-terminals.
		h.store(r, byName, r.Name, 0, flags, m.Records)
	default:
		h.store(r, byQuestion, r.Name, 0, flags, m.Records)
	}
}

func (h *Handle) locate(r *Request, kind entryKind, id []byte) (*ring, uint64) {
	h.key = append(append(binary.LittleEndian.AppendUint64(h.key[:0], r.Generation), byte(kind)), id...)
	table := &h.cache.structure
	if kind == byName || kind == byQuestion {
		table = &h.cache.questions
	}
	if kind == byQuestion {
		h.key = binary.LittleEndian.AppendUint16(h.key, r.Type)
	}
	return table, maphash.Bytes(h.cache.seed, h.key)
}

// load appends a live entry to h.value.
func (h *Handle) load(r *Request, kind entryKind, id []byte) bool {
	_, ok := h.loadFlags(r, kind, id)
	return ok
}

func (h *Handle) loadFlags(r *Request, kind entryKind, id []byte) (flags uint8, ok bool) {
	table, hash := h.locate(r, kind, id)
	start := len(h.value)
	value, entry, found, aging := table.get(h.value, hash, h.key)
	// Whatever was stored after now is as dead as the old, in case the clock was set back.
	const leeway = 1000 // milliseconds by which another worker's clock may be ahead
	age := r.Now.UnixMilli() - entry.storedAt
	ok = found && age > -leeway && age < r.MaxAge.Milliseconds() && (entry.flags&flagDO != 0 || !r.DO) &&
		(entry.expires == 0 || wire.SerialAfter(entry.expires, uint32(r.Now.Unix())+signatureMargin))
	if h.value = value; !ok {
		h.value = value[:start]
	} else if aging {
		table.put(hash, entry, h.key, value[start:], false) // what is in use stays
	}
	runtime.KeepAlive(h.cache)
	return entry.flags, ok
}

func (h *Handle) store(r *Request, kind entryKind, id []byte, entryFlags uint8, flags uint16, records []wire.Record) {
	entry := header{storedAt: r.Now.UnixMilli(), flags: entryFlags}
	if r.DO {
		entry.flags |= flagDO
	}
	for i := range records {
		if records[i].Type == wire.TypeRRSIG {
			if expires := records[i].Signature().Expiration; entry.expires == 0 || wire.SerialAfter(entry.expires, expires) {
				entry.expires = expires
			}
		}
	}
	h.value = wire.AppendFlat(h.value[:0], flags, records)
	table, hash := h.locate(r, kind, id)
	table.put(hash, entry, h.key, h.value, true)
	runtime.KeepAlive(h.cache)
}
