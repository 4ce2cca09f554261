// Package ring is a cache of fixed size that the collector never scans, and whose readers take no lock.
package ring

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"

	"viewmerge/internal/sys/prefetch"
)

const (
	shardCount   = 16
	bucketSize   = lineWords // index slots
	wordsPerSlot = 16        // of the log, for each slot of the index
	headerWords  = 3         // of an entry: time and flags; expiry and sizes; scope
	lineWords    = 8

	nextEntryLines = 5 // of memory, which Put fetches for the next Put

	// TagShift is where the bits of a hash start that tell entries apart within a bucket.
	TagShift = positionBits

	positionBits = 48
	positionMask = 1<<positionBits - 1
)

// Ring is a hash table whose entries are appended to a circular log, where the
// newest overwrite the oldest. It holds no pointers, and readers take no lock:
// they copy an entry, then check that the log has not come round to it.
type Ring struct {
	shards       [shardCount]shard
	maxEntrySize int // at most 65,535
}

type shard struct {
	index []atomic.Uint64 // 16 bits of the hash, then the position in the log
	log   []atomic.Uint64

	_    [64]byte // keeps what writers change off the line that readers share
	mu   sync.Mutex
	head atomic.Uint64 // only grows; entries start at head modulo the log's size
	_    [64]byte
}

// Key names an entry.
type Key struct {
	Hash  uint64 // entries with the same hash replace each other
	Scope uint64
	ID    []byte
}

// Stamp says how long an entry may be used, and for what.
type Stamp struct {
	StoredAt int64  // Unix milliseconds
	Expires  uint32 // when the first signature does; 0 if there is none
	Flags    uint8
}

// Entry is what a key names.
type Entry struct {
	Stamp
	Content []byte // the key's id, then the value
	Aging   bool   // it will soon be overwritten
}

func wordsFor(size int) int { return (size + 7) / 8 }

// Init gives the ring its memory, from Allocate.
func (r *Ring) Init(memory []atomic.Uint64, maxEntrySize int) {
	r.maxEntrySize = maxEntrySize
	size := len(memory) / shardCount
	slots := size / (wordsPerSlot + 1) / bucketSize * bucketSize
	logSize := size - slots
	for i := range r.shards {
		s := &r.shards[i]
		// All indexes lie together, so that few pages hold them.
		s.index = memory[i*slots:][:slots]
		s.log = memory[shardCount*slots+i*logSize:][:logSize]
		s.restart() // also faults the index in, which a query would otherwise wait for
	}
}

func (r *Ring) locate(hash uint64) (s *shard, bucket []atomic.Uint64, tag uint64) {
	s = &r.shards[hash%shardCount]
	n, _ := bits.Mul64(hash<<16, uint64(len(s.index)/bucketSize))
	return s, s.index[n*bucketSize:][:bucketSize], hash &^ positionMask
}

// age is how far the head has moved on from a slot's entry.
func (s *shard) age(slot uint64) uint64 { return (s.head.Load() - slot) & positionMask }

// Get copies the entry of k to the end of memory.
func (r *Ring) Get(memory *[]byte, k *Key, e *Entry) bool {
	s, bucket, tag := r.locate(k.Hash)
	size := uint64(len(s.log))
	for i := range bucket {
		slot := bucket[i].Load()
		if slot&^positionMask != tag || s.age(slot) > size {
			continue
		}
		words := s.log[slot&positionMask%size:]
		if len(words) < headerWords {
			return false
		}
		first, second := words[0].Load(), words[1].Load()
		idSize, contentSize := int(uint16(second>>16)), int(uint16(second))
		if words[2].Load() != k.Scope || idSize != len(k.ID) || contentSize < idSize || headerWords+wordsFor(contentSize) > len(words) {
			return false
		}
		start := len(*memory)
		*memory = appendWords(*memory, words[headerWords:], contentSize)
		age := s.age(slot)
		e.StoredAt = int64(first >> 8)
		e.Flags = uint8(first)
		e.Expires = uint32(second >> 32)
		e.Content = (*memory)[start:]
		e.Aging = age > size-size/4 || age > size/8 && s.amongNextVictims(bucket, age)
		// The age is read after the copy. If the log has come round meanwhile, the copy is torn.
		return age <= size && bytes.Equal(e.Content[:idSize], k.ID)
	}
	return false
}

// BucketLine is the first place in memory that Get reads.
func (r *Ring) BucketLine(hash uint64) uintptr {
	_, bucket, _ := r.locate(hash)
	return prefetch.Address(&bucket[0])
}

