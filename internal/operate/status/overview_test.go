package status

import (
	"slices"
	"strings"
	"testing"
	"time"

	"viewmerge/internal/zone/source"
	"viewmerge/test/dnstest"
)

var noon = time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC)

func wantSummary(t *testing.T, r *Report, health, note string) {
	t.Helper()
	r.Time = noon
	if s := r.Summarize()[0]; s.Health != health || !strings.Contains(s.Note, note) || note == "" && s.Note != "" {
		t.Errorf("%+v, want %s with %q", s, health, note)
	}
}

func mirrored(report source.Report) *Mirror { return &Mirror{View: "legacy", Report: report} }

// A verdict of "complete" is about the migration, and hides none of these.
func TestTheHealthOfAProxysZone(t *testing.T) {
	down := []source.PrimaryReport{{Address: "192.0.2.2:53", Problem: "refused"}}
	for _, c := range []struct {
		zone         Zone
		health, note string
	}{
		{Zone{Verdict: Complete, SignaturesExpire: noon.AddDate(0, 0, 4), Mirrors: []Mirror{*mirrored(source.Report{State: source.Current})}}, HealthGood, ""},
		{Zone{Verdict: NotYet, Reasons: []string{"too few"}}, HealthWaiting, "too few"},
		{Zone{Verdict: Blocked, Reasons: []string{"first", "second"}, SignaturesExpire: noon}, HealthTrouble, "first"},
		{Zone{Verdict: NotYet, Reasons: []string{"too few"}, SignaturesExpire: noon.AddDate(0, 0, 2)}, HealthTrouble, "2.0 days"},
		{Zone{Verdict: Complete, Backends: []Backend{{SerialLag: 1}}}, HealthWaiting, "behind"},
		{Zone{Verdict: Complete, Backends: []Backend{{SerialLag: 1}, {Warning: "drops"}}}, HealthWarning, "drops"},
		{Zone{Verdict: Complete, Mirrors: []Mirror{*mirrored(source.Report{State: source.Unconfirmed})}}, HealthWarning, "unconfirmed"},
		{Zone{Verdict: Complete, Mirrors: []Mirror{*mirrored(source.Report{State: source.Current, Primaries: down})}}, HealthWarning, "refused"},
		{Zone{Verdict: Complete, Mirrors: []Mirror{*mirrored(source.Report{State: source.Current, StorageProblem: "full"})}}, HealthWarning, "full"},
	} {
		wantSummary(t, &Report{Zones: []Zone{c.zone}}, c.health, c.note)
	}
}

func TestTheHealthOfAPublishedZone(t *testing.T) {
	for _, c := range []struct {
		zone         Published
		health, note string
	}{
		{Published{State: Current, LagSeconds: 2, Secondaries: []Secondary{{Notified: true, BehindSeconds: 5}, {BehindSeconds: 900}}}, HealthGood, ""},
		{Published{State: Starting}, HealthWarning, "no version"},
		{Published{Holds: []Hold{{Kind: HoldSource, Reasons: []string{"lost"}}}}, HealthTrouble, "source is held: lost"},
		{Published{Problems: []Problem{{Kind: ProblemHSM, Text: "away"}}}, HealthTrouble, "hsm: away"},
		{Published{DS: DSMismatch}, HealthTrouble, "matches no key"},
		{Published{LagSeconds: 360}, HealthTrouble, "6m0s"},
		{Published{SignaturesExpire: noon.Add(time.Hour)}, HealthTrouble, "signatures expire"},
		{Published{Source: mirrored(source.Report{State: source.Behind})}, HealthWarning, "source is behind"},
		{Published{Secondaries: []Secondary{{Problem: "silent"}}}, HealthWarning, "silent"},
		{Published{Secondaries: []Secondary{{Notified: true, BehindSeconds: 660}}}, HealthTrouble, "11m0s"},
		{Published{Keys: Keys{ToDo: []string{"replace the DS"}}}, HealthWarning, "replace the DS"},
	} {
		wantSummary(t, &Report{Published: []Published{c.zone}}, c.health, c.note)
	}
}

func TestTroubleComesFirstInTheOverviewAndLastOnATerminal(t *testing.T) {
	r := Report{Zones: []Zone{
		{Name: "b.", Verdict: Ready},
		{Name: "a.", Verdict: Complete},
		{Name: "c.", Verdict: NotYet, Reasons: []string{"too few"}},
		{Name: "d.", Verdict: Complete, Backends: []Backend{{Warning: "drops"}}},
		{Name: "e.", Verdict: Blocked, Reasons: []string{"down"}},
	}}
	var order []string
	for _, s := range r.Summarize() {
		order = append(order, s.Zone)
	}
	if !slices.Equal(order, []string{"e.", "d.", "c.", "a.", "b."}) {
		t.Errorf("got the order %v, want e. d. c. a. b.", order)
	}
	_, last, _ := strings.Cut(r.Text(), "Zones that need attention: 2 of 5\n")
	dnstest.WantText(t, last, "e.           down\n  d. ")
}
