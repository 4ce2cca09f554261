package denial

import "slices"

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

// AppendBitmap appends the bitmap of types, which it sorts.
func AppendBitmap(dst []byte, types []uint16) []byte {
	slices.Sort(types)
	window := -1
	for _, rtype := range types {
		if window < 0 || dst[window] != byte(rtype>>8) {
			window = len(dst)
			dst = append(dst, byte(rtype>>8), 0)
		}
		for dst[window+1] <= byte(rtype)>>3 {
			dst = append(dst, 0)
			dst[window+1]++
		}
		dst[len(dst)-1] |= 0x80 >> (rtype & 7)
	}
	return dst
}
