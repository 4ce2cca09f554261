package denial

// Bitmap is the list of types in an NSEC or NSEC3 (RFC 4034 4.1.2).
type Bitmap []byte

// Has reports whether the type's bit is set.
func (b Bitmap) Has(rtype uint16) bool {
	for len(b) >= 2 && len(b) >= 2+int(b[1]) {
		bits := b[2 : 2+int(b[1])]
		if octet := int(rtype & 0xff >> 3); b[0] == byte(rtype>>8) {
			return octet < len(bits) && bits[octet]&(0x80>>(rtype&7)) != 0
		}
		b = b[2+len(bits):]
	}
	return false
}
