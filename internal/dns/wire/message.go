package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
)

// Reasons why a message does not parse.
var (
	ErrShort    = errors.New("message ends early")
	ErrTrailing = errors.New("octets after the last record")
	ErrName     = errors.New("malformed name")
	ErrData     = errors.New("record data does not fit its type")
	ErrQuestion = errors.New("not exactly one question")
	ErrOPT      = errors.New("malformed or misplaced OPT record")
	ErrClass    = errors.New("record is not of class IN")
)

// A name has at most 127 labels, so it never needs more pointers than that.
const maxPointers = MaxLabels + 1

// Question is what a message asks about.
type Question struct {
	Name  Name
	Type  uint16
	Class uint16
}

// Equal reports whether both ask the same.
func (q *Question) Equal(other Question) bool {
	return q.Type == other.Type && q.Class == other.Class && q.Name.Equal(other.Name)
}

// Message is a parsed reply. It can be reused, and then stops allocating.
type Message struct {
	ID       uint16
	Flags    uint16
	Rcode    Rcode
	UDPSize  uint16   // the sender's; 0 without EDNS
	Question Question // Name is nil if there is none
	Records  []Record // in message order, without OPT and TSIG

	ends         [3]int
	expanded     []byte
	lastSpelling []byte // of the last owner, as it stands in the packet
	lastOwner    Name
	tsigAt       int // where a TSIG record starts that ends the packet, or 0
	optionsAt    int // where the length of the OPT record's data is, or 0
}

// Parse reads packet. The records point into packet wherever it is not
// compressed, so they are good only while packet is unchanged.
func (m *Message) Parse(packet []byte) error {
	m.Records = m.Records[:0]
	m.expanded = m.expanded[:0]
	m.lastSpelling = nil
	m.tsigAt = 0
	m.optionsAt = 0
	err := m.parse(packet)
	if err != nil {
		m.Records, m.ends = m.Records[:0], [3]int{}
	}
	return err
}

func (m *Message) parse(packet []byte) error {
	at, err := m.ParseHead(packet)
	if err != nil {
		return err
	}
	for section := Answer; section <= Additional; section++ {
		for range sectionCount(packet, section) {
			at, err = m.parseRecord(packet, at, section)
			if err != nil {
				return err
			}
		}
		m.ends[section] = len(m.Records)
	}
	if at != len(packet) {
		return ErrTrailing
	}
	return nil
}

// ParseHead reads only the header and the question, and returns where they end.
func (m *Message) ParseHead(packet []byte) (int, error) {
	m.Question, m.UDPSize = Question{}, 0
	if len(packet) < HeaderSize {
		return 0, ErrShort
	}
	m.ID = binary.BigEndian.Uint16(packet)
	m.Flags = binary.BigEndian.Uint16(packet[2:])
	m.Rcode = Rcode(m.Flags & rcodeMask)
	return m.Question.parse(packet)
}

// TSIG returns the TSIG record of the packet that m has parsed, and where it starts.
// That is 0 if there is none.
func (m *Message) TSIG(packet []byte) (record Record, start int) {
	if m.tsigAt == 0 {
		return Record{}, 0
	}
	owner, at := m.parseOwner(packet, m.tsigAt)
	return Record{Owner: owner, Type: TypeTSIG, Data: packet[at+recordFixedSize:]}, m.tsigAt
}

// Option returns the data of an EDNS option in the packet that m has parsed, or nil.
func (m *Message) Option(packet []byte, code uint16) []byte {
	if m.optionsAt == 0 {
		return nil
	}
	options := packet[m.optionsAt+2:][:binary.BigEndian.Uint16(packet[m.optionsAt:])]
	for {
		found, data, rest, ok := cutOption(options)
		if !ok || found == code {
			return data
		}
		options = rest
	}
}

// Opcode is the kind of message.
func (m *Message) Opcode() int { return opcode(m.Flags) }

// Section returns the records of one section.
func (m *Message) Section(s Section) []Record {
	if s == Answer {
		return m.Records[:m.ends[Answer]]
	}
	return m.Records[m.ends[s-1]:m.ends[s]]
}

// First returns the first record of a type in a section, or nil.
func (m *Message) First(s Section, rtype uint16) *Record {
	records := m.Section(s)
	for i := range records {
		if records[i].Type == rtype {
			return &records[i]
		}
	}
	return nil
}

// Find returns the first of records with this owner and type, or nil.
func Find(records []Record, owner Name, rtype uint16) *Record {
	for i := range records {
		if r := &records[i]; r.Type == rtype && r.Owner.Equal(owner) {
			return r
		}
	}
	return nil
}

// FindSet returns the RRset among records with this owner and type, and its signatures.
func FindSet(records []Record, owner Name, rtype uint16) (rrset, signatures []Record) {
	for _, r := range records {
		switch {
		case r.SetType() != rtype || !r.Owner.Equal(owner):
		case r.Type == TypeRRSIG:
			signatures = append(signatures, r)
		default:
			rrset = append(rrset, r)
		}
	}
	return rrset, signatures
}

func opcode(flags uint16) int { return int(flags & opcodeMask >> 11) }

func sectionCount(packet []byte, s Section) uint16 { return binary.BigEndian.Uint16(packet[6+2*s:]) }

