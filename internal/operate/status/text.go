package status

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"viewmerge/internal/zone/source"
)

const (
	fetchTimeout  = 5 * time.Second
	maxReportSize = 64 << 20
	shownExamples = 5
)

// Fetch gets the report from an admin listener.
func Fetch(ctx context.Context, admin netip.AddrPort) (*Report, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+admin.String()+"/api/status", nil)
	if err != nil {
		return nil, err
	}
	client := http.Client{Timeout: fetchTimeout, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Do(request)
	if err != nil {
		return nil, fmt.Errorf("%w; is viewmerge running, with [admin] listen or --admin set?", err)
	}
	defer response.Body.Close()
	report := new(Report)
	if err := json.NewDecoder(io.LimitReader(response.Body, maxReportSize)).Decode(report); err != nil || report.Zones == nil {
		return nil, fmt.Errorf("%s answered %s with no status report; give the address of [admin] listen", admin, response.Status)
	}
	return report, nil
}

// Text words the report for a terminal.
func (r *Report) Text() string {
	var out strings.Builder
	for i := range r.Zones {
		r.Zones[i].describe(&out, r.Time)
	}
	for i := range r.Published {
		r.Published[i].describe(&out, r.Time)
	}
	if r.Resolver != nil {
		r.Resolver.describe(&out, r.Cache)
	}
	r.describeTrouble(&out)
	for _, reason := range r.NotReady {
		fmt.Fprintf(&out, "Not ready: %s\n", reason)
	}
	for _, zone := range slices.Sorted(maps.Keys(r.Servfails)) {
		fmt.Fprintf(&out, "SERVFAIL for %s since the start: %s\n", zone, counts(r.Servfails[zone]))
	}
	for _, addr := range r.AbsentAddresses {
		fmt.Fprintf(&out, "This machine lacks the address %s; it will be used once it is there\n", addr)
	}
	if r.Reloads.LastError != "" {
		fmt.Fprintf(&out, "The last reload failed: %s\n", r.Reloads.LastError)
	}
	return out.String()
}

// AllReady reports whether every zone is ready or complete, or is published with nothing amiss.
func (r *Report) AllReady() bool {
	if r.Resolver != nil {
		return r.Resolver.isSound() && r.Reloads.LastError == ""
	}
	return !slices.ContainsFunc(r.Zones, func(z Zone) bool { return z.Verdict != Ready && z.Verdict != Complete }) &&
		!slices.ContainsFunc(r.Published, func(p Published) bool { return p.State != Current })
}

// writeRows puts the label before the first of them.
func writeRows(out *strings.Builder, label string, rows ...string) {
	for _, text := range rows {
		fmt.Fprintf(out, "  %-12s %s\n", label, text)
		label = ""
	}
}

func ago(then, now time.Time) time.Duration { return max(0, now.Sub(then).Round(time.Second)) }

func expiryText(expires, now time.Time) string {
	return fmt.Sprintf("expire %s (%.1f days)", expires.Format(time.RFC3339), expires.Sub(now).Hours()/24)
}

func (z *Zone) describe(out *strings.Builder, now time.Time) {
	row := func(label, text string) { writeRows(out, label, text) }
	fmt.Fprintf(out, "%s  mode %s: %s\n", z.Name, z.Mode, strings.ToUpper(z.Verdict))
	for _, reason := range z.Reasons {
		fmt.Fprintf(out, "  - %s\n", reason)
	}
	row("next step", z.NextStep)
	row("samples", fmt.Sprintf("%d compared, %d bogus; %d clean in a row of %d needed", z.Samples.Compared, z.Samples.Bogus, z.Samples.Clean, z.Samples.Needed))
	if z.Samples.WithServer > 0 || slices.ContainsFunc(z.Mirrors, func(m Mirror) bool { return m.View == "legacy" }) {
		row("", fmt.Sprintf("%d comparisons with the server behind the legacy view's copy", z.Samples.WithServer))
	}
	row("differences", counts(z.Differences))
	for _, e := range z.Examples[:min(len(z.Examples), shownExamples)] {
		state := "repaired"
		if e.Open {
			state = "open"
		}
		row("", fmt.Sprintf("%s %s: %s, %s (%s)", e.Name, e.Type, e.Kind, e.Detail, state))
	}
	row("conflicts", counts(z.Conflicts))
	for _, b := range z.Backends {
		state := fmt.Sprintf("up, serial %d, lag %d", b.Serial, b.SerialLag)
		if !b.Healthy {
			state = "down"
		}
		row(b.View, strings.TrimSuffix(fmt.Sprintf("%s: %s; %s", b.Name, state, cmp.Or(b.Problem, b.Warning)), "; "))
	}
	for i := range z.Mirrors {
		writeRows(out, "mirror", z.Mirrors[i].Lines(now)...)
	}
	row("serial lag", fmt.Sprintf("%d, secure behind legacy", z.SerialLag))
	if !z.SignaturesExpire.IsZero() {
		row("signatures", expiryText(z.SignaturesExpire, now))
	}
	row("parent DS", z.DS.State)
	if z.DS.Problem != "" {
		row("", "no answer from "+z.DS.Problem)
	}
}

// Lines words the mirror for a terminal.
func (m *Mirror) Lines(now time.Time) []string {
	head := m.View + ": " + m.State
	if m.State != source.Missing {
		head += fmt.Sprintf(", serial %d, age %v", m.Serial, time.Duration(m.AgeSeconds)*time.Second)
	}
	lines := []string{head}
	if m.Problem != "" {
		lines = append(lines, "why: "+m.Problem)
	}
	if last := m.LastTransfer; last != nil {
		lines = append(lines, fmt.Sprintf("last transfer: %s of serial %d from %s, %v ago", last.Kind, last.Serial, last.Primary, ago(last.Time, now)))
	}
	for _, p := range m.Primaries {
		lines = append(lines, fmt.Sprintf("primary %s: %s", p.Address, cmp.Or(p.Problem, fmt.Sprint("serial ", p.Serial))))
	}
	if m.StorageProblem != "" {
		lines = append(lines, "state_dir: "+m.StorageProblem)
	}
	return lines
}

func counts(byKind map[string]uint64) string {
	var parts []string
	for _, kind := range slices.Sorted(maps.Keys(byKind)) {
		if byKind[kind] > 0 {
			parts = append(parts, fmt.Sprintf("%s %d", kind, byKind[kind]))
		}
	}
	if parts == nil {
		return "none"
	}
	return strings.Join(parts, ", ")
}
