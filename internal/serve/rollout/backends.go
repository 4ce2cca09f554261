package rollout

import (
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/serve/route"
	"viewmerge/internal/zone/source"
	"viewmerge/merge"
	"viewmerge/views"
)

// DescribeViews fills in what the zone's back ends say.
func DescribeViews(z *route.Zone, r *status.Zone) {
	var newest [2]uint32
	var up [2]bool
	for side, view := range z.Views {
		if view == nil {
			continue
		}
		name, backends := merge.View(side).String(), view.Status()
		newest[side], up[side] = newestSerial(backends)
		for _, b := range backends {
			if !b.Expires.IsZero() && (b.Healthy || !up[side]) && (r.SignaturesExpire.IsZero() || b.Expires.Before(r.SignaturesExpire)) {
				r.SignaturesExpire = b.Expires
			}
		}
		// In a living zone, a copy and its servers are never level. So each lags on its own terms.
		if mirrored := view.Mirror(); mirrored != nil {
			report, own := mirrored.Report(), describeBackends(name, backends[:1])[0]
			if report.State == source.Behind {
				own.SerialLag = report.Newest - report.Serial
			}
			r.Mirrors = append(r.Mirrors, status.Mirror{View: name, Report: report})
			r.Backends = append(r.Backends, own)
			backends = backends[1:]
		}
		r.Backends = append(r.Backends, describeBackends(name, backends)...)
	}
	if up[merge.Secure] && up[merge.Legacy] {
		r.SerialLag = int32(newest[merge.Legacy] - newest[merge.Secure])
	}
}

func newestSerial(backends []views.Backend) (newest uint32, up bool) {
	for _, b := range backends {
		if b.Healthy && (!up || wire.SerialAfter(b.Serial, newest)) {
			newest, up = b.Serial, true
		}
	}
	return newest, up
}

func describeBackends(view string, backends []views.Backend) (all []status.Backend) {
	newest, _ := newestSerial(backends)
	for _, b := range backends {
		described := status.Backend{
			View: view, Name: b.Name, Healthy: b.Healthy, Problem: b.Problem,
			Warning: b.Warning, Unanswered: b.Unanswered,
			Serial: b.Serial, LatencyMS: status.Milliseconds(b.Latency),
		}
		if b.Healthy {
			described.SerialLag = newest - b.Serial
		}
		all = append(all, described)
	}
	return all
}
