package split

import (
	"fmt"
	"slices"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

// maxListed bounds the flaws of one kind that a report names.
const maxListed = 20

// Report says how many delegations the secure view keeps, and why.
type Report struct {
	Delegations int
	Secure      int // they have a DS
	ForGlue     int // they hold the address of a name server that is kept
	ForWildcard int // they keep a wildcard from answering for an empty non-terminal

	StrayDS     []wire.Name // the first DS RRsets that were left out for lack of a delegation
	OverruledDS int         // DS RRsets given apart, for delegations whose zone has its own
	MalformedDS int         // DS records that were left out

	malformed []string // a warning for each of the first
	unfit     int      // other RRsets that were left out, whole or in part
	unfitText []string // as malformed
	// Refused has the RRsets that a stock secondary refuses, and that cannot be left out.
	Refused []Flaw
}

// LeavesOutUnfit reports whether records that a stock secondary refuses are left out.
func (r Report) LeavesOutUnfit() bool { return r.unfit > 0 }

// Kept counts the delegations in the secure view.
func (r Report) Kept() int { return r.Secure + r.ForGlue + r.ForWildcard }

// noteFlaws notes the records at a node that are not handed on, or should not be.
func (r *Report) noteFlaws(p store.Placed, givenDS map[string][]wire.Record) {
	r.noteDS(p, givenDS)
	var room [8]wire.Record
	appendFit(room[:0], p, r.noteUnfit)
}

func (r *Report) noteUnfit(flaw Flaw) {
	if !flaw.isLeftOut {
		r.Refused = append(r.Refused, flaw)
		return
	}
	r.unfit++
	if r.unfit <= maxListed {
		r.unfitText = append(r.unfitText, "left out "+flaw.String())
	}
}

func (r *Report) noteDS(p store.Placed, givenDS map[string][]wire.Record) {
	if p.Role == store.BelowCut || !p.Has(wire.TypeDS) {
		return
	}
	if p.Role != store.Cut {
		if len(r.StrayDS) < maxListed {
			r.StrayDS = append(r.StrayDS, slices.Clone(p.Owner))
		}
		return
	}
	sound := false
	for record := range p.Records() {
		if record.Type == wire.TypeDS && r.admit(&record) {
			sound = true
		}
	}
	if sound && givenDS[string(p.Owner)] != nil {
		r.OverruledDS++
	}
}

// admit notes a DS that is malformed, and reports whether it is sound.
func (r *Report) admit(ds *wire.Record) bool {
	err := dnssec.CheckDS(ds.Data)
	if err == nil {
		return true
	}
	r.MalformedDS++
	if r.MalformedDS <= maxListed {
		r.malformed = append(r.malformed, fmt.Sprintf("left out the malformed record %s %s: %v", ds.Owner, ds.Brief(), err))
	}
	return false
}

// Warnings words what was left out.
func (r Report) Warnings() []string {
	warnings := slices.Clone(r.malformed)
	if more := r.MalformedDS - len(r.malformed); more > 0 {
		warnings = append(warnings, fmt.Sprintf("more malformed DS records were left out: %d; viewmerge check lists them", more))
	}
	warnings = append(warnings, r.unfitText...)
	if more := r.unfit - len(r.unfitText); more > 0 {
		warnings = append(warnings, fmt.Sprintf("more records that a stock secondary refuses were left out, in RRsets: %d", more))
	}
	for _, name := range r.StrayDS {
		warnings = append(warnings, fmt.Sprintf("left out the DS of %s, which is not a delegation", name))
	}
	if r.OverruledDS > 0 {
		warnings = append(warnings, fmt.Sprintf("delegations for which the zone's own DS records were used, and not those from --ds: %d", r.OverruledDS))
	}
	return warnings
}
