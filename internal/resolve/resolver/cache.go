package resolver

import (
	"encoding/binary"
	"time"

	"viewmerge/internal/dns/wire"
)

// A failure is remembered for firstFailure seconds, and twice as long each time
// that it comes back (RFC 9520 3.2).
const (
	firstFailure   = 3
	longestFailure = 30
	maxDoublings   = 4
)

// clockLeeway is how many seconds another goroutine's clock may be ahead.
const clockLeeway = 1

// An entry is a header, the reason, and the records in the flat form. These are
// the header's offsets.
const (
	atStored      = 0
	atExpires     = 8
	atSignedUntil = 16
	atCode        = 24
	atReasonSize  = 26
	atStatus      = 28
	atFailures    = 29
	atIsCut       = 30
	headerSize    = 31
)

// The id of a question is its name and type. That of a link is the name alone.
func appendQuestionID(dst []byte, name wire.Name, qtype uint16) []byte {
	return binary.BigEndian.AppendUint16(wire.AppendLower(dst, name), qtype)
}

// Reader is one goroutine's access to the cache. Once used, a hit allocates nothing
// but the text of a reason.
type Reader struct {
	resolver *Resolver
	id       []byte
	buffer   []byte
	message  wire.Message
	result   Result
}

// NewReader makes a reader.
func (r *Resolver) NewReader() *Reader { return &Reader{resolver: r} }

// Cached returns the result for a question with its TTLs counted down, or nil. It
// is good until the next call.
func (c *Reader) Cached(name wire.Name, qtype uint16, now time.Time) *Result {
	c.id = appendQuestionID(c.id[:0], name, qtype)
	return c.live(c.resolver.Trust().Generation, c.id, now.Unix())
}

func (c *Reader) live(generation uint64, id []byte, now int64) *Result {
	result := c.read(generation, id)
	// What was stored after now is dead too, in case the clock was set back.
	if result == nil || now >= result.expires || now < result.stored-clockLeeway {
		return nil
	}
	age := uint32(max(0, now-result.stored))
	for i := range result.Records {
		result.Records[i].TTL -= min(age, result.Records[i].TTL)
	}
	return result
}

// read also returns what has expired.
func (c *Reader) read(generation uint64, id []byte) *Result {
	entry, found := c.resolver.table.Get(&c.buffer, generation, id)
	if !found {
		return nil
	}
	recordsAt := headerSize + int(binary.LittleEndian.Uint16(entry[atReasonSize:]))
	c.message.Clear()
	c.message.AddFlat(entry[recordsAt:])
	c.result = Result{
		Status: Status(entry[atStatus]), Rcode: c.message.Rcode, Records: c.message.Records,
		Code: binary.LittleEndian.Uint16(entry[atCode:]), Reason: string(entry[headerSize:recordsAt]),
		isCut: entry[atIsCut] != 0, failures: entry[atFailures],
		stored:      int64(binary.LittleEndian.Uint64(entry[atStored:])),
		expires:     int64(binary.LittleEndian.Uint64(entry[atExpires:])),
		signedUntil: int64(binary.LittleEndian.Uint64(entry[atSignedUntil:])),
	}
	return &c.result
}

func (r *Result) encode() []byte {
	entry := make([]byte, headerSize)
	binary.LittleEndian.PutUint64(entry[atStored:], uint64(r.stored))
	binary.LittleEndian.PutUint64(entry[atExpires:], uint64(r.expires))
	binary.LittleEndian.PutUint64(entry[atSignedUntil:], uint64(r.signedUntil))
	binary.LittleEndian.PutUint16(entry[atCode:], r.Code)
	binary.LittleEndian.PutUint16(entry[atReasonSize:], uint16(len(r.Reason)))
	entry[atStatus] = byte(r.Status)
	entry[atFailures] = r.failures
	if r.isCut {
		entry[atIsCut] = 1
	}
	entry = append(entry, r.Reason...)
	return wire.AppendFlat(entry, uint16(r.Rcode), r.Records)
}

// store keeps a result that is settled.
func (r *Resolver) store(generation uint64, id []byte, result Result) {
	if result.expires <= result.stored {
		return
	}
	stored := r.table.Put(generation, id, result.encode())
	if !stored && result.Failed() {
		// A failure must be remembered, however large the reply that caused it.
		result.Rcode = wire.ServFail
		result.Records = nil
		r.table.Put(generation, id, result.encode())
	}
}

// settleFailure decides how long a failure is remembered. One that stems from a
// remembered failure ends with that.
func (r *Resolver) settleFailure(generation uint64, id []byte, result *Result, now int64) {
	deadline := result.expires
	if !result.isSettled() {
		last := r.NewReader().read(generation, id)
		if last != nil && last.Failed() && now-last.expires < longestFailure {
			result.failures = min(last.failures+1, maxDoublings)
		}
		deadline = now + min(int64(firstFailure)<<result.failures, longestFailure)
	}
	result.settle(now, deadline)
	result.expires = deadline // whatever TTLs came with it
}
