package proxy

import (
	"slices"
	"time"

	"viewmerge/internal/serve/config"
	"viewmerge/internal/serve/rollout"
	"viewmerge/internal/serve/status"
	"viewmerge/internal/sys/version"
	"viewmerge/merge"
)

func (s *Server) report() *status.Report {
	set, now := s.settings.Load(), time.Now().UTC()
	r := &status.Report{
		Version: version.String(), Time: now, Started: s.started.UTC(), Ready: !s.draining.Load(), Reloads: *s.reloads.Load(),
		Cache:          status.Cache{Enabled: set.cache != nil},
		Replies:        map[string]map[status.ReplyKind]uint64{"none": s.unrouted.Replies()},
		BackendReplies: map[string]uint64{},
	}
	s.front.AddTo(r)
	for _, w := range s.workers {
		w.client.AddUnused(r.BackendReplies)
	}
	for _, z := range set.zones {
		r.Replies[z.Label()] = z.counts.Replies()
		if z.Forward {
			var forward status.Zone
			rollout.DescribeViews(z.Zone, &forward)
			r.Forward = forward.Backends
			continue
		}
		described := z.monitor.Report(now)
		described.Conflicts = z.counts.Conflicts()
		r.Zones = append(r.Zones, described)
		r.Ready = r.Ready && canServe(&described)
	}
	return r
}

// canServe reports whether each view that clients depend on is up.
func canServe(z *status.Zone) bool {
	up := func(side merge.View) bool {
		return slices.ContainsFunc(z.Backends, func(b status.Backend) bool { return b.Healthy && b.View == side.String() })
	}
	return up(merge.Legacy) && (up(merge.Secure) || z.Mode == string(config.Legacy) || z.Mode == string(config.Shadow))
}
