// Package tsig signs and verifies messages with a shared secret (RFC 8945): a query and
// the messages of its reply for a client, and a request and its reply for a server.
//
// miekg/dns would unpack each record to find the signature, and so fail on data that
// it misreads. It also wants every message of a transfer signed.
package tsig

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"strings"
	"time"

	"viewmerge/internal/dns/wire"
)

const (
	// maxUnsigned is how many messages may come between two signed ones (RFC 8945 5.3.1).
	maxUnsigned = 99

	fudge       = 300 // seconds that the two clocks may differ
	classANY    = 255
	timersSize  = 8  // the time of signing in 48 bits, and the fudge
	extraCounts = 10 // where the header counts the additional records
)

// The errors that a TSIG record can carry.
const (
	badSig  = 16
	badKey  = 17
	badTime = 18
)

var hashes = map[string]func() hash.Hash{
	"sha1": sha1.New, "sha224": sha256.New224, "sha256": sha256.New, "sha384": sha512.New384, "sha512": sha512.New,
}

// ErrUnsigned marks a first message that has no signature.
var ErrUnsigned = errors.New("the reply is not signed, although the query was")

// Key is a shared secret.
type Key struct {
	Name, Algorithm wire.Name // in lower case
	Secret          []byte

	newHash func() hash.Hash
}

// NewKey takes the algorithm with or without "hmac-", which NSD lets one leave out.
func NewKey(name wire.Name, algorithm string, secret []byte) (*Key, error) {
	short := strings.TrimPrefix(strings.TrimSuffix(strings.ToLower(algorithm), "."), "hmac-")
	newHash := hashes[short]
	if newHash == nil {
		return nil, fmt.Errorf("TSIG algorithm %q is not supported; use hmac-sha256", algorithm)
	}
	algorithmName, err := wire.ParseName("hmac-" + short)
	return &Key{Name: wire.AppendLower(nil, name), Algorithm: algorithmName, Secret: secret, newHash: newHash}, err
}

// signature is the data of a TSIG record (RFC 8945 4.2).
type signature struct {
	algorithm  wire.Name
	timers     []byte
	mac        []byte
	originalID []byte
	rest       []byte // the error, and the other data behind its size
}

func parseSignature(data []byte) (s signature, ok bool) {
	const sizeOfSize, idSize, minRest = 2, 2, 4
	s.algorithm = wire.LeadingName(data)
	data = data[len(s.algorithm):]
	if s.algorithm == nil || len(data) < timersSize+sizeOfSize {
		return s, false
	}
	s.timers = data[:timersSize]
	macSize := int(binary.BigEndian.Uint16(data[timersSize:]))
	data = data[timersSize+sizeOfSize:]
	if len(data) < macSize+idSize+minRest {
		return s, false
	}
	s.mac = data[:macSize]
	s.originalID = data[macSize : macSize+idSize]
	s.rest = data[macSize+idSize:]
	return s, true
}

// appendOwner appends a key's name, and with withType all that precedes a TSIG's size.
func appendOwner(dst []byte, name wire.Name, withType bool) []byte {
	dst = append(dst, name...)
	if withType {
		dst = binary.BigEndian.AppendUint16(dst, wire.TypeTSIG)
	}
	dst = binary.BigEndian.AppendUint16(dst, classANY)
	return binary.BigEndian.AppendUint32(dst, 0) // the TTL
}

// variables is what the first MAC of each side covers after the message (RFC 8945 4.3.3).
func (k *Key) variables(s *signature) []byte {
	return bytes.Join([][]byte{appendOwner(nil, k.Name, false), k.Algorithm, s.timers, s.rest}, nil)
}

func timersAt(now time.Time) []byte {
	return binary.BigEndian.AppendUint64(nil, uint64(now.Unix())<<16|fudge)
}

// addTo returns a copy of message that ends with s, as the TSIG record of the key with this name.
func (s *signature) addTo(message []byte, name wire.Name) []byte {
	data := bytes.Join([][]byte{s.algorithm, s.timers, withSize(s.mac), s.originalID, s.rest}, nil)
	signed := appendOwner(bytes.Clone(message), name, true)
	addToExtraCount(signed, 1)
	return append(signed, withSize(data)...)
}

// writeUnsigned writes a message as it was before s was added at start.
func (s *signature) writeUnsigned(digest hash.Hash, packet []byte, start int) {
	header := bytes.Clone(packet[:wire.HeaderSize])
	copy(header, s.originalID)
	addToExtraCount(header, -1)
	digest.Write(header)
	digest.Write(packet[wire.HeaderSize:start])
}

func withSize(data []byte) []byte { return wire.AppendFrame(nil, data) }

