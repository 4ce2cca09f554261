package wire

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

// Reply is the content of a response, before it is fitted to a client.
type Reply struct {
	Records       []Record // in any order of sections
	Apex          Name     // tells the zone's own NS RRset from a referral's
	Rcode         Rcode
	Flags         uint16 // a resolver's FlagRA and FlagAD
	Authoritative bool
	Truncated     bool
}

// MostRecordsIn is how many records can fit in a message of this size, at best.
func MostRecordsIn(size int) int { return size / (1 + recordFixedSize) }

// Envelope is what the transport adds to a reply.
type Envelope struct {
	Options []byte // EDNS options in wire form
	Limit   int    // on the size of the message
	UDPSize uint16 // ours, advertised in OPT
}

// Writer fits replies to queries. It can be reused, and then stops allocating.
type Writer struct {
	names   compressor
	written []*Record
	ranks   []rank
	index   *recordIndex // nil for a reply of few records
	buf     []byte
	base    int
	room    int
}

// Append appends reply as the response to q. It leaves out duplicates, and the
// DNSSEC records that q did not ask for. Optional RRsets that do not fit are
// dropped whole; if anything else does not fit, the reply is empty and has TC
// (RFC 2181 9, RFC 9471).
func (w *Writer) Append(dst []byte, q *Query, reply *Reply, env Envelope) []byte {
	w.begin(dst, q, reply)
	w.room = env.Limit
	if q.EDNS {
		if len(w.buf)-w.base+optFixedSize+len(env.Options) > env.Limit {
			env.Options = nil
		}
		w.room -= optFixedSize + len(env.Options)
	}
	empty := w.mark()
	if reply.Truncated || !w.writeSections(q, reply) {
		w.rewind(empty)
		w.buf[w.base+2] |= byte(FlagTC >> 8)
	}
	counts := uint64(binary.BigEndian.Uint16(w.buf[w.base+4:])) << 48 // the header's four, questions first
	for _, r := range w.written {
		counts += 1 << (16 * (Additional - r.Section))
	}
	if q.EDNS {
		w.buf = appendOPT(w.buf, env.UDPSize, reply.Rcode, q.DO, env.Options)
		counts++
	}
	binary.BigEndian.PutUint64(w.buf[w.base+4:], counts)
	dst, w.buf = w.buf, nil
	return dst
}

func (w *Writer) begin(dst []byte, q *Query, reply *Reply) {
	w.base, w.written = len(dst), w.written[:0]
	w.index = nil
	w.names.class = q.Class
	w.names.rewind(0)
	flags := FlagQR | reply.Flags | q.Flags&(opcodeMask|FlagRD|FlagCD) | uint16(reply.Rcode)&rcodeMask
	if reply.Authoritative {
		flags |= FlagAA
	}
	if q.Name == nil {
		w.buf = appendHeader(dst, q.ID, flags, 0)
		return
	}
	w.buf, _ = w.names.appendName(appendHeader(dst, q.ID, flags, 1), w.base, q.Name)
	w.buf = q.appendFields(w.buf)
}

// rank is where a record goes in a reply. A courtesy NS RRset and needed glue
// never meet, so the sections stay in order.
type rank uint8

const (
	inAnswer rank = iota
	inAuthority
	neededGlue
	courtesyNS // optional, from here on
	otherAdditional
)

func rankOf(r *Record, cut Name) rank {
	switch {
	case r.Section == Answer:
		return inAnswer
	case r.Section == Authority && cut == nil && r.SetType() == TypeNS:
		return courtesyNS
	case r.Section == Authority:
		return inAuthority
	case cut != nil && IsAddressType(r.Type) && r.Owner.Within(cut):
		return neededGlue
	}
	return otherAdditional
}

func (w *Writer) writeSections(q *Query, reply *Reply) bool {
	records, cut := reply.Records, delegation(q, reply)
	if len(records) > fewRecords {
		w.index = newRecordIndex(records)
	}
	var present uint8
	w.ranks = slices.Grow(w.ranks[:0], len(records))[:len(records)]
	for i := range records {
		its := rankOf(&records[i], cut)
		w.ranks[i], present = its, present|1<<its
	}
	for ; present != 0; present &= present - 1 {
		next := rank(bits.TrailingZeros8(present))
		for i, its := range w.ranks {
			switch {
			case its != next:
			case its >= courtesyNS:
				w.writeOptionalSet(q, records, i)
			default:
				w.write(q, &records[i])
				if !w.fits() {
					return false
				}
			}
		}
	}
	return true
}

// delegation returns the cut that reply refers the client to, or nil.
func delegation(q *Query, reply *Reply) Name {
	var cut Name
	for i := range reply.Records {
		switch r := &reply.Records[i]; {
		case r.Section == Answer && (r.Type == q.Type || q.Type == TypeANY) && reply.Authoritative,
			r.Section == Authority && r.Type == TypeSOA:
			return nil
		case r.Section == Authority && r.Type == TypeNS && cut == nil && !r.Owner.Equal(reply.Apex):
			cut = r.Owner
		}
	}
	return cut
}

// writeOptionalSet writes the RRset that starts at records[first], with its
// signatures, or none of it.
func (w *Writer) writeOptionalSet(q *Query, records []Record, first int) {
	if w.neighbourInSet(records, first, -1) >= 0 {
		return
	}
	before := w.mark()
	for i := first; i >= 0; i = w.neighbourInSet(records, i, +1) {
		w.write(q, &records[i])
		if !w.fits() {
			w.rewind(before)
			return
		}
	}
}

// neighbourInSet finds the next record of an RRset in one direction, or returns -1.
func (w *Writer) neighbourInSet(records []Record, from, step int) int {
	switch {
	case w.index != nil && step < 0:
		return w.index.before[from]
	case w.index != nil:
		return w.index.after[from]
	}
	head := &records[from]
	for i := from + step; i >= 0 && i < len(records); i += step {
		if records[i].Section == head.Section && records[i].SameSet(head) {
			return i
		}
	}
	return -1
}

func (w *Writer) hasWritten(r *Record) bool {
	if w.index != nil {
		return w.index.isAmong(w.written, r)
	}
	for _, earlier := range w.written {
		if earlier.Type == r.Type && earlier.Same(r) {
			return true
		}
	}
	return false
}

func (w *Writer) write(q *Query, r *Record) {
	if !q.DO && needsDO(q, r) || w.hasWritten(r) {
		return
	}
	w.written = append(w.written, r)
	w.buf = w.names.appendRecord(w.buf, w.base, r)
}

// needsDO follows RFC 3225 3 and RFC 4035 3.
func needsDO(q *Query, r *Record) bool {
	switch r.Type {
	case TypeRRSIG, TypeNSEC, TypeNSEC3, TypeDS, TypeDNSKEY, TypeNSEC3PARAM:
		return r.Section != Answer || r.Type != q.Type
	}
	return false
}

func (w *Writer) fits() bool { return len(w.buf)-w.base <= w.room }

type position struct{ octets, names, records int }

func (w *Writer) mark() position { return position{len(w.buf), len(w.names.targets), len(w.written)} }

func (w *Writer) rewind(p position) {
	w.buf, w.written = w.buf[:p.octets], w.written[:p.records]
	w.names.rewind(p.names)
}
