package wire

import (
	"encoding/binary"
	"errors"
)

// ErrNotQuery marks a packet that must get no reply at all.
var ErrNotQuery = errors.New("not a query")

// EDNS option codes.
const (
	OptionNSID          uint16 = 3
	OptionExpire        uint16 = 9
	OptionCookie        uint16 = 10
	OptionExtendedError uint16 = 15
)

// Extended DNS Error codes (RFC 8914).
const (
	EDEOther             uint16 = 0
	EDEUnknownAlgorithm  uint16 = 1
	EDEUnknownDigest     uint16 = 2
	EDEBogus             uint16 = 6
	EDEExpired           uint16 = 7
	EDENotYetValid       uint16 = 8
	EDEKeyMissing        uint16 = 9
	EDESignaturesMissing uint16 = 10
	EDEProofMissing      uint16 = 12
	EDEProhibited        uint16 = 18
	EDENotAuthoritative  uint16 = 20
	EDENotSupported      uint16 = 21
	EDENoAuthority       uint16 = 22
	EDENetworkError      uint16 = 23
	EDEInvalidData       uint16 = 24
	EDEIterations        uint16 = 27 // RFC 9276 3.2
)

const optFixedSize = 1 + recordFixedSize

// Query is a parsed request. Its slices point into the packet.
type Query struct {
	Question        // Name is nil if there is none
	Cookie   []byte // nil if the option is absent
	ID       uint16
	Flags    uint16
	UDPSize  uint16
	Version  uint8
	EDNS, DO bool
	NSID     bool
	TSIG     bool
}

// Opcode is the kind of request.
func (q *Query) Opcode() int { return opcode(q.Flags) }

// Parse reads packet. After any error but ErrNotQuery, q holds enough to
// answer FORMERR.
func (q *Query) Parse(packet []byte) error {
	*q = Query{}
	if len(packet) < HeaderSize || binary.BigEndian.Uint16(packet[2:])&FlagQR != 0 {
		return ErrNotQuery
	}
	q.ID = binary.BigEndian.Uint16(packet)
	q.Flags = binary.BigEndian.Uint16(packet[2:])
	at, questionErr := q.parse(packet)
	if errors.Is(questionErr, ErrQuestion) {
		at = skipQuestions(packet) // the FORMERR needs the OPT record too (RFC 6891 7)
	} else if questionErr != nil {
		return questionErr
	}
	if err := q.parseRecords(packet, at); questionErr == nil {
		return err
	}
	return questionErr
}

// skipQuestions returns where the question section ends, which may be past the packet.
func skipQuestions(packet []byte) int {
	const fieldsSize = 4
	at := HeaderSize
	for range binary.BigEndian.Uint16(packet[4:]) {
		at = skipName(packet, at)
		if at < 0 || at > len(packet) {
			return len(packet) + 1
		}
		at += fieldsSize
	}
	return at
}

// skipName returns where a name ends, which may be past the packet, or -1 if it is malformed.
func skipName(packet []byte, at int) int {
	for at < len(packet) && packet[at] != 0 && packet[at] < 64 {
		at += 1 + int(packet[at])
	}
	switch {
	case at >= len(packet) || packet[at] == 0:
		return at + 1
	case packet[at] < 0xc0:
		return -1
	}
	return at + 2
}

func (q *Query) parseRecords(packet []byte, at int) (err error) {
	for section := Answer; section <= Additional; section++ {
		for range sectionCount(packet, section) {
			at, err = q.parseRecord(packet, at, section)
			if err != nil {
				return err
			}
		}
	}
	if at != len(packet) {
		return ErrTrailing
	}
	return nil
}

func (q *Query) parseRecord(packet []byte, start int, section Section) (int, error) {
	at := skipName(packet, start)
	if at < 0 {
		return 0, ErrName
	}
	rtype, class, ttl, end := parseFixed(packet, at)
	if end < 0 {
		return 0, ErrShort
	}
	q.TSIG = q.TSIG || rtype == TypeTSIG
	if rtype != TypeOPT {
		return end, nil
	}
	if q.EDNS || section != Additional || at != start+1 {
		return 0, ErrOPT
	}
	q.EDNS = true
	q.UDPSize = class
	q.Version = uint8(ttl >> 16)
	q.DO = ttl&ednsFlagDO != 0
	if q.Version > 0 {
		return end, nil // the options of a later version may have another form
	}
	return end, q.parseOptions(packet[at+recordFixedSize : end])
}

