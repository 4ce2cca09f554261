// Package ratelimit limits UDP responses, so that forged queries cannot turn
// the proxy against a victim.
package ratelimit

import (
	"encoding/binary"
	"hash/maphash"
	"net/netip"
	"sync"
	"time"

	"viewmerge/internal/dns/address"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/bucket"
)

const ways = 4

// Kind is a class of reply.
type Kind uint8

// The kinds.
const (
	Answer Kind = iota
	Referral
	Denial
	Error
)

// Verdict is what to do with a response.
type Verdict uint8

// The verdicts.
const (
	Send Verdict = iota
	Slip         // send it empty with TC, so that a real client comes back over TCP
	Drop
)

// Limiter is a table of fixed size. It is safe for concurrent use.
type Limiter struct {
	perSecond, slip int
	seed            maphash.Seed
	sets            []set
}

type set struct {
	mu      sync.Mutex
	buckets [ways]account
}

// account is the bucket of one client network and kind of reply.
type account struct {
	key     uint64
	limited int
	tokens  bucket.Bucket
}

// New makes a limiter of size buckets. Every slip'th limited response slips; 0 means none.
func New(perSecond, slip, size int) *Limiter {
	return &Limiter{perSecond: perSecond, slip: slip, seed: maphash.MakeSeed(), sets: make([]set, size/ways)}
}

// Check counts one response to client. subject is the name that the whole
// family of like responses shares. first reports that limiting has just begun.
func (l *Limiter) Check(now time.Time, client netip.Addr, kind Kind, qtype uint16, subject wire.Name) (verdict Verdict, first bool) {
	if kind != Answer {
		qtype = 0
	}
	var buf [8 + 3 + wire.MaxNameSize]byte
	network := address.ClientNetwork(client)
	identity := append(buf[:0], network[:]...)
	identity = append(identity, byte(kind))
	identity = binary.BigEndian.AppendUint16(identity, qtype)
	key := maphash.Bytes(l.seed, wire.AppendLower(identity, subject)) | 1 // 0 marks an unused bucket

	s := &l.sets[key>>1%uint64(len(l.sets))]
	s.mu.Lock()
	defer s.mu.Unlock()
	b := s.find(key, now, l.perSecond)
	if b.tokens.Take(now) {
		return Send, false
	}
	b.limited++
	if l.slip > 0 && b.limited%l.slip == 0 {
		return Slip, b.limited == 1
	}
	return Drop, b.limited == 1
}

// find reuses the fullest bucket for a new key, so that a flood of other keys
// cannot free a client that is being limited.
func (s *set) find(key uint64, now time.Time, perSecond int) *account {
	for i := range s.buckets {
		if s.buckets[i].key == key {
			return &s.buckets[i]
		}
	}
	var fullest *account
	most := -1.0
	for i := range s.buckets {
		b := &s.buckets[i]
		if b.key == 0 {
			fullest = b
			break
		}
		if tokens := b.tokens.Tokens(now); fullest == nil || tokens > most {
			fullest, most = b, tokens
		}
	}
	*fullest = account{key: key, tokens: bucket.Full(perSecond, perSecond)}
	return fullest
}
