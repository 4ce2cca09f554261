package store

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/wire"
)

const (
	// maxNodeSize bounds the records at one name, far above what a message holds.
	maxNodeSize  = 16 << 20
	nodeTooLarge = "more than 16 MB of records at one name"
)

// RecordError is a fault in the records at one name.
type RecordError struct {
	Owner  wire.Name
	Type   uint16
	Cause  string
	Second bool // the fault is the second record of the RRset, not the first
}

func (e *RecordError) Error() string {
	return fmt.Sprintf("%s %s: %s", e.Owner, wire.TypeName(e.Type), e.Cause)
}

func recordError(r *wire.Record, cause string) error {
	return &RecordError{Owner: bytes.Clone(r.Owner), Type: r.Type, Cause: cause}
}

func checkPlace(r *wire.Record, apex wire.Name) error {
	switch {
	case !r.Owner.Within(apex):
		return recordError(r, fmt.Sprintf("the name is outside the zone %s", apex))
	case wire.IsMetaType(r.Type) || r.Type == 0:
		return recordError(r, "this type cannot stand in a zone")
	case r.Type == wire.TypeSOA && !r.Owner.Equal(apex):
		return recordError(r, fmt.Sprintf("an SOA belongs at the apex %s", apex))
	}
	return nil
}

// checkTop checks the node at the apex. It returns the parameters of the NSEC3 chain
// that is in use (RFC 5155 7.3), or nil.
func checkTop(top Node, apex wire.Name) (params *denial.Params, err error) {
	if !top.Has(wire.TypeSOA) {
		return nil, errors.New("no SOA record at the apex " + apex.String())
	}
	for r := range top.Records() {
		if r.Type != wire.TypeNSEC3PARAM || r.Data[1] != 0 {
			continue
		}
		parsed, _, ok := denial.ParseParams(r.Data)
		if !ok {
			return nil, recordError(&r, fmt.Sprintf("needs hash algorithm 1 and at most %d iterations", denial.MaxIterations))
		}
		params = &parsed
		break
	}
	return params, nil
}

// isHashed reports whether r's owner is a hash. Those are not names of the zone
// (RFC 5155 7.2.8), so they live apart.
func isHashed(r *wire.Record) bool { return r.SetType() == wire.TypeNSEC3 }

// effectiveTTL is a TTL as every server reads it (RFC 2181 8), and so as it must be signed.
func effectiveTTL(ttl uint32) uint32 {
	if ttl > math.MaxInt32 {
		return 0
	}
	return ttl
}

// packer turns the records of one name into a node. It can be reused.
type packer struct {
	records []wire.Record // in canonical form, and at least one
	packed  []byte
	ttls    []byte
}

// pack puts the records in order, without duplicates, and with the lowest TTL of each
// RRset for all of it (RFC 2181 5.2). The result is good until the next call.
func (p *packer) pack() (stored, error) {
	slices.SortFunc(p.records, orderInNode)
	first := p.records[0]
	p.packed = beginStored(p.packed[:0], first.Owner)
	p.ttls = p.ttls[:0]
	uneven := false
	for rest := p.records; len(rest) > 0; {
		size, ttl := 0, rest[0].TTL
		for ; size < len(rest) && rank(&rest[size]) == rank(&rest[0]); size++ {
			ttl = min(ttl, rest[size].TTL)
		}
		set := slices.CompactFunc(rest[:size], func(x, y wire.Record) bool { return bytes.Equal(x.Data, y.Data) })
		if rtype := set[0].Type; len(set) > 1 && (rtype == wire.TypeSOA || rtype == wire.TypeCNAME || rtype == wire.TypeDNAME) {
			return nil, &RecordError{Owner: bytes.Clone(first.Owner), Type: rtype, Second: true, Cause: "a name can have only one record of this type"}
		}
		for i := range set {
			p.ttls = binary.BigEndian.AppendUint32(p.ttls, set[i].TTL)
			uneven = uneven || set[i].TTL != ttl
			set[i].TTL = ttl
			p.packed = appendPacked(p.packed, &set[i])
		}
		rest = rest[size:]
	}
	if len(p.packed)-storedHeaderSize-len(first.Owner) > maxNodeSize {
		return nil, recordError(&first, nodeTooLarge)
	}
	if !uneven {
		p.ttls = p.ttls[:0]
	}
	p.packed = endStored(p.packed, p.ttls)
	return p.packed, checkAlias(stored(p.packed).node())
}

func orderInNode(x, y wire.Record) int {
	if order := cmp.Compare(rank(&x), rank(&y)); order != 0 {
		return order
	}
	return cmp.Or(bytes.Compare(x.Data, y.Data), cmp.Compare(x.TTL, y.TTL))
}

func rank(r *wire.Record) uint32 {
	if r.Type == wire.TypeRRSIG {
		return uint32(r.SetType())<<1 | 1
	}
	return uint32(r.Type) << 1
}

var besideAlias = []uint16{wire.TypeCNAME, wire.TypeRRSIG, wire.TypeNSEC, wire.TypeKEY, wire.TypeSIG}

// checkAlias enforces RFC 2181 10.1 and RFC 4035 2.5.
func checkAlias(n Node) error {
	if !n.Has(wire.TypeCNAME) {
		return nil
	}
	for r := range n.Records() {
		if !slices.Contains(besideAlias, r.Type) {
			return recordError(&r, "a name with a CNAME can have no other data")
		}
	}
	return nil
}
