package tsig

import (
	"crypto/hmac"
	"time"

	"viewmerge/internal/dns/wire"
)

// Request is a signed message that a server has received. It points into the packet.
type Request struct {
	signature
	name wire.Name
	key  *Key   // nil if it is none of ours
	code uint16 // the TSIG error, or 0

	lastMAC []byte // of the reply's message before
}

// ReadRequest checks the signature of packet against keys (RFC 8945 5.2). It reports
// false if there is no well-formed TSIG record at the packet's end.
func ReadRequest(packet []byte, keys []*Key, now time.Time) (Request, bool) {
	var m wire.Message
	if m.Parse(packet) != nil {
		return Request{}, false
	}
	record, start := m.TSIG(packet)
	s, ok := parseSignature(record.Data)
	if !ok {
		return Request{}, false
	}
	r := Request{signature: s, name: record.Owner, code: badKey}
	for _, k := range keys {
		if !k.Name.Equal(r.name) || !k.Algorithm.Equal(s.algorithm) {
			continue
		}
		digest := hmac.New(k.newHash, k.Secret)
		s.writeUnsigned(digest, packet, start)
		digest.Write(k.variables(&s))
		r.code = badSig
		if !hmac.Equal(digest.Sum(nil), s.mac) {
			continue
		}
		r.key = k
		r.code = 0
		if checkTime(s.timers, now, now) != nil {
			r.code = badTime
		}
		break
	}
	return r, true
}

// Authentic reports whether the request has passed. If not, its reply must be NOTAUTH.
func (r *Request) Authentic() bool { return r.code == 0 }

// SignedWith reports whether the request has passed with this key.
func (r *Request) SignedWith(k *Key) bool {
	return r.key != nil && r.Authentic() && r.key.Name.Equal(k.Name) && r.key.Algorithm.Equal(k.Algorithm) && hmac.Equal(r.key.Secret, k.Secret)
}

// Room is the most that SignReply adds to a message.
func (r *Request) Room() int {
	const fixedSize, longestMAC = 32, 64
	return len(r.name) + len(r.algorithm) + fixedSize + longestMAC
}

// SignReply returns the reply's next message with a TSIG record. That has no MAC unless
// the request's was right (RFC 8945 5.3.2).
func (r *Request) SignReply(reply []byte, now time.Time) []byte {
	const timeSize = 6
	s := signature{algorithm: r.algorithm, timers: timersAt(now), originalID: reply[:2], rest: errorAndData(r.code, nil)}
	if r.code == badTime { // the client must be able to verify it, and learns our time (RFC 8945 5.2.3)
		s.rest = errorAndData(badTime, s.timers[:timeSize])
		s.timers = r.timers
	}
	if k := r.key; k != nil {
		digest := hmac.New(k.newHash, k.Secret)
		before, after := r.mac, k.variables(&s)
		if r.lastMAC != nil {
			before, after = r.lastMAC, s.timers // RFC 8945 5.3.1
		}
		digest.Write(withSize(before))
		digest.Write(reply)
		digest.Write(after)
		s.mac = digest.Sum(nil)
		r.lastMAC = s.mac
	}
	return s.addTo(reply, r.name)
}
