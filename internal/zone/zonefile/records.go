package zonefile

import (
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
)

// convert checks a record from a file or a transfer. The result lives in buf.
func convert(buf []byte, rr dns.RR) (wire.Record, error) {
	header := rr.Header()
	describe := func(cause string) error {
		return fmt.Errorf("%+q %s: %s", header.Name, wire.TypeName(header.Rrtype), cause)
	}
	if header.Class != dns.ClassINET {
		return wire.Record{}, describe("only class IN is supported")
	}
	sortTypes(rr)
	record, err := wire.PackRecord(buf, rr)
	if err == nil && !isWhole(&record) {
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

// isWhole catches data that miekg/dns parses although part of it is cut off or
// missing. Name servers refuse to load such a record.
func isWhole(r *wire.Record) bool {
	switch r.Type {
	case wire.TypeA, wire.TypeAAAA, wire.TypeNS, wire.TypeNSEC:
		return true // wire.PackRecord has checked all of it
	case wire.TypeDS:
		return true // a registrant's typo must not cost the zone; whoever uses a DS checks it
	case wire.TypeRRSIG:
		return len(r.Signature().Value) > 0
	case wire.TypeDNSKEY:
		return len(r.Data) > 4
	}
	if _, known := dns.TypeToRR[r.Type]; known && len(r.Data) == 0 {
		return r.Type == dns.TypeNULL || r.Type == dns.TypeAPL
	}
	rr, _, err := dns.UnpackRR(r.Append(nil), 0)
	if nsec3, ok := rr.(*dns.NSEC3); ok && err == nil {
		return len(nsec3.NextDomain) == 32 // SHA-1 is the only hash that is defined
	}
	return err == nil
}
