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
	records, err := gather(path, nil)
	if err != nil {
		return nil, err
	}
	top := slices.MinFunc(records, func(a, b wire.Record) int { return a.Owner.Labels() - b.Owner.Labels() }).Owner
	hasKey := slices.ContainsFunc(records, func(r wire.Record) bool { return r.Type == wire.TypeDNSKEY })
	if hasKey {
		records = slices.DeleteFunc(records, func(r wire.Record) bool { return r.Owner.Below(top) })
	}
	for _, r := range records {
		if !r.Owner.Equal(top) {
			return nil, fmt.Errorf("%s: anchors for both %s and %s; give those of one zone", path, top, r.Owner)
		}
	}
	return records, check(path, records)
}

// readZones reads a file with the anchors of any zones.
func readZones(path string, opening func(path string)) ([]wire.Record, error) {
	records, err := gather(path, opening)
	if err != nil {
		return nil, err
	}
	return records, check(path, records)
}

// check finds a DS that was cut short or mistyped.
func check(path string, anchors []wire.Record) error {
	for _, r := range anchors {
		if r.Type != wire.TypeDS {
			continue
		}
		if err := dnssec.CheckDS(r.Data); err != nil {
			return fmt.Errorf("%s: %s DS: %w; copy it again", path, r.Owner, err)
		}
	}
	return nil
}

// gather returns a master file's DS and DNSKEY records, but for those of a whole zone's children.
func gather(path string, opening func(path string)) ([]wire.Record, error) {
	var file reading
	if err := (zonefile.Source{Location: path, Origin: wire.Name{0}, Opening: opening}).EachRecord(0, file.take); err != nil {
		return nil, err
	}
	var records []wire.Record
	for _, c := range file.candidates {
		records = append(records, c.Record)
	}
	if records == nil {
		return nil, fmt.Errorf("%s: no DS or DNSKEY record, unless it is a delegation's; viewmerge ds prints one", path)
	}
	return records, nil
}

// reading is what a file has given so far. It is read only once, since it may be a pipe.
type reading struct {
	candidates []candidate
	soa, ns    wire.Name // the owners of the last such records
}

// candidate is an anchor, unless it proves to be a child's DS. That takes an SOA above it and an NS
// beside it, as every signer writes them. Either alone is common in what dig prints.
type candidate struct {
	wire.Record
	besideNS bool
}

func (f *reading) isChilds(c candidate) bool {
	return c.Type == wire.TypeDS && c.besideNS && f.soa != nil && c.Owner.Below(f.soa)
}

func (f *reading) take(r wire.Record) error {
	switch r.Type {
	case wire.TypeSOA:
		f.soa = slices.Clone(r.Owner)
		f.dropChildren(0)
	case wire.TypeNS:
		f.ns = append(f.ns[:0], r.Owner...)
		first := len(f.candidates)
		for first > 0 && f.candidates[first-1].Owner.Equal(f.ns) {
			first--
			f.candidates[first].besideNS = true
		}
		f.dropChildren(first)
	case wire.TypeDS, wire.TypeDNSKEY:
		f.candidates = append(f.candidates, candidate{r.Clone(), r.Owner.Equal(f.ns)})
		f.dropChildren(len(f.candidates) - 1)
	}
	if len(f.candidates) > maxRecords {
		return fmt.Errorf("over %d anchors; if this is a whole zone, put its SOA first, or give only its DS", maxRecords)
	}
	return nil
}

func (f *reading) dropChildren(from int) {
	kept := slices.DeleteFunc(f.candidates[from:], f.isChilds)
	f.candidates = f.candidates[:from+len(kept)]
}
