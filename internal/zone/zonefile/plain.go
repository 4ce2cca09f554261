package zonefile

import (
	"bytes"
	"net/netip"

	"viewmerge/internal/dns/wire"
)

// parsePlain reads "[owner] [seconds] [IN] NS host", or the same with A, if there
// is nothing unusual in it. Nearly every line of a registry is one, and miekg/dns
// takes several times as long.
func (r *reader) parsePlain(line []byte) (record wire.Record, ok bool) {
	record = wire.Record{Owner: r.owner, TTL: r.ttl}
	buf := r.buf[:0]
	if len(line) > 0 && !isBlank(line[0]) {
		var owner []byte
		owner, line = nextField(line)
		record.Owner = r.appendPlainName(buf, owner)
		if record.Owner == nil {
			return record, false
		}
		buf = r.buf[len(record.Owner):len(record.Owner)]
	}
	field, line := nextField(line)
	if seconds, ok := parseSeconds(field); ok {
		record.TTL = seconds
		field, line = nextField(line)
	}
	if isWord(field, "in") {
		field, line = nextField(line)
	}
	data, line := nextField(line)
	if isWord(field, "ns") {
		record.Type = wire.TypeNS
		record.Data = r.appendPlainName(buf, data)
	} else if isWord(field, "a") {
		record.Type, record.Data = wire.TypeA, appendIPv4(buf, data)
	}
	more, _ := nextField(line)
	return record, len(record.Owner) > 0 && record.Data != nil && len(more) == 0
}

func appendIPv4(dst, text []byte) []byte {
	addr, err := netip.ParseAddr(string(text))
	if err != nil || !addr.Is4() {
		return nil
	}
	octets := addr.As4()
	return append(dst, octets[:]...)
}

func isBlank(c byte) bool { return c == ' ' || c == '\t' }

func isWord(field []byte, word string) bool {
	return len(field) == len(word) && bytes.EqualFold(field, []byte(word))
}

func nextField(line []byte) (field, rest []byte) {
	start := 0
	for start < len(line) && isBlank(line[start]) {
		start++
	}
	end := start
	for end < len(line) && !isBlank(line[end]) {
		end++
	}
	return line[start:end], line[end:]
}

func parseSeconds(field []byte) (seconds uint32, ok bool) {
	const maxDigits = 9 // more might overflow
	for _, c := range field {
		if c-'0' > 9 {
			return 0, false
		}
		seconds = 10*seconds + uint32(c-'0')
	}
	return seconds, len(field) > 0 && len(field) <= maxDigits
}

// appendPlainName converts text into the empty dst, or returns nil.
func (r *reader) appendPlainName(dst, text []byte) []byte {
	if len(text) == 0 || len(text) >= wire.MaxNameSize {
		return nil
	}
	suffix := r.origin
	if relative, absolute := bytes.CutSuffix(text, []byte(".")); absolute {
		text, suffix = relative, r.origin[len(r.origin)-1:]
	}
	dst = append(append(dst, 0), text...)
	start := 0
	for i := 1; i <= len(dst); i++ {
		if i < len(dst) && wire.IsPlain(dst[i]) {
			continue
		}
		if size := i - start - 1; i < len(dst) && dst[i] != '.' || size == 0 || size > wire.MaxLabelSize {
			return nil
		}
		dst[start], start = byte(i-start-1), i
	}
	if len(dst)+len(suffix) > wire.MaxNameSize {
		return nil
	}
	return append(dst, suffix...)
}
