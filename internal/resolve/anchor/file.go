package anchor

import (
	"fmt"
	"slices"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/zonefile"
)

// maxRecords bounds the anchors in one file.
const maxRecords = 4096

// ReadZone reads a file that must have the anchors of one zone. If it has a key,
// it may be part of a signed zone, so names below the highest are left out.
func ReadZone(path string) ([]wire.Record, error) {
	records, err := readFile(path)
	if err != nil {
		return nil, err
	}
	top := slices.MinFunc(records, func(a, b wire.Record) int { return a.Owner.Labels() - b.Owner.Labels() }).Owner
	hasKey := slices.ContainsFunc(records, func(r wire.Record) bool { return r.Type == wire.TypeDNSKEY })
	if hasKey {
		records = withoutChildren(records, top)
	}
	for _, r := range records {
		if !r.Owner.Equal(top) {
			return nil, fmt.Errorf("%s: anchors for both %s and %s; give those of one zone", path, top, r.Owner)
		}
	}
	return records, nil
}

// readFile returns a master file's DS and DNSKEY records.
func readFile(path string) ([]wire.Record, error) {
	var file reading
	if err := zonefile.EachRecord(path, wire.Name{0}, 0, file.take); err != nil {
		return nil, err
	}
	if len(file.anchors) == 0 {
		return nil, fmt.Errorf("%s: no DS or DNSKEY record; viewmerge ds prints one", path)
	}
	return file.anchors, nil
}

// reading is what a file has given so far. It is read only once, since it may be a pipe.
type reading struct {
	anchors             []wire.Record
	firstSOA, highestNS wire.Name
	// apex is set once the file proves to be a whole zone, whose DS records are its children's.
	// An SOA alone does not show that: dig prints one with each negative answer.
	apex wire.Name
}

func (f *reading) take(r wire.Record) error {
	switch {
	case f.apex != nil && r.Owner.Below(f.apex):
		return nil
	case r.Type == wire.TypeDS || r.Type == wire.TypeDNSKEY:
		return f.add(r)
	case r.Type == wire.TypeSOA && f.firstSOA == nil:
		f.firstSOA = slices.Clone(r.Owner)
	case r.Type == wire.TypeNS && (f.highestNS == nil || f.highestNS.Below(r.Owner)):
		f.highestNS = slices.Clone(r.Owner)
	}
	if f.apex == nil && f.firstSOA != nil && f.firstSOA.Equal(f.highestNS) {
		f.apex = f.firstSOA
		f.anchors = withoutChildren(f.anchors, f.apex)
	}
	return nil
}

func (f *reading) add(r wire.Record) error {
	if len(f.anchors) == maxRecords {
		return fmt.Errorf("over %d anchors", maxRecords)
	}
	if r.Type == wire.TypeDS {
		if err := dnssec.CheckDS(r.Data); err != nil {
			return fmt.Errorf("%s DS: %w; copy it again", r.Owner, err)
		}
	}
	f.anchors = append(f.anchors, r.Clone())
	return nil
}

func withoutChildren(records []wire.Record, apex wire.Name) []wire.Record {
	return slices.DeleteFunc(records, func(r wire.Record) bool { return r.Owner.Below(apex) })
}
