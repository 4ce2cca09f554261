package wire

import "encoding/binary"

const (
	maxCompressionTargets = 256
	maxPointerOffset      = 0x3fff
)

// compressor remembers where names stand in the message being written.
type compressor struct{ targets []target }

type target struct {
	name   Name
	hint   uint32
	offset uint16
}

// hintOf is equal for equal names, and seldom for others: the size, and the
// start and end of the first label without their case bits.
func hintOf(name Name) uint32 {
	return uint32(len(name)) | uint32(name[0])<<8 | uint32(name[1]|0x20)<<16 | uint32(name[name[0]]|0x20)<<24
}

// appendName appends name to the message that starts at dst[base].
func (c *compressor) appendName(dst []byte, base int, name Name) []byte {
	known := c.targets // a name cannot point into itself
	for written := 0; name[written] != 0; written += 1 + int(name[written]) {
		rest := name[written:]
		hint := hintOf(rest)
		for i := range known {
			if t := &known[i]; t.hint == hint && t.name.Equal(rest) {
				return binary.BigEndian.AppendUint16(append(dst, name[:written]...), 0xc000|t.offset)
			}
		}
		if offset := len(dst) - base + written; offset <= maxPointerOffset && len(c.targets) < maxCompressionTargets {
			c.targets = append(c.targets, target{rest, hint, uint16(offset)})
		}
	}
	return append(dst, name...)
}

func (c *compressor) appendRecord(dst []byte, base int, r *Record) []byte {
	dst = r.appendFixed(c.appendName(dst, base, r.Owner))
	l := layoutOf(r.Type)
	if !l.compress {
		return append(dst, r.Data...)
	}
	start := len(dst)
	dst = append(dst, r.Data[:l.prefix]...)
	rest := r.Data[l.prefix:]
	for range l.names {
		name := LeadingName(rest)
		dst, rest = c.appendName(dst, base, name), rest[len(name):]
	}
	dst = append(dst, rest...)
	binary.BigEndian.PutUint16(dst[start-2:], uint16(len(dst)-start))
	return dst
}
