package wire

import (
	"bytes"
	"encoding/binary"
)

const (
	maxCompressionTargets = 256
	maxPointerOffset      = 0x3fff
)

// compressor remembers where names stand in the message being written.
type compressor struct {
	sizes   []byte // of each name, apart from it so that a search is one IndexByte
	names   []Name
	offsets []uint16
}

func (c *compressor) keepFirst(n int) {
	c.sizes, c.names, c.offsets = c.sizes[:n], c.names[:n], c.offsets[:n]
}

func (c *compressor) find(name Name) (uint16, bool) {
	for i := 0; ; i++ {
		skip := bytes.IndexByte(c.sizes[i:], byte(len(name)))
		if skip < 0 {
			return 0, false
		}
		if i += skip; c.names[i].Equal(name) {
			return c.offsets[i], true
		}
	}
}

// appendName appends name to the message that starts at dst[base].
func (c *compressor) appendName(dst []byte, base int, name Name) []byte {
	for rest := name; !rest.IsRoot(); rest = rest.Parent() {
		written := len(name) - len(rest)
		if offset, ok := c.find(rest); ok {
			return binary.BigEndian.AppendUint16(append(dst, name[:written]...), 0xc000|offset)
		}
		if offset := len(dst) - base + written; offset <= maxPointerOffset && len(c.names) < maxCompressionTargets {
			c.sizes, c.names, c.offsets = append(c.sizes, byte(len(rest))), append(c.names, rest), append(c.offsets, uint16(offset))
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
