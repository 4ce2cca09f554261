package forwarder

import (
	"net/netip"
	"slices"
	"time"

	"viewmerge/internal/operate/status"
	"viewmerge/internal/sys/version"
	"viewmerge/internal/transport/listen"
)

func (s *Server) ownAddresses() (own []netip.Addr) {
	for _, a := range slices.Concat(s.options.Listen, s.options.Admin) {
		own = append(own, a.Addr())
	}
	return own
}

func (s *Server) report() *status.Report {
	now, upstreams := time.Now().UTC(), s.pool.State()
	described := &status.Resolver{UpstreamQueries: s.resolver.Asked.Load(), Insecure: []status.InsecureName{}}
	r := &status.Report{
		Version: version.String(), Time: now, Started: s.started.UTC(), Ready: true,
		Zones: []status.Zone{}, Resolver: described, Reloads: *s.reloads.Load(), Cache: status.Cache{Enabled: true},
		Replies: map[string]map[status.ReplyKind]uint64{"": s.replies.Replies()}, BackendReplies: map[string]uint64{},
	}
	r.AbsentAddresses = listen.Absent(s.ownAddresses())
	if s.draining.Load() {
		r.Unready(status.ShuttingDown)
	}
	if !upstreams.Up {
		r.Unready("every upstream is down")
	}
	s.front.AddTo(r)
	s.pool.AddUnused(r.BackendReplies)
	for i, server := range upstreams.Servers {
		upstream := status.Upstream{
			Address: server.Address.String(), TLS: s.options.Upstreams.Servers[i].TLSName != "",
			Healthy: server.Problem == nil, LatencyMS: status.Milliseconds(server.Latency),
		}
		if server.Problem != nil {
			upstream.Problem = server.Problem.Error()
		}
		described.Upstreams = append(described.Upstreams, upstream)
	}
	trust := s.resolver.Trust()
	for _, point := range trust.Anchors() {
		described.Anchors = append(described.Anchors, status.Anchor{Zone: point.Name.String(), Records: len(point.Records), Problem: point.Problem()})
	}
	for _, point := range trust.Insecure() {
		if point.Holds(now) {
			described.Insecure = append(described.Insecure, status.InsecureName{Name: point.Name.String(), Until: point.Until})
		}
	}
	return r
}
