// Package cookie makes and checks DNS server cookies (RFC 7873) in the format
// that any server of an anycast set can verify (RFC 9018).
package cookie

import (
	"crypto/subtle"
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/dchest/siphash"

	"viewmerge/internal/dns/wire"
)

const (
	clientSize   = 8
	unhashedSize = 16 // the client cookie, version, reserved octets and timestamp
	wholeSize    = 24
	version      = 1

	// RFC 9018 4.3, in seconds.
	lifetime  = 3600
	clockSkew = 300
)

// Secrets are the keys in use: the first makes cookies, and all verify them.
type Secrets [][16]byte

// WellFormed reports whether a COOKIE option has a legal size (RFC 7873 5.2.2).
func WellFormed(option []byte) bool {
	return len(option) == clientSize || len(option) >= 16 && len(option) <= 40
}

// HasServerPart reports whether a well-formed option holds a server cookie.
func HasServerPart(option []byte) bool { return len(option) > clientSize }

// Valid reports whether option holds a recent server cookie made for client.
func (s Secrets) Valid(option []byte, client netip.Addr, now time.Time) bool {
	if len(option) != wholeSize || option[clientSize] != version {
		return false
	}
	if age := int32(uint32(now.Unix()) - binary.BigEndian.Uint32(option[12:])); age > lifetime || age < -clockSkew {
		return false
	}
	for i := range s {
		if want := hash(&s[i], option[:unhashedSize], client); subtle.ConstantTimeCompare(want[:], option[unhashedSize:]) == 1 {
			return true
		}
	}
	return false
}

// AppendOption appends the COOKIE option that answers a well-formed one.
func (s Secrets) AppendOption(dst, option []byte, client netip.Addr, now time.Time) []byte {
	var cookie [wholeSize]byte
	copy(cookie[:clientSize], option)
	cookie[clientSize] = version
	binary.BigEndian.PutUint32(cookie[12:], uint32(now.Unix()))
	*(*[8]byte)(cookie[unhashedSize:]) = hash(&s[0], cookie[:unhashedSize], client)
	return wire.AppendOption(dst, wire.OptionCookie, cookie[:])
}

func hash(secret *[16]byte, unhashed []byte, client netip.Addr) (sum [8]byte) {
	var buf [unhashedSize + 16]byte
	octets := client.As16()
	ip := octets[:]
	if client.Is4() {
		ip = ip[12:]
	}
	input := append(append(buf[:0], unhashed...), ip...)
	binary.LittleEndian.PutUint64(sum[:], siphash.Hash(binary.LittleEndian.Uint64(secret[:]), binary.LittleEndian.Uint64(secret[8:]), input))
	return sum
}