func (q *Question) parse(packet []byte) (int, error) {
	switch binary.BigEndian.Uint16(packet[4:]) {
	case 0:
		return HeaderSize, nil
	case 1:
	default:
		return 0, ErrQuestion
	}
	// Nothing comes before the question, so it cannot be compressed.
	name := LeadingName(packet[HeaderSize:])
	end := HeaderSize + len(name) + 4
	if name == nil || end > len(packet) {
		return 0, ErrName
	}
	*q = Question{Name: name, Type: binary.BigEndian.Uint16(packet[end-4:]), Class: binary.BigEndian.Uint16(packet[end-2:])}
	return end, nil
}

func (m *Message) parseRecord(packet []byte, start int, section Section) (int, error) {
	owner, at := m.parseOwner(packet, start)
	if at < 0 {
		return 0, ErrName
	}
	rtype, class, ttl, end := parseFixed(packet, at)
	if end < 0 {
		return 0, ErrShort
	}
	switch {
	case rtype == TypeOPT:
		if section != Additional || !owner.IsRoot() {
			return 0, ErrOPT
		}
		m.Rcode, m.UDPSize = m.Rcode|Rcode(ttl>>24<<4), class
		m.optionsAt = at + recordFixedSize - 2
		return end, nil
	case rtype == TypeTSIG:
		if section == Additional && end == len(packet) {
			m.tsigAt = start
		}
		return end, nil
	case class != ClassIN:
		return 0, ErrClass
	}
	data := packet[at+recordFixedSize : end]
	if !ValidData(rtype, data) {
		data = m.expandData(packet[:end], at+recordFixedSize, layoutOf(rtype))
		if data == nil {
			return 0, ErrData
		}
	}
	r := m.addRecord()
	r.Owner = owner
	r.Data = data
	r.TTL = ttl
	r.Type = rtype
	r.Section = section
	return end, nil
}

// addRecord returns a record whose every field must be set. A composite literal
// would be built on the stack and copied.
func (m *Message) addRecord() *Record {
	count := len(m.Records)
	if count == cap(m.Records) {
		m.Records = append(m.Records, Record{})
	}
	m.Records = m.Records[:count+1]
	return &m.Records[count]
}

// parseOwner returns a name and where it ends in packet, or -1. Most records
// repeat the owner before them, and then share its memory.
func (m *Message) parseOwner(packet []byte, at int) (Name, int) {
	if spelling := m.lastSpelling; spelling != nil && bytes.HasPrefix(packet[at:], spelling) {
		return m.lastOwner, at + len(spelling)
	}
	owner := LeadingName(packet[at:])
	end := at + len(owner)
	if owner == nil {
		start := len(m.expanded)
		end = m.expandName(packet, at)
		if end < 0 {
			return nil, -1
		}
		owner = m.expanded[start:]
	}
	m.lastSpelling, m.lastOwner = packet[at:end], owner
	return owner, end
}

// parseFixed reads the fields after an owner. end is where the record's data
// ends, or -1 if the packet ends first.
func parseFixed(packet []byte, at int) (rtype, class uint16, ttl uint32, end int) {
	if at+recordFixedSize > len(packet) {
		return 0, 0, 0, -1
	}
	fields := binary.BigEndian.Uint64(packet[at:])
	end = at + recordFixedSize + int(binary.BigEndian.Uint16(packet[at+8:]))
	if end > len(packet) {
		end = -1
	}
	return uint16(fields >> 48), uint16(fields >> 32), uint32(fields), end
}

// expandData decompresses the data that runs from at to the end of packet.
func (m *Message) expandData(packet []byte, at int, l *layout) []byte {
	prefix := l.namesStart(packet[at:])
	if prefix < 0 {
		return nil
	}
	start := len(m.expanded)
	m.expanded = append(m.expanded, packet[at:at+prefix]...)
	at += prefix
	for range l.Names {
		at = m.expandName(packet, at)
		if at < 0 {
			return nil
		}
	}
	m.expanded = append(m.expanded, packet[at:]...)
	if !l.fitsTail(len(packet)-at) || len(m.expanded)-start > MaxMessageSize {
		return nil
	}
	return m.expanded[start:]
}

// expandName appends a name to m.expanded and returns where it ends in packet,
// or -1. Only pointers that lead backward are followed.
func (m *Message) expandName(packet []byte, at int) int {
	start, end := len(m.expanded), -1
	for range maxPointers {
		from := at
		for at < len(packet) && packet[at] != 0 && packet[at] < 64 {
			at += 1 + int(packet[at])
		}
		if at >= len(packet) || len(m.expanded)-start+at-from >= MaxNameSize {
			return -1
		}
		if packet[at] == 0 {
			m.expanded = append(m.expanded, packet[from:at+1]...)
			if end < 0 {
				return at + 1
			}
			return end
		}
		if packet[at] < 0xc0 || at+2 > len(packet) {
			return -1
		}
		m.expanded = append(m.expanded, packet[from:at]...)
		if end < 0 {
			end = at + 2
		}
		at = int(binary.BigEndian.Uint16(packet[at:]) & 0x3fff)
		if at >= from || at < HeaderSize {
			return -1
		}
	}
	return -1
}

func appendHeader(dst []byte, id, flags, questions uint16) []byte {
	dst = binary.BigEndian.AppendUint64(dst, uint64(id)<<48|uint64(flags)<<32|uint64(questions)<<16)
	return append(dst, 0, 0, 0, 0)
}

func countRecord(packet []byte, s Section) {
	binary.BigEndian.PutUint16(packet[6+2*s:], sectionCount(packet, s)+1)
}
