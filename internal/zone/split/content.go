package split

import (
	"fmt"
	"slices"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/rdata"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

// A secondary that refuses one record refuses the whole zone, and serves its old version until the signatures expire.
const (
	// maxSetRecords is BIND's max-records-per-type.
	maxSetRecords = 100
	// maxSetOctets leaves room in a message for the question and the signatures.
	maxSetOctets = 64_000
	// recordOverhead is a compressed owner, and the fixed fields.
	recordOverhead = 12
	// maxTypes keeps a name within BIND's max-types-per-name, 100, which counts signatures and the signer's own types too.
	maxTypes = 45
)

var tooLarge = fmt.Sprintf("it has over %d records or %d octets", maxSetRecords, maxSetOctets)

// Flaw is an RRset that a stock secondary refuses, whole or in part.
type Flaw struct {
	Owner wire.Name
	Type  uint16
	Cause string

	isLeftOut bool
}

func (f Flaw) String() string {
	return fmt.Sprintf("%s %s: %s", f.Owner, wire.TypeName(f.Type), f.Cause)
}

// AppendContent appends the records of a source's node that are handed on. What another signer
// has made is not, nor is a DS that is malformed or has no delegation, nor what a stock secondary
// refuses if no other name needs it.
func AppendContent(dst []wire.Record, p store.Placed) []wire.Record { return appendFit(dst, p, nil) }

// appendFit tells note, which may be nil, of each flaw but those of a DS.
func appendFit(dst []wire.Record, p store.Placed, note func(Flaw)) []wire.Record {
	set := setTally{types: -1}
	for r := range p.Records() {
		if store.IsSigningData(r.Type, p.AtApex) || r.Type == wire.TypeDS && (!isDelegated(p) || dnssec.CheckDS(r.Data) != nil) {
			continue
		}
		set.turnTo(r.Type)
		cause, isLeftOut := set.judge(&p, &r)
		if cause != "" && note != nil && !set.isNoted {
			set.isNoted = true
			note(Flaw{Owner: slices.Clone(p.Owner), Type: r.Type, Cause: cause, isLeftOut: isLeftOut})
		}
		if !isLeftOut {
			set.records++
			set.octets += recordOverhead + len(r.Data)
			dst = append(dst, r)
		}
	}
	return dst
}

// setTally counts what has been taken of the RRset at hand.
type setTally struct {
	rtype           uint16
	types           int // before it at the name
	records, octets int
	isNoted         bool
}

func (s *setTally) turnTo(rtype uint16) {
	if rtype != s.rtype {
		*s = setTally{rtype: rtype, types: s.types + 1, isNoted: s.types >= maxTypes} // one warning stands for all the types past the limit
	}
}

// judge returns no cause for a record that is fit.
func (s *setTally) judge(p *store.Placed, r *wire.Record) (cause string, isLeftOut bool) {
	isTooLarge := s.records >= maxSetRecords || s.octets+recordOverhead+len(r.Data) > maxSetOctets
	switch {
	case p.Role == store.BelowDNAME:
		return "a DNAME above it hides it (RFC 6672 2.4)", true
	case r.Type == wire.TypeDNAME && isDelegated(*p):
		return "a delegation hides it (RFC 6672 2.3)", true
	case r.Type == wire.TypeNS && p.Owner.IsWildcard():
		return "a wildcard cannot be delegated (RFC 4592 4.2)", p.Role == store.BelowCut
	case isTooLarge && (r.Type == wire.TypeDS && p.Role == store.Cut || r.Type == wire.TypeNS && p.AtApex):
		// Any one DS may be the one that the child needs.
		return tooLarge, false
	case isTooLarge:
		return fmt.Sprintf("the records past the first %d, or past %d octets", maxSetRecords, maxSetOctets), true
	case s.types >= maxTypes:
		return fmt.Sprintf("this and any higher type, as its name has over %d", maxTypes), true
	case r.Type == wire.TypeNS: // most records are, and no reader takes a malformed one
		return "", false
	}
	if err := rdata.Check(r.Type, r.Data); err != nil {
		return fmt.Sprintf("the record %s is malformed: %v", rdata.Quote([]byte(r.Brief())), err), true
	}
	return "", false
}
