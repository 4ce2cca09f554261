package anchor

import (
	"fmt"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/zonefile"
)

// maxRecords bounds the anchors in one file.
const maxRecords = 4096

// Exception declares a name and all below it insecure.
type Exception struct {
	Name  wire.Name // in lower case
	Until time.Time // zero for as long as the process runs
}

// Source is where a Set comes from.
type Source struct {
	Files    []string // master files with the DS or DNSKEY records of any zones
	Insecure []Exception
}

// Load reads the files. It refuses a zone that none of its anchors could validate,
// which would otherwise pass for unsigned.
func (s *Source) Load() (*Set, error) {
	set := &Set{Generation: generations.Add(1), anchors: points{}, insecure: points{}}
	fileOf := map[*Point]string{}
	for _, path := range s.Files {
		records, err := readFile(path)
		if err != nil {
			return nil, err
		}
		for _, r := range records {
			point := set.anchors[string(r.Owner)]
			if point == nil {
				point = &Point{Name: r.Owner}
				set.anchors[string(r.Owner)] = point
				fileOf[point] = path
			}
			point.Records = append(point.Records, r)
		}
	}
	for _, point := range set.Anchors() {
		var err error
		point.Records, err = dnssec.UsableAnchors(slices.DeleteFunc(point.Records, isUselessKey))
		if err != nil {
			return nil, fmt.Errorf("%s: %s: %w, well formed and not revoked; give another anchor for the zone", fileOf[point], point.Name, err)
		}
	}
	for _, exception := range s.Insecure {
		set.insecure[string(exception.Name)] = &Point{Name: exception.Name, Until: exception.Until}
	}
	return set, nil
}

func isUselessKey(r wire.Record) bool {
	if r.Type != wire.TypeDNSKEY {
		return false
	}
	key := dnssec.ParseKey(&r)
	return !key.Usable() || key.Flags&dnssec.FlagRevoke != 0
}

// readFile takes only the apex from a whole signed zone, whose other DS records are its children's.
func readFile(path string) (records []wire.Record, err error) {
	var apex wire.Name
	err = zonefile.EachRecord(path, wire.Name{0}, 0, func(r wire.Record) error {
		if r.Type == wire.TypeSOA && apex == nil {
			apex = wire.AppendLower(nil, r.Owner)
		}
		if r.Type != wire.TypeDS && r.Type != wire.TypeDNSKEY || apex != nil && !r.Owner.Equal(apex) {
			return nil
		}
		if len(records) == maxRecords {
			return fmt.Errorf("over %d anchors", maxRecords)
		}
		records = append(records, r.Clone())
		return Check(&r)
	})
	if err == nil && records == nil {
		err = NoneIn(path)
	}
	return records, err
}

// Check finds a DS that was cut short or mistyped.
func Check(r *wire.Record) error {
	if r.Type != wire.TypeDS {
		return nil
	}
	if err := dnssec.CheckDS(r.Data); err != nil {
		return fmt.Errorf("%s DS: %w; copy it again", r.Owner, err)
	}
	return nil
}

// NoneIn is the error for a file without an anchor.
func NoneIn(path string) error {
	return fmt.Errorf("%s: no DS or DNSKEY record; viewmerge ds prints one", path)
}
