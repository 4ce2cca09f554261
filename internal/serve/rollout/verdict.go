package rollout

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"viewmerge/internal/operate/config"
	"viewmerge/internal/operate/status"
)

// No step is taken on signatures that have less than this left.
const minSignatureLife = 24 * time.Hour

var nextSteps = map[config.Mode]string{
	config.Legacy: `set mode = "shadow"`,
	config.Shadow: `set mode = "canary" with a small canary_percent`,
	config.Canary: `raise canary_percent, or set mode = "merge"`,
	config.Merge:  "once every instance is ready, give the DS to the parent",
}

// Report gives the zone's state, and the verdict on its next step.
func (m *Monitor) Report(now time.Time) status.Zone {
	z := m.zone.Load()
	r := status.Zone{Name: z.Label(), Mode: string(z.Mode), CanaryPercent: z.CanaryPercent, NextStep: nextSteps[z.Mode], Examples: []status.Example{}}
	m.mu.Lock()
	r.Samples = m.samples
	r.Differences = maps.Clone(m.differences)
	r.DS = m.parent.report
	r.SignaturesExpire = m.keys.expires
	if m.keys.zone != z || now.Sub(m.keys.fetched) > time.Minute {
		r.SignaturesExpire = time.Time{} // the zone may have been signed again since
	}
	for _, e := range m.examples {
		r.Examples = append(r.Examples, e.Example)
	}
	ttls, mergedSince := m.ttls, m.mergedSince
	m.mu.Unlock()

	r.Samples.WithServer = m.withServer.Load()
	r.Samples.Skipped = m.skipped.Load()
	r.Samples.Needed = uint64(z.MinSamples)
	if z.Mode == config.Merge {
		r.Samples.Needed = max(1, r.Samples.Needed/mergeThinning)
	}
	if len(z.ParentServers) == 0 {
		r.DS = status.DS{State: status.DSUnwatched, CachedUntil: r.DS.CachedUntil}
	} else if r.DS.State == "" || r.DS.State == status.DSUnwatched {
		r.DS.State = status.DSUnknown
	}
	// Once a DS has been published, no resolver has an unsigned reply left to wait for.
	if z.Mode == config.Merge && !r.DS.Published() && !r.DS.CachedUntil.After(mergedSince) {
		r.UnsignedCachedUntil = mergedSince.Add(ttls.longestTTL(z)).UTC()
	}
	DescribeViews(z, &r)
	judge(&r, m.describeChildren(z, &r), now)
	return r
}

func judge(r *status.Zone, knowsChildren bool, now time.Time) {
	blockers, waits := blockers(r, now), waits(r, now)
	if !knowsChildren {
		waits = append(waits, "the zone has yet to be searched for child zones on its own name servers")
	}
	r.Reasons = slices.Concat(blockers, waits)
	switch {
	case blockers != nil:
		r.Verdict = status.Blocked
	case r.DS.State == status.DSPresent:
		r.Verdict, r.Reasons = status.Complete, []string{"the parent's DS matches a key that signs the zone"}
	case waits != nil:
		r.Verdict = status.NotYet
	default:
		r.Verdict = status.Ready
		r.Reasons = []string{fmt.Sprintf("%d samples in a row were clean, and every back end is healthy", r.Samples.Clean)}
	}
	switch {
	case r.DS.Published() && r.Mode != string(config.Merge):
		r.NextStep = `set mode = "merge" now`
	case r.DS.Published():
		r.NextStep = "none; to go back, first have the DS removed"
	case !r.DS.CachedUntil.IsZero() && r.Mode == string(config.Merge):
		r.NextStep = `set mode = "legacy" to go back, or give the DS to the parent again`
	}
}

// blockers need someone to act.
func blockers(r *status.Zone, now time.Time) (reasons []string) {
	if r.DS.State == status.DSMismatch {
		reasons = append(reasons, "the parent's DS matches no key that signs the zone; restore the key, or have the DS replaced")
	}
	if r.DS.Published() && r.Mode != string(config.Merge) {
		reasons = append(reasons, "the parent has a DS, so validating resolvers reject every reply that is not merged")
	}
	if len(r.StrandedChildren) > 0 {
		reasons = append(reasons, strandedReason(r.StrandedChildren))
	}
	if r.ChildSearchCutShort {
		reasons = append(reasons, cutShortReason)
	}
	open := slices.DeleteFunc(slices.Clone(r.Examples), func(e status.Example) bool { return !e.Open })
	isOfServer := func(e status.Example) bool { return e.OfServer }
	latest := slices.IndexFunc(open, isOfServer)
	for i, e := range open {
		if i == latest || e.Kind == status.KindChildZone {
			reasons = append(reasons, fmt.Sprintf("%s %s: %s", e.Name, e.Type, e.Detail))
		}
	}
	open = slices.DeleteFunc(open, isOfServer)
	if len(open) > 0 {
		reasons = append(reasons, fmt.Sprintf("open differences or bogus replies: %d, the latest for %s %s; viewmerge check finds the cause", len(open), open[0].Name, open[0].Type))
	}
	if len(open) > 0 && r.OpenDifferences() > 0 && r.Mode == string(config.Merge) {
		reasons = append(reasons, "the secure view does not follow the legacy view; see that viewmerge sign --watch runs and accepts its source, and that the legacy zone is whole")
	}
	for _, b := range r.Backends {
		if b.Problem != "" {
			reasons = append(reasons, fmt.Sprintf("the %s view's %s: %s", b.View, b.Name, b.Problem))
		}
	}
	if !r.SignaturesExpire.IsZero() && r.SignaturesExpire.Sub(now) < minSignatureLife {
		reasons = append(reasons, "signatures have less than a day left; is viewmerge sign --watch running?")
	}
	return reasons
}

// waits may pass by themselves.
func waits(r *status.Zone, now time.Time) (reasons []string) {
	if r.Mode == string(config.Legacy) {
		reasons = append(reasons, "legacy mode takes no samples; shadow mode does, and changes nothing for clients")
	} else if r.Samples.Clean < r.Samples.Needed {
		reasons = append(reasons, fmt.Sprintf("too few samples: %d clean in a row of %d needed", r.Samples.Clean, r.Samples.Needed))
	}
	for _, b := range r.Backends {
		if b.SerialLag > 0 {
			reasons = append(reasons, fmt.Sprintf("the %s view's %s is %d serials behind", b.View, b.Name, b.SerialLag))
		}
	}
	if r.DS.State == status.DSUnknown {
		reasons = append(reasons, "not every parent server has said whether it has a DS: "+cmp.Or(r.DS.Problem, "they are being asked"))
	}
	if left := r.UnsignedCachedUntil.Sub(now); left > 0 {
		reasons = append(reasons, fmt.Sprintf("resolvers may have unsigned replies cached for another %s, until %s; do not publish the DS before then",
			left.Round(time.Second), r.UnsignedCachedUntil.Format(time.RFC3339)))
	}
	if now.Before(r.DS.CachedUntil) {
		reasons = append(reasons, "resolvers may have the withdrawn DS or its keys cached until "+r.DS.CachedUntil.Format(time.RFC3339)+"; stay in merge mode until then")
	}
	return reasons
}
