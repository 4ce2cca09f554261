package status

import (
	"fmt"
	"strings"
	"time"

	"viewmerge/internal/zone/guard"
)

// The states of a published zone.
const (
	Starting = "starting" // there is no version yet
	Current  = "current"
	Holding  = "held"     // a newer version has not passed the guard
	Impaired = "impaired" // there is a problem
)

// What a held version would change.
const (
	HoldSource     = "source"
	HoldKeys       = "keys"
	HoldSignatures = "signatures"
)

// HoldKinds lists them.
var HoldKinds = []string{HoldSource, HoldKeys, HoldSignatures}

// The parts that can have a problem.
const (
	ProblemSource  = "source"
	ProblemKeys    = "keys"
	ProblemParent  = "parent"
	ProblemSigning = "signing"
	ProblemStorage = "storage"
	ProblemAudit   = "audit"
	ProblemFiles   = "files"
	ProblemHSM     = "hsm"
	ProblemClock   = "clock"
)

// ProblemKinds lists them.
var ProblemKinds = []string{ProblemSource, ProblemKeys, ProblemParent, ProblemSigning, ProblemStorage, ProblemAudit, ProblemFiles, ProblemHSM, ProblemClock}

// Published is one zone of a publisher.
type Published struct {
	Name         string    `json:"name"`
	State        string    `json:"state"`
	Serial       uint32    `json:"serial"`
	SourceSerial uint32    `json:"source_serial"` // of the source's version that it has
	Time         time.Time `json:"time,omitzero"` // when it was published
	// LagSeconds is how long a change of the source has been waiting.
	LagSeconds        float64   `json:"lag_seconds"`
	Delegations       int       `json:"delegations"`
	SecureDelegations int       `json:"secure_delegations"`
	SignaturesExpire  time.Time `json:"signatures_expire,omitzero"`
	Audited           time.Time `json:"audited,omitzero"` // when the whole zone last passed
	DS                string    `json:"ds"`               // one of the states of the parent's DS

	Holds       []Hold      `json:"holds"`
	Problems    []Problem   `json:"problems"`
	Source      *Mirror     `json:"source,omitempty"` // nil for a file
	Secondaries []Secondary `json:"secondaries"`
	Keys        Keys        `json:"keys"`

	// These count from the start of the process.
	Versions   uint64            `json:"versions"`
	Signatures uint64            `json:"signatures"`
	Transfers  map[string]uint64 `json:"transfers"` // axfr, ixfr, refused and failed

	JournalOctets int64 `json:"journal_octets"`
}

// Hold is a version that has not passed the guard.
type Hold struct {
	Kind       string    `json:"kind"`
	Since      time.Time `json:"since"`
	Reasons    []string  `json:"reasons"`
	Approvable bool      `json:"approvable"`
}

// HoldOf describes one.
func HoldOf(kind string, since time.Time, why *guard.Refusal) Hold {
	return Hold{Kind: kind, Since: since.UTC(), Reasons: why.Reasons(), Approvable: why.Approvable()}
}

// Problem is something that the operator must mend.
type Problem struct {
	Kind string `json:"kind"`
	Text string `json:"text"`
}

// The states of a secondary.
const (
	SecondaryCurrent = "current"
	SecondaryBehind  = "behind"
	SecondaryAhead   = "ahead" // it has a serial that this publisher has not reached
	SecondaryUnknown = "unknown"
)

// Secondary is a target of NOTIFY, or another client that has taken a transfer.
type Secondary struct {
	Address  string `json:"address"`
	Gets     string `json:"gets"`
	Notified bool   `json:"notified"` // if not, Serial is that of its last transfer
	State    string `json:"state"`
	Serial   uint32 `json:"serial"`
	// BehindSeconds is how long it has been known to lack one version.
	BehindSeconds float64   `json:"behind_seconds"`
	Problem       string    `json:"problem,omitempty"`
	LastTransfer  time.Time `json:"last_transfer,omitzero"`
}

func (p *Published) describe(out *strings.Builder, now time.Time) {
	fmt.Fprintf(out, "%s  publisher: %s\n", p.Name, strings.ToUpper(p.State))
	for _, hold := range p.Holds {
		for _, reason := range hold.Reasons {
			fmt.Fprintf(out, "  - held (%s): %s\n", hold.Kind, reason)
		}
	}
	for _, problem := range p.Problems {
		fmt.Fprintf(out, "  - problem (%s): %s\n", problem.Kind, problem.Text)
	}
	if !p.Time.IsZero() {
		writeRows(out, "version", fmt.Sprintf("serial %d, from the source's %d, published %v ago", p.Serial, p.SourceSerial, ago(p.Time, now)))
		writeRows(out, "delegations", fmt.Sprintf("%d, of which %d secure", p.Delegations, p.SecureDelegations))
		writeRows(out, "signatures", expiryText(p.SignaturesExpire, now))
	}
	if p.LagSeconds >= 1 {
		writeRows(out, "waiting", fmt.Sprintf("a change of the source, for %v", time.Duration(p.LagSeconds)*time.Second))
	}
	if !p.Audited.IsZero() {
		writeRows(out, "audit", fmt.Sprintf("passed %v ago", ago(p.Audited, now)))
	}
	writeRows(out, "parent DS", p.DS)
	p.Keys.summarize(out, now)
	if p.Source != nil {
		writeRows(out, "mirror", p.Source.Lines(now)...)
	}
	for i := range p.Secondaries {
		writeRows(out, "secondary", p.Secondaries[i].line(now))
	}
}

func (s *Secondary) line(now time.Time) string {
	state := fmt.Sprintf("%s, serial %d", s.State, s.Serial)
	switch {
	case !s.Notified:
		state = fmt.Sprintf("took serial %d %v ago", s.Serial, ago(s.LastTransfer, now))
	case s.State == SecondaryUnknown:
		state = s.State
	case s.State == SecondaryBehind:
		state += fmt.Sprintf(", for %v", time.Duration(s.BehindSeconds)*time.Second)
	}
	return strings.TrimSuffix(fmt.Sprintf("%s (%s): %s; %s", s.Address, s.Gets, state, s.Problem), "; ")
}