func errorAndData(code uint16, data []byte) []byte {
	return append(binary.BigEndian.AppendUint16(nil, code), withSize(data)...)
}

// addToExtraCount changes the number of additional records in a message's header.
func addToExtraCount(header []byte, change int) {
	count := int(binary.BigEndian.Uint16(header[extraCounts:]))
	binary.BigEndian.PutUint16(header[extraCounts:], uint16(count+change))
}

// Sign returns the query with a TSIG record, and a verifier for its reply.
func (k *Key) Sign(query []byte, now time.Time) ([]byte, *Verifier) {
	s := signature{algorithm: k.Algorithm, timers: timersAt(now), originalID: query[:2], rest: errorAndData(0, nil)}
	v := &Verifier{key: k, digest: hmac.New(k.newHash, k.Secret)}
	v.digest.Write(query)
	v.digest.Write(k.variables(&s))
	s.mac = v.digest.Sum(nil)
	v.follow(s.mac)
	return s.addTo(query, k.Name), v
}

// Verifier checks the messages of one reply, in their order.
type Verifier struct {
	key      *Key
	digest   hash.Hash // of the last MAC, and the messages since
	started  bool
	unsigned int       // since the last signed message
	firstAt  time.Time // when the first message came
}

// follow starts the digest of what comes after mac.
func (v *Verifier) follow(mac []byte) {
	v.digest.Reset()
	v.digest.Write(withSize(mac))
}

// Verify takes the next message, which m has parsed. One without a signature passes
// for now: only Settled tells that all so far is authentic.
func (v *Verifier) Verify(m *wire.Message, packet []byte, now time.Time) error {
	record, start := m.TSIG(packet)
	if start == 0 {
		return v.takeUnsigned(packet)
	}
	s, ok := parseSignature(record.Data)
	switch {
	case !ok:
		return errors.New("the reply's TSIG record is malformed")
	case !record.Owner.Equal(v.key.Name) || !s.algorithm.Equal(v.key.Algorithm):
		return fmt.Errorf("the reply is signed with the key %s and %s, not with ours", record.Owner, s.algorithm)
	}
	s.writeUnsigned(v.digest, packet, start)
	if v.started {
		v.digest.Write(s.timers)
	} else {
		v.digest.Write(v.key.variables(&s))
	}
	if !hmac.Equal(v.digest.Sum(nil), s.mac) {
		return errors.New("the reply's TSIG does not verify: it was changed on the way, or the server has another secret")
	}
	v.follow(s.mac)
	if !v.started {
		v.firstAt = now
	}
	v.started = true
	v.unsigned = 0
	// PowerDNS repeats the query's time in each message. None can be a replay, since its MAC covers the one before.
	return checkTime(s.timers, v.firstAt, now)
}

func (v *Verifier) takeUnsigned(packet []byte) error {
	v.unsigned++
	switch {
	case !v.started:
		return ErrUnsigned
	case v.unsigned > maxUnsigned:
		return fmt.Errorf("more than %d messages in a row have no TSIG", maxUnsigned)
	}
	v.digest.Write(packet)
	return nil
}

// checkTime wants the time of signing within its fudge of a period.
func checkTime(timers []byte, from, to time.Time) error {
	fields := binary.BigEndian.Uint64(timers)
	signed := int64(fields >> 16)
	off := max(from.Unix()-signed, signed-to.Unix())
	if off > int64(uint16(fields)) {
		return fmt.Errorf("the server's clock is %d seconds off ours, too far for TSIG; set both clocks", off)
	}
	return nil
}

// Settled reports whether a signature covers every message so far.
func (v *Verifier) Settled() bool { return v.started && v.unsigned == 0 }

// Refusal says why a server has rejected our signature, or returns nil if m does not tell.
func (k *Key) Refusal(m *wire.Message, packet []byte) error {
	record, _ := m.TSIG(packet)
	s, ok := parseSignature(record.Data)
	if !ok {
		return nil
	}
	switch code := binary.BigEndian.Uint16(s.rest); code {
	case 0:
		return nil
	case badSig:
		return fmt.Errorf("BADSIG: the server has another secret for the TSIG key %s; copy the key again", k.Name)
	case badKey:
		return fmt.Errorf("BADKEY: the server does not take the TSIG key %s with %s for this zone; "+
			"check the key's name and algorithm, the zone's name, and the server's transfer rules", k.Name, k.Algorithm)
	case badTime:
		return errors.New("BADTIME: the server's clock is too far off ours for TSIG; set both clocks")
	default:
		return fmt.Errorf("TSIG error %d for the key %s; see the server's log", code, k.Name)
	}
}
