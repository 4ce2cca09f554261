package admin

import "viewmerge/internal/operate/status"

var (
	resolvedQueries = counter("resolve_queries", "Queries that the resolver has answered.", "transport", "outcome", "rcode")
	upstreamQueries = counter("resolve_upstream_queries", "Questions that it has put to its upstreams.")
	upstreamUp      = gauge("resolve_upstream_up", "1 if the upstream has passed its last health check.", "upstream")
	upstreamLatency = gauge("resolve_upstream_latency_seconds", "Smoothed time of its health checks.", "upstream")
	anchorProblem   = gauge("resolve_anchor_problem", "1 if the zone's keys did not validate under its anchor.", "zone")
	insecureNames   = gauge("resolve_insecure_names", "Names that are declared insecure.")
)

func (out emitter) resolver(r *status.Report) {
	for _, replies := range r.Replies {
		for kind, count := range replies {
			out.emit(resolvedQueries, float64(count), kind.Transport, kind.Outcome, kind.Rcode)
		}
	}
	out.traffic(r)
	out.emit(upstreamQueries, float64(r.Resolver.UpstreamQueries))
	out.emit(insecureNames, float64(len(r.Resolver.Insecure)))
	for _, u := range r.Resolver.Upstreams {
		out.emit(upstreamUp, oneIf(u.Healthy), u.Address)
		out.emit(upstreamLatency, u.LatencyMS/1000, u.Address)
	}
	for _, a := range r.Resolver.Anchors {
		out.emit(anchorProblem, oneIf(a.Problem != ""), a.Zone)
	}
}