func (q *Query) parseOptions(options []byte) error {
	for len(options) > 0 {
		code, data, rest, ok := cutOption(options)
		switch {
		case !ok:
			return ErrOPT
		case code == OptionNSID:
			q.NSID = true
		case code == OptionCookie && q.Cookie == nil: // only the first counts (RFC 7873 5.2)
			q.Cookie = data
		}
		options = rest
	}
	return nil
}

func cutOption(options []byte) (code uint16, data, rest []byte, ok bool) {
	if len(options) < 4 {
		return 0, nil, nil, false
	}
	end := 4 + int(binary.BigEndian.Uint16(options[2:]))
	if end > len(options) {
		return 0, nil, nil, false
	}
	return binary.BigEndian.Uint16(options), options[4:end], options[end:], true
}

// UDPLimit is the largest UDP reply that both the client and we accept.
func (q *Query) UDPLimit(ours uint16) int { return int(max(MinUDPSize, min(q.UDPSize, ours))) }

// Append appends the query as a packet, without options.
func (q *Query) Append(dst []byte) []byte {
	start := len(dst)
	dst = appendHeader(dst, q.ID, q.Flags, 1)
	dst = append(dst, q.Name...)
	dst = q.appendFields(dst)
	if q.EDNS {
		dst = appendOPT(dst, q.UDPSize, NoError, q.DO, nil)
		countRecord(dst[start:], Additional)
	}
	return dst
}

// FillQuery adds an option of zeros to a query from Append that has EDNS, so that
// it has size octets. A query with no room for that is left as it is.
func FillQuery(query []byte, code uint16, size int) []byte {
	const optionHeaderSize = 4
	room := size - len(query)
	if room < optionHeaderSize {
		return query
	}
	binary.BigEndian.PutUint16(query[len(query)-2:], uint16(room))
	query = binary.BigEndian.AppendUint32(query, uint32(code)<<16|uint32(room-optionHeaderSize))
	for len(query) < size {
		query = append(query, 0)
	}
	return query
}

// NewQuery makes a class IN query with EDNS.
func NewQuery(name Name, qtype uint16, do bool) Query {
	return Query{Question: Question{Name: name, Type: qtype, Class: ClassIN}, EDNS: true, DO: do, UDPSize: DefaultUDPSize}
}

func (q *Question) appendFields(dst []byte) []byte {
	return binary.BigEndian.AppendUint32(dst, uint32(q.Type)<<16|uint32(q.Class))
}

func appendOPT(dst []byte, udpSize uint16, rcode Rcode, do bool, options []byte) []byte {
	ttl := uint32(rcode>>4) << 24
	if do {
		ttl |= ednsFlagDO
	}
	dst = binary.BigEndian.AppendUint64(append(dst, 0), uint64(TypeOPT)<<48|uint64(udpSize)<<32|uint64(ttl))
	return append(binary.BigEndian.AppendUint16(dst, uint16(len(options))), options...)
}

// AppendEDNS adds an OPT record with options to a query that has none, and no TSIG yet.
func AppendEDNS(query, options []byte) []byte {
	countRecord(query, Additional)
	return appendOPT(query, DefaultUDPSize, NoError, false, options)
}

// AppendOption appends one EDNS option.
func AppendOption(dst []byte, code uint16, data []byte) []byte {
	return append(binary.BigEndian.AppendUint32(dst, uint32(code)<<16|uint32(len(data))), data...)
}

// AppendExtendedError appends an Extended DNS Error option (RFC 8914).
func AppendExtendedError(dst []byte, code uint16, text string) []byte {
	dst = binary.BigEndian.AppendUint32(dst, uint32(OptionExtendedError)<<16|uint32(2+len(text)))
	return append(binary.BigEndian.AppendUint16(dst, code), text...)
}

// AppendRecord adds a record to a packet that has none in a later section.
func AppendRecord(packet []byte, section Section, r *Record) []byte {
	countRecord(packet, section)
	return r.Append(packet)
}
