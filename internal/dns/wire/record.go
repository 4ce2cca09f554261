package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
)

// Section is the part of a message that a record stands in.
type Section uint8

// The sections, in message order.
const (
	Answer Section = iota
	Authority
	Additional
)

func (s Section) String() string { return [...]string{"answer", "authority", "additional"}[s] }

const (
	recordFixedSize = 10 // type, class, TTL, length
	rrsigFixedSize  = 18
	soaFixedSize    = 20
)

// Record is a class IN record with no compressed name. Its accessors rely on
// the checks of Message.Parse or ValidData.
type Record struct {
	Owner   Name
	Data    []byte
	TTL     uint32
	Type    uint16
	Section Section
}

// SetType is the type of the RRset that the record travels with: its own, or
// for an RRSIG the type it covers.
func (r *Record) SetType() uint16 {
	if r.Type == TypeRRSIG {
		return binary.BigEndian.Uint16(r.Data)
	}
	return r.Type
}

// SameSet reports whether both belong to one RRset or to its signatures.
func (r *Record) SameSet(other *Record) bool {
	return r.SetType() == other.SetType() && r.Owner.Equal(other.Owner)
}

// Same reports whether both are one record, whatever their TTL and section.
func (r *Record) Same(other *Record) bool {
	if r.Type != other.Type || len(r.Data) != len(other.Data) {
		return false
	}
	if r.Type == TypeNS {
		return equalFold(r.Data, other.Data) && r.Owner.Equal(other.Owner)
	}
	return r.Owner.Equal(other.Owner) && bytes.Equal(r.Data, other.Data)
}

// Clone returns a copy that shares no memory with r, its owner in lower case.
func (r *Record) Clone() Record {
	clone := *r
	clone.Owner = AppendLower(nil, r.Owner)
	clone.Data = bytes.Clone(r.Data)
	return clone
}

// WithLeastTTL gives all records the least of their TTLs and limit, and returns them.
func WithLeastTTL(records []Record, limit uint32) []Record {
	for i := range records {
		limit = min(limit, records[i].TTL)
	}
	for i := range records {
		records[i].TTL = limit
	}
	return records
}

// Target is the first name in the data of a type that has one, such as NS,
// CNAME, MX or the next name of an NSEC.
func (r *Record) Target() Name { return LeadingName(r.Data[layoutOf(r.Type).Prefix:]) }

// Serial is the serial of an SOA.
func (r *Record) Serial() uint32 { return binary.BigEndian.Uint32(r.Data[len(r.Data)-soaFixedSize:]) }

// WithSerial returns a copy of an SOA that has another serial.
func (r *Record) WithSerial(serial uint32) Record {
	soa := r.Clone()
	binary.BigEndian.PutUint32(soa.Data[len(soa.Data)-soaFixedSize:], serial)
	return soa
}

// ExpireTimer is how many seconds an SOA lets a secondary serve without its primary.
func (r *Record) ExpireTimer() uint32 { return binary.BigEndian.Uint32(r.Data[len(r.Data)-8:]) }

// Minimum is the last field of an SOA.
func (r *Record) Minimum() uint32 { return binary.BigEndian.Uint32(r.Data[len(r.Data)-4:]) }

// NegativeTTL is how long an SOA lets a denial be cached (RFC 2308 5, RFC 9077).
func (r *Record) NegativeTTL() uint32 { return min(r.TTL, r.Minimum()) }

// Signature holds the fields of an RRSIG (RFC 4034 3.1).
type Signature struct {
	Signer                Name
	Value                 []byte
	OriginalTTL           uint32
	Expiration, Inception uint32
	Covered, KeyTag       uint16
	Algorithm, Labels     uint8
}

// Expiration is when an RRSIG expires.
func (r *Record) Expiration() uint32 { return binary.BigEndian.Uint32(r.Data[8:]) }

// Signature takes an RRSIG apart.
func (r *Record) Signature() Signature {
	signer := r.Target()
	return Signature{
		Covered:     binary.BigEndian.Uint16(r.Data),
		Algorithm:   r.Data[2],
		Labels:      r.Data[3],
		OriginalTTL: binary.BigEndian.Uint32(r.Data[4:]),
		Expiration:  r.Expiration(),
		Inception:   binary.BigEndian.Uint32(r.Data[12:]),
		KeyTag:      binary.BigEndian.Uint16(r.Data[16:]),
		Signer:      signer,
		Value:       r.Data[rrsigFixedSize+len(signer):],
	}
}

// AppendFields appends the RRSIG's data up to the signature itself.
func (s *Signature) AppendFields(dst []byte) []byte {
	dst = binary.BigEndian.AppendUint16(dst, s.Covered)
	dst = append(dst, s.Algorithm, s.Labels)
	dst = binary.BigEndian.AppendUint32(dst, s.OriginalTTL)
	dst = binary.BigEndian.AppendUint32(dst, s.Expiration)
	dst = binary.BigEndian.AppendUint32(dst, s.Inception)
	dst = binary.BigEndian.AppendUint16(dst, s.KeyTag)
	return AppendLower(dst, s.Signer)
}

// Encloser returns the parent of the wildcard that owner was expanded from, or
// nil if the signature is owner's own (RFC 4035 5.3.2).
func (s *Signature) Encloser(owner Name) Name {
	if int(s.Labels) >= SignedLabels(owner) {
		return nil
	}
	return owner.Suffix(int(s.Labels))
}

// SignedLabels is the label count of an RRSIG made for owner (RFC 4034 3.1.3).
func SignedLabels(owner Name) int {
	if owner.IsWildcard() {
		return owner.Labels() - 1
	}
	return owner.Labels()
}

// Append appends the record without compression.
func (r *Record) Append(dst []byte) []byte {
	return append(r.appendFixed(append(dst, r.Owner...), ClassIN), r.Data...)
}

func (r *Record) appendFixed(dst []byte, class uint16) []byte {
	dst = binary.BigEndian.AppendUint64(dst, uint64(r.Type)<<48|uint64(class)<<32|uint64(r.TTL))
	return binary.BigEndian.AppendUint16(dst, uint16(len(r.Data)))
}

// CutRecord reads what Append wrote at the start of data, and points into it.
func CutRecord(data []byte) (r Record, rest []byte, ok bool) {
	owner := LeadingName(data)
	rtype, class, ttl, end := parseFixed(data, len(owner))
	if owner == nil || end < 0 || class != ClassIN {
		return Record{}, nil, false
	}
	r = Record{Owner: owner, Type: rtype, TTL: ttl, Data: data[len(owner)+recordFixedSize : end]}
	return r, data[end:], ValidData(rtype, r.Data)
}

// EachRecord visits records that stand one after the other, without compression.
func EachRecord(data []byte, visit func(Record) error) error {
	for len(data) > 0 {
		record, rest, ok := CutRecord(data)
		if !ok {
			return errors.New("it has a malformed record")
		}
		if err := visit(record); err != nil {
			return err
		}
		data = rest
	}
	return nil
}
