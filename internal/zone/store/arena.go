package store

import (
	"encoding/binary"
	"iter"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/prefetch"
)

const (
	storedHeaderSize = 5       // sizes of the owner and of the records
	hasGivenTTLs     = 1 << 31 // a flag in the size of the records
	ttlSize          = 4

	firstChunkSize = 4 << 10
	offsetBits     = 20
	maxChunkSize   = 1 << offsetBits
	refBits        = 44
)

// stored is a node in one piece: a header, the owner, and the packed records. If an
// RRset came with different TTLs, those of all records follow, so that the lowest can
// be found again after a change. nil is no node.
type stored []byte

func beginStored(dst []byte, owner wire.Name) []byte {
	dst = append(dst, byte(len(owner)), 0, 0, 0, 0)
	return append(dst, owner...)
}

func endStored(s stored, givenTTLs []byte) stored {
	size := uint32(len(s) - storedHeaderSize - len(s.owner()))
	if len(givenTTLs) > 0 {
		size |= hasGivenTTLs
	}
	binary.BigEndian.PutUint32(s[1:], size)
	return append(s, givenTTLs...)
}

func (s stored) owner() wire.Name {
	end := storedHeaderSize + int(s[0])
	return wire.Name(s[storedHeaderSize:end:end])
}

func (s stored) recordsEnd() int {
	return storedHeaderSize + int(s[0]) + int(binary.BigEndian.Uint32(s[1:])&^hasGivenTTLs)
}

func (s stored) isUneven() bool { return binary.BigEndian.Uint32(s[1:])&hasGivenTTLs != 0 }

func (s stored) node() Node {
	if s == nil {
		return Node{}
	}
	return Node{Owner: s.owner(), packed: s[storedHeaderSize+int(s[0]) : s.recordsEnd()]}
}

// size is where the node ends, since the slice may go on to the end of its chunk.
func (s stored) size() int {
	if s == nil {
		return 0
	}
	size := s.recordsEnd()
	if s.isUneven() {
		for range s.node().Records() {
			size += ttlSize
		}
	}
	return size
}

// appendAsGiven appends the records with the TTLs that they came with.
func (s stored) appendAsGiven(dst []wire.Record) []wire.Record {
	if s == nil {
		return dst
	}
	ttls, uneven := s[s.recordsEnd():], s.isUneven()
	for r := range s.node().Records() {
		if uneven {
			r.TTL = binary.BigEndian.Uint32(ttls)
			ttls = ttls[ttlSize:]
		}
		dst = append(dst, r)
	}
	return dst
}

// arena stores nodes in large pointer-free chunks, which the garbage collector
// does not scan and which are never copied to grow.
type arena struct{ chunks [][]byte }

// ref is a chunk's number and an offset in it, in refBits together.
type ref uint64

func (a *arena) add(s stored) ref {
	size := s.size()
	last := len(a.chunks) - 1
	if last < 0 || cap(a.chunks[last])-len(a.chunks[last]) < size {
		last++
		// A node that is too large for an offset fills a chunk of its own.
		a.chunks = append(a.chunks, make([]byte, 0, max(size, min(maxChunkSize, firstChunkSize<<min(last, 16)))))
	}
	at := ref(last)<<offsetBits | ref(len(a.chunks[last]))
	a.chunks[last] = append(a.chunks[last], s[:size]...)
	return at
}

func (a *arena) at(r ref) stored { return a.chunks[r>>offsetBits][r%maxChunkSize:] }

// line is where a node starts, for a prefetch.
func (a *arena) line(r ref) uintptr { return prefetch.Address(&a.at(r)[0]) }

// all yields the nodes in the order that they were added.
func (a *arena) all() iter.Seq2[ref, stored] {
	return func(yield func(ref, stored) bool) {
		for i, chunk := range a.chunks {
			for offset := 0; offset < len(chunk); offset += stored(chunk[offset:]).size() {
				if !yield(ref(i)<<offsetBits|ref(offset), chunk[offset:]) {
					return
				}
			}
		}
	}
}

// each yields the nodes of entries. They may lie anywhere, so it fetches them ahead.
func (a *arena) each(entries []entry) iter.Seq2[entry, stored] {
	return func(yield func(entry, stored) bool) {
		const stride = 32
		var lines [2 * stride]uintptr
		for i, e := range entries {
			if i%stride == 0 && i+2*stride <= len(entries) {
				for j, ahead := range entries[i+stride:][:stride] {
					lines[2*j] = a.line(ahead.ref)
					lines[2*j+1] = lines[2*j] + prefetch.LineSize
				}
				prefetch.Lines(lines[:])
			}
			if !yield(e, a.at(e.ref)) {
				return
			}
		}
	}
}

// order compares entries as their table does.
func (a *arena) order(x, y entry) int {
	if order := x.key.compare(y.key); order != 0 {
		return order
	}
	return a.at(x.ref).owner().Compare(a.at(y.ref).owner())
}
