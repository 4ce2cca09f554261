package proxy

import (
	"fmt"
	"slices"
	"time"

	"viewmerge/internal/operate/config"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/serve/rollout"
	"viewmerge/internal/sys/version"
	"viewmerge/internal/transport/listen"
	"viewmerge/merge"
)

func (s *Server) report() *status.Report {
	set, now := s.settings.Load(), time.Now().UTC()
	r := &status.Report{
		Version: version.String(), Time: now, Started: s.started.UTC(), Ready: true, Reloads: *s.reloads.Load(),
		Cache:           status.Cache{Enabled: set.cache != nil},
		Replies:         map[string]map[status.ReplyKind]uint64{"none": s.unrouted.Replies()},
		BackendReplies:  map[string]uint64{},
		AbsentAddresses: listen.Absent(set.OwnAddresses()),
	}
	if s.draining.Load() {
		r.Unready(status.ShuttingDown)
	}
	s.front.AddTo(r)
	r.AddServfails("none", s.unrouted.Servfails())
	for _, w := range s.workers {
		w.client.AddUnused(r.BackendReplies)
	}
	for _, z := range set.zones {
		r.Replies[z.Label()] = z.counts.Replies()
		r.AddServfails(z.Label(), z.counts.Servfails())
		if z.Forward {
			var forward status.Zone
			rollout.DescribeViews(z.Zone, &forward)
			r.Forward = forward.Backends
			continue
		}
		described := z.monitor.Report(now)
		described.Conflicts = z.counts.Conflicts()
		r.Zones = append(r.Zones, described)
		for _, view := range viewsDown(&described) {
			r.Unready(fmt.Sprintf("the %s view of %s is down", view, described.Name))
		}
	}
	return r
}

// viewsDown lists the views that clients depend on, and that have no healthy back end.
func viewsDown(z *status.Zone) []merge.View {
	needed := []merge.View{merge.Legacy, merge.Secure}
	if z.Mode == string(config.Legacy) || z.Mode == string(config.Shadow) {
		needed = needed[:1]
	}
	return slices.DeleteFunc(needed, func(view merge.View) bool {
		return slices.ContainsFunc(z.Backends, func(b status.Backend) bool { return b.Healthy && b.View == view.String() })
	})
}
