package status

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"viewmerge/internal/zone/source"
)

// The same margins as in docs/alerts.yml.
const (
	shortSignatureLife = 3 * 24 * time.Hour
	longLag            = 5 * time.Minute
	longBehind         = 10 * time.Minute
)

// How much a zone needs the operator.
const (
	HealthTrouble = "trouble" // clients suffer, or a change cannot go out
	HealthWarning = "warning"
	HealthWaiting = "waiting" // it passes by itself
	HealthGood    = "good"
)

var worstFirst = []string{HealthTrouble, HealthWarning, HealthWaiting, HealthGood}

// Summary is one zone of a proxy or a publisher, in a line.
type Summary struct {
	Zone   string `json:"zone"`
	Health string `json:"health"`
	Note   string `json:"note,omitempty"` // the foremost reason why it is not good
}

// note keeps the first reason of the worst health. An empty text is no reason.
func (s *Summary) note(health, text string) {
	if text != "" && slices.Index(worstFirst, health) < slices.Index(worstFirst, s.Health) {
		s.Health = health
		s.Note = text
	}
}

// Summarize gives a line for each zone: the worst first, and otherwise by name.
func (r *Report) Summarize() (lines []Summary) {
	for i := range r.Zones {
		lines = append(lines, r.Zones[i].summary(r.Time))
	}
	for i := range r.Published {
		lines = append(lines, r.Published[i].summary(r.Time))
	}
	slices.SortFunc(lines, func(a, b Summary) int {
		return cmp.Or(slices.Index(worstFirst, a.Health)-slices.Index(worstFirst, b.Health), strings.Compare(a.Zone, b.Zone))
	})
	return lines
}

func (z *Zone) summary(now time.Time) Summary {
	s := Summary{Zone: z.Name, Health: HealthGood}
	switch z.Verdict {
	case Blocked:
		s.note(HealthTrouble, z.Reasons[0])
	case NotYet:
		s.note(HealthWaiting, z.Reasons[0])
	}
	s.noteExpiry(z.SignaturesExpire, now)
	for i := range z.Mirrors {
		s.noteMirror("the "+z.Mirrors[i].View+" view", &z.Mirrors[i])
	}
	for _, b := range z.Backends {
		if b.Warning != "" {
			s.note(HealthWarning, fmt.Sprintf("the %s view's %s: %s", b.View, b.Name, b.Warning))
		}
		if b.SerialLag > 0 {
			s.note(HealthWaiting, fmt.Sprintf("the %s view's %s is behind", b.View, b.Name))
		}
	}
	return s
}

func (p *Published) summary(now time.Time) Summary {
	s := Summary{Zone: p.Name, Health: HealthGood}
	for _, hold := range p.Holds {
		s.note(HealthTrouble, fmt.Sprintf("a change of the %s is held: %s", hold.Kind, strings.Join(hold.Reasons, "; ")))
	}
	for _, problem := range p.Problems {
		s.note(HealthTrouble, fmt.Sprintf("a problem with the %s: %s", problem.Kind, problem.Text))
	}
	if p.DS == DSMismatch {
		s.note(HealthTrouble, "the parent's DS matches no key that signs the zone")
	}
	if waited := wholeSeconds(p.LagSeconds); waited > longLag {
		s.note(HealthTrouble, fmt.Sprintf("a change of the source has waited for %v", waited))
	}
	if p.State == Starting {
		s.note(HealthWarning, "there is no version yet")
	}
	s.noteExpiry(p.SignaturesExpire, now)
	if p.Source != nil {
		s.noteMirror("the source", p.Source)
	}
	for i := range p.Secondaries {
		s.noteSecondary(&p.Secondaries[i])
	}
	for _, task := range p.Keys.ToDo {
		s.note(HealthWarning, "to do: "+task)
	}
	return s
}

func (s *Summary) noteExpiry(expires, now time.Time) {
	if !expires.IsZero() && expires.Sub(now) < shortSignatureLife {
		s.note(HealthTrouble, "signatures "+expiryText(expires, now))
	}
}

func (s *Summary) noteMirror(of string, m *Mirror) {
	if m.State != source.Current {
		s.note(HealthWarning, fmt.Sprintf("the copy of %s is %s", of, m.State))
	}
	for _, primary := range m.Primaries {
		if primary.Problem != "" {
			s.note(HealthWarning, fmt.Sprintf("the primary %s: %s", primary.Address, primary.Problem))
		}
	}
	if m.StorageProblem != "" {
		s.note(HealthWarning, fmt.Sprintf("the copy of %s is not kept for a restart: %s", of, m.StorageProblem))
	}
}

func (s *Summary) noteSecondary(secondary *Secondary) {
	if behind := wholeSeconds(secondary.BehindSeconds); secondary.Notified && behind > longBehind {
		s.note(HealthTrouble, fmt.Sprintf("the secondary %s has been behind for %v", secondary.Address, behind))
	}
	if secondary.Problem != "" {
		s.note(HealthWarning, fmt.Sprintf("the secondary %s: %s", secondary.Address, secondary.Problem))
	}
}

// describeTrouble comes last on a terminal, where the zones above it may have scrolled away.
func (r *Report) describeTrouble(out *strings.Builder) {
	lines := r.Summarize()
	troubled := slices.DeleteFunc(slices.Clone(lines), func(s Summary) bool { return s.Health == HealthGood || s.Health == HealthWaiting })
	if len(lines) < 2 || len(troubled) == 0 {
		return
	}
	fmt.Fprintf(out, "Zones that need attention: %d of %d\n", len(troubled), len(lines))
	for _, s := range troubled {
		writeRows(out, s.Zone, s.Note)
	}
}
