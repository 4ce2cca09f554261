package wire

import (
	"cmp"
	"encoding/binary"
	"slices"
)

// The flat form keeps checked records so that reading them back takes no parsing.
// After the flags, each record is a header, its owner unless that is the owner
// of the record before, and its data.
const (
	flatFlagsSize  = 2
	flatHeaderSize = 10 // TTL, type, size of the data, section, size of the owner
)

// AppendFlat appends records, which must be in section order, in the flat form.
func AppendFlat(dst []byte, flags uint16, records []Record) []byte {
	dst = binary.LittleEndian.AppendUint16(dst, flags)
	for i := range records {
		r := &records[i]
		owner := r.Owner
		if i > 0 && string(owner) == string(records[i-1].Owner) {
			owner = nil
		}
		dst = binary.LittleEndian.AppendUint64(dst, uint64(r.TTL)|uint64(r.Type)<<32|uint64(len(r.Data))<<48)
		dst = append(dst, byte(r.Section), byte(len(owner)))
		dst = append(dst, owner...)
		dst = append(dst, r.Data...)
	}
	return dst
}

// Clear makes m a message with no question and no records.
func (m *Message) Clear() {
	m.ID = 0
	m.Flags = 0
	m.Rcode = NoError
	m.UDPSize = 0
	m.Question = Question{}
	m.Records, m.ends = m.Records[:0], [3]int{}
}

// AddFlat adds what AppendFlat wrote, and takes its flags. The records point
// into flat, and must not belong to an earlier section than m's last record.
func (m *Message) AddFlat(flat []byte) {
	m.Flags = binary.LittleEndian.Uint16(flat)
	m.Rcode = Rcode(m.Flags & rcodeMask)
	var owner Name
	for flat = flat[flatFlagsSize:]; len(flat) >= flatHeaderSize; {
		fields := binary.LittleEndian.Uint64(flat)
		section := Section(flat[8])
		dataAt := flatHeaderSize + int(flat[9])
		if dataAt > flatHeaderSize {
			owner = flat[flatHeaderSize:dataAt]
		}
		end := dataAt + int(fields>>48)
		r := m.addRecord()
		r.Owner = owner
		r.Data = flat[dataAt:end]
		r.TTL = uint32(fields)
		r.Type = uint16(fields >> 32)
		r.Section = section
		m.ends[section] = len(m.Records)
		flat = flat[end:]
	}
	m.ends[Authority] = max(m.ends[Authority], m.ends[Answer])
	m.ends[Additional] = len(m.Records)
}

// AddAuthority adds records of the authority section to a message that has no
// additional ones.
func (m *Message) AddAuthority(records []Record) {
	m.Records = append(m.Records, records...)
	m.ends[Authority], m.ends[Additional] = len(m.Records), len(m.Records)
}

// SurelyFits reports whether a message can hold all of the reply, even without compression.
func (r *Reply) SurelyFits() bool {
	size := HeaderSize + MaxNameSize + 4 + optFixedSize
	for i := range r.Records {
		size += len(r.Records[i].Owner) + recordFixedSize + len(r.Records[i].Data)
	}
	return size <= MaxMessageSize
}

// Take makes m the message of a reply, without a question. It takes over the records,
// and sorts them by section.
func (m *Message) Take(reply *Reply) {
	m.Clear()
	m.Flags = FlagQR | uint16(reply.Rcode)&rcodeMask
	if reply.Authoritative {
		m.Flags |= FlagAA
	}
	m.Rcode = reply.Rcode
	m.Records = reply.Records
	sorted := true
	for i := range m.Records {
		m.ends[m.Records[i].Section]++
		sorted = sorted && (i == 0 || m.Records[i-1].Section <= m.Records[i].Section)
	}
	m.ends[Authority] += m.ends[Answer]
	m.ends[Additional] += m.ends[Authority]
	if !sorted {
		slices.SortStableFunc(m.Records, func(a, b Record) int { return cmp.Compare(a.Section, b.Section) })
	}
}
