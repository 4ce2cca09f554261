package guard

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/split"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/zonemd"
)

// DefaultMaxLoss is the percentage of delegations that may go within a day.
const DefaultMaxLoss = 20

const restore = "mend the source and raise its serial"

// Limits are the operator's.
type Limits struct {
	MaxLoss  int // in percent
	MustHave []wire.Name
}

// Candidate is a version that wants to pass.
type Candidate struct {
	Zone *store.Zone
	// View is its secure view, if we are to sign it and hand it on. With IsWhole, we hand on the rest too.
	View    *split.View
	IsWhole bool
	// IsSecureView says that it is to be served as one. Change may then lead to it from
	// a version whose chain has passed, which spares a look at the rest.
	IsSecureView bool
	Change       *store.Change
}

// Summary is what the next version is held against. Its JSON is stored.
type Summary struct {
	Tally
	Serial      *uint32 `json:"serial,omitempty"` // nil if the source's is not known
	LacksApexNS bool    `json:"-"`
}

// Summary counts, for a zone that we sign, the DS records that we hand on.
func (c *Candidate) Summary() *Summary {
	s := &Summary{Tally: TallyOf(c.Zone), Serial: new(c.Zone.Serial()), LacksApexNS: !c.Zone.Top().Has(wire.TypeNS)}
	if c.View != nil {
		s.Secure = c.View.Zone.Secured()
	}
	return s
}

// Verdict is what the guard says of a version.
type Verdict struct {
	Objections Objections
	Warnings   []string
}

// Review judges next as the successor of old, which is nil if there is none.
func Review(old *Summary, next *Candidate, memory *Memory, limits Limits, now time.Time) Verdict {
	r := review{Candidate: next, summary: next.Summary(), accepted: memory.Accepted, subject: fmt.Sprintf("serial %d", next.Zone.Serial())}
	if next.View != nil {
		r.subject = "the source's " + r.subject // the signed zone has serials of its own
	}
	r.checkApex(old)
	r.checkChain()
	if old != nil {
		r.checkLoss(old.Tally, memory.highest(old.Tally, now), limits.MaxLoss)
		r.checkSerial(old)
	}
	r.checkMarkers(limits.MustHave)
	r.checkDigest()
	r.checkFitness()
	return r.Verdict
}

type review struct {
	*Candidate
	Verdict
	summary  *Summary
	subject  string
	accepted []string
}

// checkApex lets a proxy serve a zone that has never had name servers, as its primary may.
func (r *review) checkApex(old *Summary) {
	if r.summary.LacksApexNS && (r.View != nil || old != nil && !old.LacksApexNS) {
		r.Objections.add(Apex, r.subject+" has no NS record at the apex, so it is not a whole zone", restore)
	}
}

func (r *review) checkChain() {
	if !r.IsSecureView {
		return
	}
	check := r.Zone.CheckSecureView
	if r.Change != nil {
		check = r.Change.CheckSecureView
	}
	if err := check(); err != nil {
		r.Objections.add(Chain, fmt.Sprintf("%s is not a sound secure view: %v", r.subject, err), "")
	}
}

func (r *review) checkLoss(last, highest Tally, maxLoss int) {
	for _, l := range []loss{
		{what: "delegations", last: last.Delegations, highest: highest.Delegations, left: r.summary.Delegations},
		{what: "secure delegations", last: last.Secure, highest: highest.Secure, left: r.summary.Secure},
	} {
		if l.exceeds(maxLoss) {
			r.Objections.add(Loss, fmt.Sprintf("%s has lost %s, more than %d%%", r.subject, l, maxLoss), restore)
		}
		if highest.Secure == highest.Delegations && r.summary.Secure == r.summary.Delegations {
			return // as in most secure views, the second count would only repeat the first
		}
	}
}

func (r *review) checkSerial(old *Summary) {
	if old.Serial != nil && *old.Serial != r.Zone.Serial() && !wire.SerialAfter(r.Zone.Serial(), *old.Serial) {
		problem := fmt.Sprintf("%s comes before %d, which has passed already, so it may be an old copy", r.subject, *old.Serial)
		r.Objections.add(Serial, problem, "give the source a higher serial")
	}
}

func (r *review) checkMarkers(names []wire.Name) {
	for _, name := range names {
		if _, exists := r.Zone.Find(name); !exists {
			r.Objections.add(Marker, fmt.Sprintf("%s lacks %s, which it must have, so it may be cut short", r.subject, name), restore)
			return
		}
	}
}

func (r *review) checkDigest() {
	switch err := zonemd.Verify(r.Zone); {
	case errors.Is(err, zonemd.ErrUnsupported):
		r.Warnings = append(r.Warnings, "the digest cannot be checked, since "+err.Error())
	case err != nil:
		digests, _ := r.Zone.Top().Set(wire.TypeZONEMD)
		problem := fmt.Sprintf("%s may be incomplete, since %v", r.subject, err)
		r.addLasting(Objection{Check: Digest, Problem: problem, Remedy: restore, flaw: fingerprint(digests)})
	}
}

func (r *review) checkFitness() {
	if r.View == nil {
		return
	}
	for _, flaw := range r.View.Report.Refused {
		if _, isInView := r.View.Zone.Find(flaw.Owner); !isInView && !r.IsWhole {
			continue
		}
		problem := fmt.Sprintf("%s would stop a stock secondary at %s", r.subject, flaw)
		rrset := []wire.Record{{Owner: flaw.Owner, Type: flaw.Type}}
		r.addLasting(Objection{Check: Unfit, Problem: problem, Remedy: "mend those records", flaw: fingerprint(rrset)})
	}
}

func (r *review) addLasting(o Objection) {
	if !slices.Contains(r.accepted, o.flaw) {
		r.Objections = append(r.Objections, o)
	}
}

func fingerprint(records []wire.Record) string {
	sum := sha256.New()
	for i := range records {
		sum.Write(records[i].Append(nil))
	}
	return fmt.Sprintf("%.12x", sum.Sum(nil))
}
