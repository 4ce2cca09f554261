package cache

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"
)

const (
	shardCount   = 16
	bucketSize   = 8  // index slots; one cache line
	wordsPerSlot = 16 // of the log, for each slot of the index
	headerWords  = 2
	maxValueSize = 8 << 10

	positionBits = 48
	positionMask = 1<<positionBits - 1
)

// ring is a hash table whose entries are appended to a circular log, where the
// newest overwrite the oldest. It holds no pointers, and readers take no lock:
// they copy an entry, then check that the log has not come round to it.
type ring struct{ shards [shardCount]shard }

type shard struct {
	index []atomic.Uint64 // 16 bits of the hash, then the position in the log
	log   []atomic.Uint64

	_    [64]byte // keeps what writers change off the line that readers share
	mu   sync.Mutex
	head atomic.Uint64 // only grows; entries start at head modulo the log's size
	_    [64]byte
}

// header is stored before an entry's key and value.
type header struct {
	storedAt  int64  // Unix milliseconds
	flags     uint8  // 7 bits
	expires   uint32 // when the first signature does; 0 if there is none
	keySize   int
	valueSize int
}

func (h *header) words() uint64 {
	return uint64(headerWords + wordsFor(h.keySize) + wordsFor(h.valueSize))
}

func wordsFor(size int) int { return (size + 7) / 8 }

func (r *ring) init(memory []atomic.Uint64) {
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

func (r *ring) locate(hash uint64) (s *shard, bucket []atomic.Uint64, tag uint64) {
	s = &r.shards[hash%shardCount]
	n, _ := bits.Mul64(hash<<16, uint64(len(s.index)/bucketSize))
	return s, s.index[n*bucketSize:][:bucketSize], hash &^ positionMask
}

// age is how far the head has moved on from a slot's entry.
func (s *shard) age(slot uint64) uint64 { return (s.head.Load() - slot) & positionMask }

// get appends the value of key to dst. aging reports that the entry will soon be overwritten.
func (r *ring) get(dst []byte, hash uint64, key []byte) (_ []byte, h header, found, aging bool) {
	s, bucket, tag := r.locate(hash)
	size := uint64(len(s.log))
	for i := range bucket {
		slot := bucket[i].Load()
		if slot&^positionMask != tag || s.age(slot) > size {
			continue
		}
		words := s.log[slot&positionMask%size:]
		if len(words) < headerWords {
			continue
		}
		first, second := words[0].Load(), words[1].Load()
		h = header{storedAt: int64(first >> 8), flags: uint8(first), expires: uint32(second >> 32), keySize: int(uint16(second >> 16)), valueSize: int(uint16(second))}
		if h.keySize != len(key) || h.words() > uint64(len(words)) {
			continue
		}
		words = words[headerWords:]
		start := len(dst)
		if dst = appendWords(dst, words, h.keySize); !bytes.Equal(dst[start:], key) {
			dst = dst[:start]
			continue
		}
		dst = appendWords(dst[:start], words[wordsFor(h.keySize):], h.valueSize)
		if age := s.age(slot); age <= size {
			return dst, h, true, age > size-size/4 || age > size/8 && s.amongNextVictims(bucket, age)
		}
		dst = dst[:start]
	}
	return dst, header{}, false, false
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

// put stores an entry. Unless it may wait, it gives up if another is writing.
func (r *ring) put(hash uint64, h header, key, value []byte, wait bool) {
	s, bucket, tag := r.locate(hash)
	h.keySize, h.valueSize = len(key), len(value)
	size := uint64(len(s.log))
	if len(value) > maxValueSize || h.words() > size/2 {
		return
	}
	if wait {
		s.mu.Lock()
	} else if !s.mu.TryLock() {
		return
	}
	defer s.mu.Unlock()
	position := s.head.Load()
	if left := size - position&positionMask%size; left < h.words() {
		position += left // an entry never wraps around
	}
	if position&positionMask+h.words() > positionMask {
		s.restart()
		position = s.head.Load()
	}
	s.head.Store(position + h.words()) // before the words, so that readers of the old ones notice
	words := s.log[position&positionMask%size:]
	words[0].Store(uint64(h.storedAt)<<8 | uint64(h.flags))
	words[1].Store(uint64(h.expires)<<32 | uint64(h.keySize)<<16 | uint64(h.valueSize))
	storeWords(storeWords(words[headerWords:], key), value)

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

func storeWords(words []atomic.Uint64, data []byte) (rest []atomic.Uint64) {
	for ; len(data) >= 8; data, words = data[8:], words[1:] {
		words[0].Store(binary.LittleEndian.Uint64(data))
	}
	if len(data) == 0 {
		return words
	}
	var last [8]byte
	copy(last[:], data)
	words[0].Store(binary.LittleEndian.Uint64(last[:]))
	return words[1:]
}
