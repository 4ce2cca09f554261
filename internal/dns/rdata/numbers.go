package rdata

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"strconv"
	"time"
)

// maxMnemonic is the size of a buffer that holds any mnemonic.
const maxMnemonic = 24

var (
	uint8Field  = integer(1, nil)
	uint16Field = integer(2, nil)
	uint32Field = integer(4, nil)

	// These take IANA's mnemonics, and the spellings of BIND and miekg/dns.
	algorithm = integer(1, map[string]uint64{
		"RSAMD5": 1, "DH": 2, "DSA": 3, "RSASHA1": 5, "DSA-NSEC3-SHA1": 6, "NSEC3DSA": 6, "RSASHA1-NSEC3-SHA1": 7, "NSEC3RSASHA1": 7,
		"RSASHA256": 8, "RSASHA512": 10, "ECC-GOST": 12, "ECCGOST": 12, "ECDSAP256SHA256": 13, "ECDSA256": 13,
		"ECDSAP384SHA384": 14, "ECDSA384": 14, "ED25519": 15, "ED448": 16, "SM2SM3": 17, "ECC-GOST12": 23,
		"INDIRECT": 252, "PRIVATEDNS": 253, "PRIVATEOID": 254,
	})
	certificateType = integer(2, map[string]uint64{
		"PKIX": 1, "SPKI": 2, "PGP": 3, "IPKIX": 4, "IPIX": 4, "ISPKI": 5, "IPGP": 6, "ACPKIX": 7, "IACPKIX": 8, "URI": 253, "OID": 254,
	})
	digestType    = integer(1, map[string]uint64{"SHA-1": 1, "SHA1": 1, "SHA-256": 2, "SHA256": 2, "GOST": 3, "SHA-384": 4, "SHA384": 4})
	hashAlgorithm = integer(1, map[string]uint64{"SHA-1": 1})
	keyProtocol   = integer(1, map[string]uint64{"NONE": 0, "TLS": 1, "EMAIL": 2, "DNSSEC": 3, "IPSEC": 4, "ALL": 255})
	ipProtocol    = integer(1, map[string]uint64{"IP": 0, "ICMP": 1, "IGMP": 2, "GGP": 3, "TCP": 6, "EGP": 8, "UDP": 17, "SCTP": 132})
	syncScheme    = integer(1, map[string]uint64{"NOTIFY": 1})

	keyFlags   = &kind{size: 2, read: oneWord(appendKeyFlags), write: writeInteger}
	period     = &kind{size: 4, read: oneWord(appendPeriod), write: writeInteger}
	timestamp  = &kind{size: 4, read: oneWord(appendTimestamp), write: writeTimestamp}
	typeNumber = &kind{size: 2, read: oneWord(appendTypeNumber), write: writeTypeNumber}
	nodeNumber = &kind{size: 8, read: oneWord(appendNodeNumber), write: writeInteger}
)

// integer is an unsigned number of size octets. It is always written as a number,
// since servers agree on few mnemonics.
func integer(size int, mnemonics map[string]uint64) *kind {
	limit := uint64(1)<<(8*size) - 1
	decode := func(dst, text []byte) ([]byte, error) {
		n, ok := parseDecimal(text, limit)
		if !ok {
			var buf [maxMnemonic]byte
			n, ok = mnemonics[string(appendUpper(buf[:0], text))]
		}
		switch {
		case ok:
			return appendInteger(dst, n, size), nil
		case mnemonics != nil:
			return nil, isNot(text, fmt.Sprintf("a known mnemonic, or a number from 0 to %d", limit))
		}
		return nil, isNot(text, fmt.Sprintf("a number from 0 to %d", limit))
	}
	return &kind{size: size, read: oneWord(decode), write: writeInteger}
}

// parseDecimal takes digits alone, up to a limit of at most 60 bits.
func parseDecimal(text []byte, limit uint64) (n uint64, ok bool) {
	for _, c := range text {
		n = 10*n + uint64(c-'0')
		if !isDigit(c) || n > limit {
			return 0, false
		}
	}
	return n, len(text) > 0
}

func isDigit(c byte) bool { return c-'0' < 10 }

func isLetter(c byte) bool { return (c|0x20)-'a' < 26 }

func appendUpper(dst, text []byte) []byte {
	for _, c := range text {
		if isLetter(c) {
			c &^= 0x20
		}
		dst = append(dst, c)
	}
	return dst
}

func appendInteger(dst []byte, n uint64, size int) []byte {
	for i := size - 1; i >= 0; i-- {
		dst = append(dst, byte(n>>(8*i)))
	}
	return dst
}

func integerOf(value []byte) (n uint64) {
	for _, octet := range value {
		n = n<<8 | uint64(octet)
	}
	return n
}

func writeInteger(w *writer, _, value []byte) { w.number(integerOf(value)) }

// keyFlagNames are those of RFC 2535 7.1, with BIND's KSK. SIG0 to SIG15 are their numbers.
var keyFlagNames = map[string]uint64{
	"NOCONF": 0x4000, "NOAUTH": 0x8000, "NOKEY": 0xc000, "FLAG2": 0x2000, "EXTEND": 0x1000, "FLAG4": 0x0800, "FLAG5": 0x0400,
	"USER": 0, "ZONE": 0x0100, "HOST": 0x0200, "NTYP3": 0x0300, "FLAG8": 0x80, "FLAG9": 0x40, "FLAG10": 0x20, "FLAG11": 0x10, "KSK": 1,
}

