package wire

import (
	"encoding/binary"
	"io"
	"slices"
)

// ReadFrame reads one length-prefixed message (RFC 1035 4.2.2) into buf, which
// it grows as needed.
func ReadFrame(r io.Reader, buf []byte) ([]byte, error) {
	buf = slices.Grow(buf[:0], 2)[:2]
	if _, err := io.ReadFull(r, buf); err != nil {
		return nil, err
	}
	size := int(binary.BigEndian.Uint16(buf))
	buf = slices.Grow(buf[:0], size)[:size]
	_, err := io.ReadFull(r, buf)
	return buf, err
}

// AppendFrame appends message behind its length.
func AppendFrame(dst, message []byte) []byte {
	return append(binary.BigEndian.AppendUint16(dst, uint16(len(message))), message...)
}
