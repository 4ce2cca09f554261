package denial

import (
	"math/bits"

	"viewmerge/internal/dns/wire"
)

// Bitmap is the list of types in an NSEC or NSEC3 (RFC 4034 4.1.2).
type Bitmap []byte

// Has reports whether the type's bit is set.
func (b Bitmap) Has(rtype uint16) bool {
	for len(b) >= 2 && len(b) >= 2+int(b[1]) {
		window := b[2 : 2+int(b[1])]
		if octet := int(rtype & 0xff >> 3); b[0] == byte(rtype>>8) {
			return octet < len(window) && window[octet]&(0x80>>(rtype&7)) != 0
		}
		b = b[2+len(window):]
	}
	return false
}

// typeNXNAME marks a name that does not exist, in a compact denial (RFC 9824 2).
const typeNXNAME = 128

// HasData reports whether any type is listed but those of the proof itself.
func (b Bitmap) HasData() bool {
	listed := 0
	for rest := b; len(rest) >= 2 && len(rest) >= 2+int(rest[1]); rest = rest[2+int(rest[1]):] {
		for _, octet := range rest[2 : 2+int(rest[1])] {
			listed += bits.OnesCount8(octet)
		}
	}
	for _, own := range [...]uint16{wire.TypeRRSIG, wire.TypeNSEC, typeNXNAME} {
		if b.Has(own) {
			listed--
		}
	}
	return listed > 0
}