// appendKeyFlags reads a number, which may be hexadecimal, or names such as ZONE|KSK.
func appendKeyFlags(dst, text []byte) ([]byte, error) {
	flags, ok := parseDecimal(text, math.MaxUint16)
	if !ok {
		flags, ok = parseKeyFlags(appendUpper(nil, text))
	}
	if !ok {
		return nil, isNot(text, "a number from 0 to 65535, or known flags joined by |")
	}
	return appendInteger(dst, flags, 2), nil
}

func parseKeyFlags(upper []byte) (flags uint64, ok bool) {
	if digits, isHex := bytes.CutPrefix(upper, []byte("0X")); isHex {
		flags, err := strconv.ParseUint(string(digits), 16, 16)
		return flags, err == nil
	}
	for name := range bytes.SplitSeq(upper, []byte("|")) {
		flag, known := keyFlagNames[string(name)]
		if digits, isSignatory := bytes.CutPrefix(name, []byte("SIG")); isSignatory {
			flag, known = parseDecimal(digits, 15)
		}
		if !known {
			return 0, false
		}
		flags |= flag
	}
	return flags, true
}

var secondsIn = map[byte]uint64{'w': 7 * 24 * 3600, 'd': 24 * 3600, 'h': 3600, 'm': 60, 's': 1}

// ParsePeriod reads a TTL or an SOA's timer: seconds, or numbers with units as in 1h30m.
func ParsePeriod(text []byte) (uint32, error) {
	var total uint64
	for rest := text; ; {
		digits := 0
		for digits < len(rest) && isDigit(rest[digits]) {
			digits++
		}
		n, ok := parseDecimal(rest[:digits], math.MaxUint32)
		rest = rest[digits:]
		unit := uint64(1)
		if len(rest) > 0 {
			unit = secondsIn[rest[0]|0x20]
			rest = rest[1:]
		}
		total += n * unit
		if !ok || unit == 0 || total > math.MaxUint32 {
			return 0, isNot(text, "a time such as 3600 or 1h30m, of up to 4294967295 seconds")
		}
		if len(rest) == 0 {
			return uint32(total), nil
		}
	}
}

func appendPeriod(dst, text []byte) ([]byte, error) {
	seconds, err := ParsePeriod(text)
	return binary.BigEndian.AppendUint32(dst, seconds), err
}

// TimeLayout is how RRSIGs and key files write a time, in UTC.
const TimeLayout = "20060102150405"

// appendTimestamp reads either form of RFC 4034 3.2. A date wraps round, as serials do.
func appendTimestamp(dst, text []byte) ([]byte, error) {
	seconds, ok := parseDecimal(text, math.MaxUint32)
	if len(text) == len(TimeLayout) {
		seconds, ok = parseDate(text)
	}
	if !ok {
		return nil, isNot(text, "a time as YYYYMMDDHHMMSS, or in seconds")
	}
	return binary.BigEndian.AppendUint32(dst, uint32(seconds)), nil
}

// parseDate is not time.Parse, which refuses a leap second.
func parseDate(text []byte) (seconds uint64, ok bool) {
	digits, ok := parseDecimal(text, 1e14)
	part := func(unit uint64) int { return int(digits / unit % 100) }
	month, day := time.Month(part(1e8)), part(1e6)
	hour, minute := part(1e4), part(1e2)
	date := time.Date(int(digits/1e10), month, day, hour, minute, 0, 0, time.UTC)
	_, sameMonth, sameDay := date.Date()
	exists := sameMonth == month && sameDay == day && minute < 60 && part(1) <= 60
	return uint64(date.Unix()) + uint64(part(1)), ok && exists
}

func writeTimestamp(w *writer, _, value []byte) {
	w.text = time.Unix(int64(integerOf(value)), 0).UTC().AppendFormat(w.next(), TimeLayout)
}

func appendTypeNumber(dst, text []byte) ([]byte, error) {
	if number, ok := parseDecimal(text, math.MaxUint16); ok {
		return appendInteger(dst, number, 2), nil
	}
	rtype, err := ParseType(text)
	return binary.BigEndian.AppendUint16(dst, rtype), err
}

func writeTypeNumber(w *writer, _, value []byte) { w.typeName(binary.BigEndian.Uint16(value)) }

// appendNodeNumber reads 64 bits as one number, or as two halves with a dot between.
func appendNodeNumber(dst, text []byte) ([]byte, error) {
	if n, err := strconv.ParseUint(string(text), 10, 64); err == nil {
		return binary.BigEndian.AppendUint64(dst, n), nil
	}
	first, second, _ := bytes.Cut(text, []byte("."))
	high, highOK := parseDecimal(first, math.MaxUint32)
	low, lowOK := parseDecimal(second, math.MaxUint32)
	if !highOK || !lowOK {
		return nil, isNot(text, "a number of 64 bits, or two of 32 bits with a dot between")
	}
	return binary.BigEndian.AppendUint64(dst, high<<32|low), nil
}
