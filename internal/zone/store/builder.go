package store

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/rdata"
	"viewmerge/internal/dns/wire"
)

const (
	// MaxRecords is the most that a reader may add to one zone.
	MaxRecords = 2_000_000_000
	// maxNodeSize bounds the records at one name, far above what a message holds.
	maxNodeSize = 16 << 20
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

// Builder collects records in any order and letter case, with duplicates.
type Builder struct {
	zone *Zone

	run     Node // the latest records, which share one name
	hashed  bool
	runs    int
	hasNSEC bool
	records []wire.Record
	packed  []byte
}

// NewBuilder starts the zone at apex.
func NewBuilder(apex wire.Name) *Builder {
	return &Builder{zone: &Zone{apex: wire.AppendLower(nil, apex)}}
}

// Add copies records, whose data must be valid for their types.
func (b *Builder) Add(records ...wire.Record) error {
	for _, r := range records {
		if err := b.add(r); err != nil {
			return err
		}
	}
	return nil
}

func (b *Builder) add(r wire.Record) error {
	apex := b.zone.apex
	switch {
	case !r.Owner.Within(apex):
		return recordError(&r, fmt.Sprintf("the name is outside the zone %s", apex))
	case wire.IsMetaType(r.Type) || r.Type == 0:
		return recordError(&r, "this type cannot stand in a zone")
	case r.Type == wire.TypeSOA && !r.Owner.Equal(apex):
		return recordError(&r, fmt.Sprintf("an SOA belongs at the apex %s", apex))
	}
	// NSEC3 owners are not names of the zone (RFC 5155 7.2.8), so they live apart.
	if hashed := r.SetType() == wire.TypeNSEC3; hashed != b.hashed || !r.Owner.Equal(b.run.Owner) {
		if err := b.endRun(); err != nil {
			return err
		}
		b.run.Owner = wire.AppendLower(b.run.Owner[:0], r.Owner)
		b.hashed = hashed
	}
	if r.TTL > math.MaxInt32 {
		r.TTL = 0 // as every server reads it (RFC 2181 8), and so as it must be signed
	}
	b.run.packed = appendPacked(b.run.packed, &r)
	if len(b.run.packed) > maxNodeSize {
		return recordError(&r, "more than 16 MB of records at one name")
	}
	b.hasNSEC = b.hasNSEC || r.Type == wire.TypeNSEC
	rdata.Canonicalize(r.Type, b.run.packed[len(b.run.packed)-len(r.Data):])
	return nil
}

// endRun tidies the run while it is still in the processor's cache.
func (b *Builder) endRun() error {
	if b.run.Empty() {
		return nil
	}
	b.records = slices.AppendSeq(b.records[:0], b.run.Records())
	if err := b.tidy(); err != nil {
		return err
	}
	b.zone.store.add(Node{Owner: b.run.Owner, packed: b.packed})
	b.run.packed = b.run.packed[:0]
	b.runs++
	return nil
}

// Finish sorts and checks the zone. The builder cannot be used afterwards.
func (b *Builder) Finish() (*Zone, error) {
	err := b.endRun()
	if err != nil {
		return nil, err
	}
	// The index is made only now, at its final size, since growing it would double the peak.
	z, hashed := b.zone, []entry(nil)
	z.nodes = make([]entry, 0, b.runs)
	for at, run := range z.store.all() {
		e := entry{key: z.keyOf(run.Owner), ref: at}
		if first, _ := run.next(); first.SetType() == wire.TypeNSEC3 {
			hashed = append(hashed, e)
		} else {
			z.nodes = append(z.nodes, e)
		}
	}
	z.nodes, err = b.settle(z.nodes)
	if err != nil {
		return nil, err
	}
	hashed, err = b.settle(hashed)
	if err != nil {
		return nil, err
	}
	if len(z.nodes) == 0 || !z.At(0).Has(wire.TypeSOA) {
		return nil, errors.New("no SOA record at the apex " + z.apex.String())
	}
	if b.hasNSEC {
		for p := range z.Walk() {
			if p.Signs(wire.TypeNSEC) && p.Has(wire.TypeNSEC) {
				z.nsec = append(z.nsec, int32(p.Index))
			}
		}
	}
	return z, z.indexNSEC3(hashed)
}

// settle sorts runs, and joins those of one name.
func (b *Builder) settle(runs []entry) ([]entry, error) {
	store := &b.zone.store
	order := func(x, y entry) int {
		if order := x.key.compare(y.key); order != 0 {
			return order
		}
		return store.node(x.ref).Owner.Compare(store.node(y.ref).Owner)
	}
	sortOnTwoCores(runs, order)
	nodes := runs[:0]
	for len(runs) > 0 {
		e, count := runs[0], 1
		for count < len(runs) && order(e, runs[count]) == 0 {
			count++
		}
		if count > 1 {
			b.records = b.records[:0]
			for _, run := range runs[:count] {
				b.records = slices.AppendSeq(b.records, store.node(run.ref).Records())
			}
			if err := b.tidy(); err != nil {
				return nil, err
			}
			e.ref = store.add(Node{Owner: b.records[0].Owner, packed: b.packed})
		}
		nodes = append(nodes, e)
		runs = runs[count:]
	}
	return nodes, nil
}

// tidy packs b.records in order, without duplicates, and with the lowest TTL of
// each RRset for all of it (RFC 2181 5.2).
func (b *Builder) tidy() error {
	slices.SortFunc(b.records, func(x, y wire.Record) int {
		if order := cmp.Compare(rank(&x), rank(&y)); order != 0 {
			return order
		}
		return bytes.Compare(x.Data, y.Data)
	})
	b.packed = b.packed[:0]
	for rest := b.records; len(rest) > 0; {
		size, ttl := 0, rest[0].TTL
		for ; size < len(rest) && rank(&rest[size]) == rank(&rest[0]); size++ {
			ttl = min(ttl, rest[size].TTL)
		}
		set := slices.CompactFunc(rest[:size], func(x, y wire.Record) bool { return bytes.Equal(x.Data, y.Data) })
		if rtype := set[0].Type; len(set) > 1 && (rtype == wire.TypeSOA || rtype == wire.TypeCNAME || rtype == wire.TypeDNAME) {
			return &RecordError{Owner: bytes.Clone(set[0].Owner), Type: rtype, Second: true, Cause: "a name can have only one record of this type"}
		}
		for i := range set {
			set[i].TTL = ttl
			b.packed = appendPacked(b.packed, &set[i])
		}
		b.zone.longestTTL = max(b.zone.longestTTL, UnsignedTTL(&set[0], b.zone.apex))
		rest = rest[size:]
	}
	return checkAlias(Node{Owner: b.records[0].Owner, packed: b.packed})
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

// indexNSEC3 picks the chain that the NSEC3PARAM names (RFC 5155 7.3).
func (z *Zone) indexNSEC3(hashed []entry) error {
	active := false
	for r := range z.At(0).Records() {
		if r.Type == wire.TypeNSEC3PARAM && r.Data[1] == 0 && !active {
			z.params, _, active = denial.ParseParams(r.Data)
			if !active {
				return recordError(&r, fmt.Sprintf("needs hash algorithm 1 and at most %d iterations", denial.MaxIterations))
			}
		}
	}
	var span denial.Span
	for _, e := range hashed {
		record, ok := z.store.node(e.ref).First(wire.TypeNSEC3)
		if active && ok && span.Parse(&record, z.apex) && span.Params.Equal(z.params) {
			z.nsec3 = append(z.nsec3, hashedEntry{hash: span.From, ref: e.ref})
		} else {
			z.stray = append(z.stray, e.ref)
		}
	}
	return nil
}
