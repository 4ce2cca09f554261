package anchor

import (
	"fmt"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
)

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
func (s *Source) Load() (*Set, error) { return s.load(nil) }

// load tells opening, which may be nil, of each file.
func (s *Source) load(opening func(path string)) (*Set, error) {
	set := &Set{Generation: generations.Add(1), anchors: points{}, insecure: points{}}
	fileOf := map[*Point]string{}
	for _, path := range s.Files {
		records, err := readZones(path, opening)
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
