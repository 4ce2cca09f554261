// Package cache stands in for a view's replies. It keeps them by structure: a
// referral once for each delegation, a proof once for each span, a legacy
// NXDOMAIN by name, and anything else by question.
package cache

import (
	"hash/maphash"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/viewreply"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/ring"
)

const maxEntrySize = 8 << 10

// Cache is shared by all workers, each through a Handle.
type Cache struct {
	// structure holds referrals and the parts of denials, and questions all else. A
	// flood of random names then pushes out only its own entries.
	structure, questions ring.Ring
	seed                 maphash.Seed
	cutDepths            atomic.Uint64 // a bit for each label count that a cut was seen at
	spanRoom             atomic.Int64  // the octets that chains may still take
}

// New makes a cache that takes at most size octets.
func New(size int) (*Cache, error) {
	c := &Cache{seed: maphash.MakeSeed()}
	// Six eighths go to structure, one to questions, and one to the chains' indexes.
	eighth := size / 8 / 8 // in words of 8 octets
	memory, err := ring.Allocate(c, 7*eighth)
	if err != nil {
		return nil, err
	}
	c.structure.Init(memory[:6*eighth], maxEntrySize)
	c.questions.Init(memory[6*eighth:], maxEntrySize)
	c.spanRoom.Store(int64(8 * eighth))
	return c, nil
}

// Request is a question to one view.
type Request struct {
	Generation uint64    // of the view; entries of any other are dead
	Apex, Name wire.Name // in lower case
	Type       uint16
	DO         bool
	Chain      *Chain       // set for the secure view
	Hashed     *denial.Memo // from Expect, or nil
	Exact      bool         // a denial must be the view's own, not inferred from spans
	Now        time.Time
	MaxAge     time.Duration
	Stale      bool // the view is down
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

// Handle is one goroutine's access to a cache. Once used, its hits allocate nothing.
type Handle struct {
	cache   *Cache
	reply   viewreply.Parsed
	key     ring.Key
	spanKey spanKey
	entry   ring.Entry // the last that was found
	hashed  denial.Memo
	scratch []byte
	records []wire.Record

	lookahead
}

// Use points the handle at c.
func (h *Handle) Use(c *Cache) { h.cache = c }

// Get returns a reply for r, with no ID or question. It is good until the
// handle's next call, unless the caller swaps it for another.
func (h *Handle) Get(r *Request) (*viewreply.Parsed, Hit) {
	if r.Chain != nil && !r.Exact && h.inferDenial(r) {
		return &h.reply, Inferred
	}
	h.clear()
	if h.loadStored(r) {
		return &h.reply, Stored
	}
	return nil, Miss
}

// loadStored tries the entries that could serve r, from the widest to the narrowest.
func (h *Handle) loadStored(r *Request) bool {
	if h.loadReferral(r) {
		return true
	}
	if r.Chain == nil && h.load(r, byName, r.Name) {
		return true
	}
	return h.load(r, byQuestion, r.Name)
}

func (h *Handle) clear() {
	h.reply.Clear()
	h.reply.Memory, h.reply.HasSpans = h.reply.Memory[:0], false
}

func depthBit(labels int) uint64 { return 1 << min(labels, 63) }

// loadReferral looks for a cut at or above the name, but only at depths where one was seen.
func (h *Handle) loadReferral(r *Request) bool {
	depths := h.cache.cutDepths.Load()
	name, labels := r.Name, r.Name.Labels()
	// The parent answers for DS at the cut, and some servers for NSEC and RRSIG too.
	if wire.IsDNSSECType(r.Type) {
		name = name.Parent()
		labels--
	}
	for ; len(name) > len(r.Apex); name = name.Parent() {
		if depths&depthBit(labels) != 0 && h.load(r, byCut, name) {
			return true
		}
		labels--
	}
	return false
}

// Put keeps m, the view's reply to r, unless it is an error. It reads the spans of a
// secure view's denial, and leaves them in m so that the merge need not.
func (h *Handle) Put(r *Request, m *viewreply.Parsed) {
	kind, cut := m.Classify(r.Apex, r.Name, r.Type)
	if kind == wire.Unusable || r.Chain != nil && !m.Signed() {
		return
	}
	if kind == wire.NameError && r.Chain != nil {
		inferable := h.learnDenial(r, m)
		if inferable && !r.Exact {
			return // its parts serve; an exact request needs the reply itself too
		}
	}
	var life uint8
	if mayBeFromChild(r, &m.Message, kind, cut) {
		life = flagBrief
	}
	flags := m.Flags&(wire.FlagQR|wire.FlagAA) | uint16(m.Rcode)
	switch {
	case kind == wire.Referral && len(m.Section(wire.Answer)) == 0 && (r.Type != wire.TypeDS || !cut.Equal(r.Name)):
		if bit := depthBit(cut.Labels()); h.cache.cutDepths.Load()&bit == 0 {
			h.cache.cutDepths.Or(bit)
		}
		lowerCut := r.Name[len(r.Name)-len(cut):]
		h.store(r, byCut, lowerCut, life, flags, m.Records)
	case kind == wire.NameError && r.Chain == nil && !wire.IsDNSSECType(r.Type):
		// Never for the names below: old servers deny empty non-terminals.
		h.store(r, byName, r.Name, life, flags, m.Records)
	default:
		h.store(r, byQuestion, r.Name, life, flags, m.Records)
	}
}

// mayBeFromChild reports whether m could come from a child zone that the server has too. Only
// a signature or an SOA says which zone a reply is from.
func mayBeFromChild(r *Request, m *wire.Message, kind wire.Kind, cut wire.Name) bool {
	for i := range m.Records {
		switch record := &m.Records[i]; {
		case record.Type == wire.TypeRRSIG && r.Chain != nil:
			return !record.Signature().Signer.Equal(r.Apex)
		case record.Type == wire.TypeSOA && kind != wire.Data:
			return !record.Owner.Equal(r.Apex)
		}
	}
	if kind == wire.Referral {
		return !cut.Parent().Equal(r.Apex)
	}
	return !r.Name.Equal(r.Apex)
}
