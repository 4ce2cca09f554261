package store

import (
	"slices"

	"viewmerge/internal/dns/rdata"
	"viewmerge/internal/dns/wire"
)

// MaxRecords is the most that a reader may add to one zone.
const MaxRecords = 2_000_000_000

// Builder collects records in any order and letter case, with duplicates.
type Builder struct {
	apex  wire.Name
	arena arena

	run    Node // the latest records, which share one name
	hashed bool
	runs   int
	packer packer
}

// NewBuilder starts the zone at apex.
func NewBuilder(apex wire.Name) *Builder { return &Builder{apex: wire.AppendLower(nil, apex)} }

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
	if err := checkPlace(&r, b.apex); err != nil {
		return err
	}
	if hashed := isHashed(&r); hashed != b.hashed || !r.Owner.Equal(b.run.Owner) {
		if err := b.endRun(); err != nil {
			return err
		}
		b.run.Owner = wire.AppendLower(b.run.Owner[:0], r.Owner)
		b.hashed = hashed
	}
	r.TTL = effectiveTTL(r.TTL)
	b.run.packed = appendPacked(b.run.packed, &r)
	if len(b.run.packed) > maxNodeSize {
		return recordError(&r, nodeTooLarge)
	}
	rdata.Canonicalize(r.Type, b.run.packed[len(b.run.packed)-len(r.Data):])
	return nil
}

// endRun packs the run while it is still in the processor's cache.
func (b *Builder) endRun() error {
	if b.run.Empty() {
		return nil
	}
	b.packer.records = slices.AppendSeq(b.packer.records[:0], b.run.Records())
	node, err := b.packer.pack()
	if err != nil {
		return err
	}
	b.arena.add(node)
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
	// The entries are made only now, at their final size, since growing them would double the peak.
	names := make([]entry, 0, b.runs)
	var hashed []entry
	for at, run := range b.arena.all() {
		e := entry{key: keyOf(run.owner(), b.apex), ref: at}
		if first, _ := run.node().next(); isHashed(&first) {
			hashed = append(hashed, e)
		} else {
			names = append(names, e)
		}
	}
	names, err = b.settle(names)
	if err != nil {
		return nil, err
	}
	hashed, err = b.settle(hashed)
	if err != nil {
		return nil, err
	}
	var top Node
	if len(names) > 0 {
		top = b.arena.at(names[0].ref).node()
	}
	if _, err := checkTop(top, b.apex); err != nil {
		return nil, err
	}
	// A copy, so that the zone does not keep the builder's buffers alive.
	nodes := b.arena
	return newZone(&nodes, names, hashed), nil
}

// settle sorts runs, and joins those of one name.
func (b *Builder) settle(runs []entry) ([]entry, error) {
	sortOnTwoCores(runs, b.arena.order)
	nodes := runs[:0]
	for len(runs) > 0 {
		e, count := runs[0], 1
		for count < len(runs) && b.arena.order(e, runs[count]) == 0 {
			count++
		}
		if count > 1 {
			b.packer.records = b.packer.records[:0]
			for _, run := range runs[:count] {
				b.packer.records = b.arena.at(run.ref).appendAsGiven(b.packer.records)
			}
			joined, err := b.packer.pack()
			if err != nil {
				return nil, err
			}
			e.ref = b.arena.add(joined)
		}
		nodes = append(nodes, e)
		runs = runs[count:]
	}
	return nodes, nil
}