// MayHold is a quick look, which reports false only if Get would.
func (r *Ring) MayHold(hash uint64) bool {
	_, slot := r.likelySlot(hash)
	return slot != 0
}

// likelySlot returns the slot that Get would try, or 0. Its entry may be dead, or another's.
func (r *Ring) likelySlot(hash uint64) (*shard, uint64) {
	s, bucket, tag := r.locate(hash)
	for i := range bucket {
		if slot := bucket[i].Load(); slot&^positionMask == tag {
			return s, slot
		}
	}
	return s, 0
}

// AppendEntryLines appends the first of those that Get reads next, if there seems to be an entry.
func (r *Ring) AppendEntryLines(dst []uintptr, hash uint64, count int) []uintptr {
	if s, slot := r.likelySlot(hash); slot != 0 {
		return s.appendLogLines(dst, slot, count)
	}
	return dst
}

func (s *shard) appendLogLines(dst []uintptr, position uint64, count int) []uintptr {
	first := prefetch.Address(&s.log[position&positionMask%uint64(len(s.log))])
	for i := range uintptr(count) {
		dst = append(dst, first+i*8*lineWords)
	}
	return dst
}

// amongNextVictims reports whether a crowded bucket would soon drop an entry of this age.
func (s *shard) amongNextVictims(bucket []atomic.Uint64, age uint64) bool {
	older := 0
	for i := range bucket {
		if s.age(bucket[i].Load()) > age {
			older++
		}
	}
	return older < 3
}

// Put reports whether it has stored the entry. Unless it may wait, it gives up if another is writing.
func (r *Ring) Put(k *Key, e *Entry, wait bool) bool {
	s, bucket, tag := r.locate(k.Hash)
	size, need := uint64(len(s.log)), uint64(headerWords+wordsFor(len(e.Content)))
	if len(e.Content) > r.maxEntrySize || need > size/2 {
		return false
	}
	if wait {
		s.mu.Lock()
	} else if !s.mu.TryLock() {
		return false
	}
	defer s.mu.Unlock()
	position := s.head.Load()
	if left := size - position&positionMask%size; left < need {
		position += left // an entry never wraps around
	}
	if position&positionMask+need > positionMask {
		s.restart()
		position = s.head.Load()
	}
	s.head.Store(position + need) // before the words, so that readers of the old ones notice
	words := s.log[position&positionMask%size:]
	words[0].Store(uint64(e.StoredAt)<<8 | uint64(e.Flags))
	words[1].Store(uint64(e.Expires)<<32 | uint64(len(k.ID))<<16 | uint64(len(e.Content)))
	words[2].Store(k.Scope)
	storeWords(words[headerWords:], e.Content)
	var lines [nextEntryLines]uintptr
	prefetch.Lines(s.appendLogLines(lines[:0], position+need+lineWords, len(lines)))

	// The entry takes the slot that has its tag, or else the oldest.
	victim := 0
	for i := range bucket {
		slot := bucket[i].Load()
		if slot&^positionMask == tag {
			victim = i
			break
		}
		if s.age(slot) > s.age(bucket[victim].Load()) {
			victim = i
		}
	}
	bucket[victim].Store(tag | position&positionMask)
	return true
}

// restart empties a shard: at first, and when positions run out after two petabytes.
func (s *shard) restart() {
	for i := range s.index {
		s.index[i].Store(0)
	}
	s.head.Store(uint64(2 * len(s.log))) // an empty slot then points to an overwritten entry
}

func appendWords(dst []byte, words []atomic.Uint64, size int) []byte {
	start := len(dst)
	words = words[:wordsFor(size)]
	dst = slices.Grow(dst, 8*len(words))
	out := dst[start : start+8*len(words)]
	// Four words a turn spare most of the bounds checks.
	for ; len(words) >= 4 && len(out) >= 32; words, out = words[4:], out[32:] {
		binary.LittleEndian.PutUint64(out, words[0].Load())
		binary.LittleEndian.PutUint64(out[8:], words[1].Load())
		binary.LittleEndian.PutUint64(out[16:], words[2].Load())
		binary.LittleEndian.PutUint64(out[24:], words[3].Load())
	}
	for i := range words {
		binary.LittleEndian.PutUint64(out[8*i:], words[i].Load())
	}
	return dst[:start+size]
}

func storeWords(words []atomic.Uint64, data []byte) {
	for ; len(data) >= 8; data, words = data[8:], words[1:] {
		words[0].Store(binary.LittleEndian.Uint64(data))
	}
	if len(data) > 0 {
		var last [8]byte
		copy(last[:], data)
		words[0].Store(binary.LittleEndian.Uint64(last[:]))
	}
}
