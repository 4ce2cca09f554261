package zonefile

import (
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"viewmerge/internal/wire"
)

// convert checks a record from a file or a transfer. The result lives in buf.
func convert(buf []byte, rr dns.RR) (wire.Record, error) {
	header := rr.Header()
	describe := func(cause string) error {
		return fmt.Errorf("%+q %s: %s", header.Name, wire.TypeName(header.Rrtype), cause)
	}
	for i := range len(header.Name) {
		if c := header.Name[i]; c > '~' || c < ' ' {
			return wire.Record{}, describe(`the name is not plain ASCII; write it in its xn-- form or with \DDD escapes`)
		}
	}
	if header.Class != dns.ClassINET {
		return wire.Record{}, describe("only class IN is supported")
	}
	sortTypes(rr)
	record, err := wire.PackRecord(buf, rr)
	if err == nil && lacksKeyMaterial(&record) {
		err = wire.ErrData
	}
	if err != nil {
		return wire.Record{}, describe("bad data: " + strings.TrimPrefix(err.Error(), "dns: "))
	}
	return record, nil
}

// sortTypes orders a type bitmap, which miekg/dns parses in any order but packs
// only when sorted.
func sortTypes(rr dns.RR) {
	switch rr := rr.(type) {
	case *dns.NSEC:
		slices.Sort(rr.TypeBitMap)
	case *dns.NSEC3:
		slices.Sort(rr.TypeBitMap)
	case *dns.CSYNC:
		slices.Sort(rr.TypeBitMap)
	}
}

// digestSizes are those of SHA-1, SHA-256 and SHA-384, by DS digest type.
var digestSizes = map[byte]int{dns.SHA1: 20, dns.SHA256: 32, dns.SHA384: 48}

// lacksKeyMaterial catches a key, digest or signature that was cut off. Name
// servers refuse to load such a record.
func lacksKeyMaterial(r *wire.Record) bool {
	switch r.Type {
	case wire.TypeDS:
		size, known := digestSizes[r.Data[3]]
		return len(r.Data) == 4 || known && len(r.Data) != 4+size
	case wire.TypeDNSKEY:
		return len(r.Data) == 4
	case wire.TypeRRSIG:
		return len(r.Signature().Value) == 0
	}
	return false
}
