package proxy

import (
	"crypto/subtle"
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/dchest/siphash"

	"viewmerge/internal/dns/wire"
)

const (
	clientCookieSize = 8
	cookieHeadSize   = 16 // the client cookie, version, reserved octets and timestamp
	cookieSize       = 24
	cookieVersion    = 1

	// RFC 9018 4.3, in seconds.
	cookieLifetime  = 3600
	cookieClockSkew = 300
)

// cookieSecrets make and check server cookies (RFC 7873), in the format that any
// server of an anycast set can verify (RFC 9018). The first makes them, and all verify them.
type cookieSecrets [][16]byte

// isWellFormedCookie reports whether a COOKIE option has a legal size (RFC 7873 5.2.2).
func isWellFormedCookie(option []byte) bool {
	return len(option) == clientCookieSize || len(option) >= 16 && len(option) <= 40
}

// hasServerCookie reports whether a well-formed option holds a server cookie.
func hasServerCookie(option []byte) bool { return len(option) > clientCookieSize }

// valid reports whether option holds a recent server cookie made for client.
func (s cookieSecrets) valid(option []byte, client netip.Addr, now time.Time) bool {
	if len(option) != cookieSize || option[clientCookieSize] != cookieVersion {
		return false
	}
	if age := int32(uint32(now.Unix()) - binary.BigEndian.Uint32(option[12:])); age > cookieLifetime || age < -cookieClockSkew {
		return false
	}
	for i := range s {
		if want := cookieHash(&s[i], option[:cookieHeadSize], client); subtle.ConstantTimeCompare(want[:], option[cookieHeadSize:]) == 1 {
			return true
		}
	}
	return false
}

// appendOption appends the COOKIE option that answers a well-formed one.
func (s cookieSecrets) appendOption(dst, option []byte, client netip.Addr, now time.Time) []byte {
	var cookie [cookieSize]byte
	copy(cookie[:clientCookieSize], option)
	cookie[clientCookieSize] = cookieVersion
	binary.BigEndian.PutUint32(cookie[12:], uint32(now.Unix()))
	*(*[8]byte)(cookie[cookieHeadSize:]) = cookieHash(&s[0], cookie[:cookieHeadSize], client)
	return wire.AppendOption(dst, wire.OptionCookie, cookie[:])
}

func cookieHash(secret *[16]byte, unhashed []byte, client netip.Addr) (sum [8]byte) {
	var buf [cookieHeadSize + 16]byte
	octets := client.As16()
	ip := octets[:]
	if client.Is4() {
		ip = ip[12:]
	}
	input := append(buf[:0], unhashed...)
	input = append(input, ip...)
	k0, k1 := binary.LittleEndian.Uint64(secret[:]), binary.LittleEndian.Uint64(secret[8:])
	binary.LittleEndian.PutUint64(sum[:], siphash.Hash(k0, k1, input))
	return sum
}
