package wire

import "encoding/binary"

// TransferMessage packs the messages of a zone transfer, one after the other (RFC 5936 2.2).
type TransferMessage struct {
	query *Query
	names compressor
	buf   []byte
	count int
}

// Begin starts the next message of the reply to q.
func (m *TransferMessage) Begin(q *Query) {
	m.query = q
	m.count = 0
	m.names.rewind(0)
	m.buf = appendHeader(m.buf[:0], q.ID, FlagQR|FlagAA|q.Flags&FlagRD, 1)
	m.buf, _ = m.names.appendName(m.buf, 0, q.Name)
	m.buf = q.appendFields(m.buf)
}

// Takes reports whether r should still go into this message. Past the reach of
// compression pointers, a new one is shorter.
func (m *TransferMessage) Takes(r *Record) bool {
	return m.count == 0 || len(m.buf)+len(r.Owner)+recordFixedSize+len(r.Data) <= maxPointerOffset
}

// Add adds an answer, whose memory must not change before End.
func (m *TransferMessage) Add(r *Record) {
	m.buf = m.names.appendRecord(m.buf, 0, r)
	m.count++
}

// End returns the message, which is good until the next Begin.
func (m *TransferMessage) End() []byte {
	binary.BigEndian.PutUint16(m.buf[6:], uint16(m.count))
	if m.query.EDNS {
		m.buf = appendOPT(m.buf, DefaultUDPSize, NoError, m.query.DO, nil)
		countRecord(m.buf, Additional)
	}
	return m.buf
}
