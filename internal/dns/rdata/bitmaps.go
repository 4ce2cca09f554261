package rdata

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"
	"strings"
)

const (
	maxWindowSize   = 32
	maxShortType    = 127 // in an NXT (RFC 2535 5.2)
	maxPortsSize    = (math.MaxUint16 + 1) / 8
	protocolOfWKSAt = ipv4Size
)

var errBitmap = errors.New("is not a well-formed bitmap")

var (
	typeBitmap     = &kind{measure: measureSomeTypes, read: readTypeBitmap, write: writeTypeBitmap}
	optionalBitmap = &kind{measure: measureTypeBitmap, read: readTypeBitmap, write: writeTypeBitmap}
	syncBitmap     = &kind{measure: measureTypeBitmap, read: readTypeBitmap, write: writeSyncBitmap}
	shortBitmap    = &kind{measure: measureShortBitmap, read: readShortBitmap, write: writeShortBitmap}
	portBitmap     = &kind{measure: measurePortBitmap, read: readPortBitmap, write: writePortBitmap}
)

// setBit sets a bit of the bitmap that runs from start to the end of dst, and makes room for it.
func setBit(dst []byte, start, bit int) []byte {
	for len(dst) <= start+bit/8 {
		dst = append(dst, 0)
	}
	dst[start+bit/8] |= 0x80 >> (bit % 8)
	return dst
}

// bitsOf yields the numbers of the bits that are set.
func bitsOf(bitmap []byte) iter.Seq[int] {
	return func(yield func(int) bool) {
		for bit := range 8 * len(bitmap) {
			if bitmap[bit/8]&(0x80>>(bit%8)) != 0 && !yield(bit) {
				return
			}
		}
	}
}

// isMinimal reports whether a bitmap has at most size octets, and no zero at its end.
func isMinimal(bitmap []byte, size int) bool {
	return len(bitmap) <= size && !bytes.HasSuffix(bitmap, []byte{0})
}

// AppendBitmap appends the windows of RFC 4034 4.1.2 for types, which it sorts.
func AppendBitmap(dst []byte, types []uint16) []byte {
	slices.Sort(types)
	window := -1 // where the last one starts
	for _, rtype := range types {
		if window < 0 || dst[window] != byte(rtype>>8) {
			window = len(dst)
			dst = append(dst, byte(rtype>>8), 0)
		}
		dst = setBit(dst, window+2, int(byte(rtype)))
		dst[window+1] = byte(len(dst) - window - 2)
	}
	return dst
}

func readTypeBitmap(r *Reader) error {
	r.types = r.types[:0]
	for r.more() {
		text, err := r.word()
		if err != nil {
			return err
		}
		rtype, err := ParseType(text)
		if err != nil {
			return fmt.Errorf("is faulty: %w", err)
		}
		r.types = append(r.types, rtype)
	}
	r.data = AppendBitmap(r.data, r.types)
	return nil
}

func measureTypeBitmap(_, rest []byte) (int, error) {
	last := -1
	for windows := rest; len(windows) > 0; {
		size, err := measureCounted(nil, windows[1:])
		if err != nil || size == 1 || int(windows[0]) <= last || !isMinimal(windows[2:1+size], maxWindowSize) {
			return 0, errBitmap
		}
		last = int(windows[0])
		windows = windows[1+size:]
	}
	return len(rest), nil
}

func measureSomeTypes(_, rest []byte) (int, error) {
	if len(rest) == 0 {
		return 0, errMissing
	}
	return measureTypeBitmap(nil, rest)
}

func writeTypeBitmap(w *writer, _, windows []byte) {
	for len(windows) > 0 {
		end := 2 + int(windows[1])
		for bit := range bitsOf(windows[2:end]) {
			w.typeName(uint16(windows[0])<<8 | uint16(bit))
		}
		windows = windows[end:]
	}
}

func writeSyncBitmap(w *writer, _, windows []byte) {
	if len(windows) == 0 {
		w.unportable() // for ldns
	}
	writeTypeBitmap(w, nil, windows)
}

func readShortBitmap(r *Reader) error {
	start := len(r.data)
	return r.readEach(func(dst, text []byte) ([]byte, error) {
		number, err := appendTypeNumber(nil, text)
		rtype := int(integerOf(number))
		if err != nil || rtype == 0 || rtype > maxShortType {
			return nil, fmt.Errorf("has %s, which is not a type from 1 to %d", Quote(text), maxShortType)
		}
		return setBit(dst, start, rtype), nil
	})
}

func measureShortBitmap(_, rest []byte) (int, error) {
	const otherFormat = 0x80
	if !isMinimal(rest, maxShortType/8+1) || len(rest) > 0 && rest[0]&otherFormat != 0 {
		return 0, errBitmap
	}
	return len(rest), nil
}

func writeShortBitmap(w *writer, _, bitmap []byte) {
	for bit := range bitsOf(bitmap) {
		w.typeName(uint16(bit))
	}
}

func readPortBitmap(r *Reader) error {
	start := len(r.data)
	return r.readEach(func(dst, text []byte) ([]byte, error) {
		port, ok := r.portOf(text)
		if !ok {
			return nil, fmt.Errorf("has %s, which is no port, and no service that this machine knows", Quote(text))
		}
		return setBit(dst, start, port), nil
	})
}

func (r *Reader) portOf(service []byte) (port int, ok bool) {
	if allDigits(service) || r.LookUpService == nil {
		number, ok := parseDecimal(service, math.MaxUint16)
		return int(number), ok
	}
	const udp = 17
	protocol := "tcp"
	if r.data[protocolOfWKSAt] == udp {
		protocol = "udp"
	}
	port, err := r.LookUpService(protocol, strings.ToLower(string(service)))
	return port, err == nil
}

func measurePortBitmap(_, rest []byte) (int, error) {
	if !isMinimal(rest, maxPortsSize) {
		return 0, errBitmap
	}
	return len(rest), nil
}

func writePortBitmap(w *writer, _, bitmap []byte) {
	for port := range bitsOf(bitmap) {
		w.number(uint64(port))
	}
}
