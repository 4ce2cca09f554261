package admin

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"viewmerge/internal/operate/status"
)

// metric is one family. No label's value comes from a query.
type metric struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

func counter(name, help string, labels ...string) metric {
	return metric{prometheus.NewDesc("viewmerge_"+name+"_total", help, labels, nil), prometheus.CounterValue}
}

func gauge(name, help string, labels ...string) metric {
	return metric{prometheus.NewDesc("viewmerge_"+name, help, labels, nil), prometheus.GaugeValue}
}

var (
	buildInfo        = gauge("build_info", "Always 1, with the version as a label.", "version")
	queries          = counter("queries", "Queries answered.", "zone", "transport", "outcome", "rcode")
	servfails        = counter("servfails", "SERVFAIL replies that the proxy has made.", "zone", "reason")
	latency          = prometheus.NewDesc("viewmerge_query_duration_seconds", "Time from reading a query to sending its reply.", nil, nil)
	inFlight         = gauge("queries_in_flight", "Queries that wait for a back end.")
	tcpConnections   = gauge("tcp_connections", "Open TCP and TLS clients.")
	drops            = counter("drops", "Packets, queries and connections lost to a limit or a fault.", "reason")
	rateLimited      = counter("rate_limited", "Responses over the rate limit.", "action")
	cacheLookups     = counter("cache_lookups", "Cache look-ups; one query may need several.", "result")
	cacheShared      = counter("cache_shared_misses", "Misses that joined an identical back-end query.")
	absentAddresses  = gauge("absent_addresses", "Addresses to listen at or send from that the machine lacks.")
	reloads          = counter("reloads", "Reloads of the configuration.", "result")
	reloadOK         = gauge("last_reload_successful", "0 if the last reload failed.")
	backendReplies   = counter("backend_unused_replies", "UDP replies from back ends that were dropped or fetched again.", "reason")
	backendUp        = gauge("backend_up", "1 if the server, file or copy is healthy.", "zone", "view", "backend")
	backendProblem   = gauge("backend_problem", "1 if it is down, or a new version of its file or copy is refused.", "zone", "view", "backend")
	backendSerial    = gauge("backend_serial", "The SOA serial that it last gave.", "zone", "view", "backend")
	backendLag       = gauge("backend_serial_lag", "Serials behind the newest of its view.", "zone", "view", "backend")
	backendLatency   = gauge("backend_latency_seconds", "Smoothed time of its health checks.", "zone", "view", "backend")
	unanswered       = counter("backend_unanswered", "Queries that it left unanswered over UDP, and answered over TCP.", "zone", "view", "backend")
	conflicts        = counter("conflicts", "Queries on which the views broke the rules of Opt-In.", "zone", "kind")
	expiry           = gauge("signature_expiry_seconds", "Time until the first known signature expires.", "zone")
	mode             = gauge("zone_mode", "Always 1, with the mode as a label.", "zone", "mode")
	parentDS         = gauge("parent_ds", "Always 1, with the state of the parent's DS as a label.", "zone", "state")
	strandedChildren = gauge("stranded_children", "Child zones on the zone's own name servers for which there is no server to ask, up to 32.", "zone")
	parentProblem    = gauge("parent_problem", "1 while one of the parent's servers gives no answer.", "zone")
	samples          = counter("samples", "Queries that were merged again and checked.", "zone")
	bogusSamples     = counter("bogus_samples", "Samples that did not validate.", "zone")
	differences      = counter("differences", "Samples whose merged reply differed from the legacy reply.", "zone", "kind")
	openDifferences  = gauge("open_differences", "Recent differences between the views that still show.", "zone")

	mirrorState    = gauge("mirror_state", "Always 1, with the state of the copy as a label.", "zone", "view", "state")
	mirrorAge      = gauge("mirror_age_seconds", "Time since the copy was last known to be current.", "zone", "view")
	mirrorExpiry   = gauge("mirror_expiry_seconds", "Time until the SOA's EXPIRE ends the copy.", "zone", "view")
	mirrorHeld     = gauge("mirror_held", "1 if a newer version looks wrong, and is not served.", "zone", "view")
	mirrorSize     = gauge("mirror_delegations", "Delegations in the copy.", "zone", "view")
	mirrorStorage  = gauge("mirror_storage_problem", "1 if the copy in state_dir is not up to date.", "zone", "view")
	transfers      = counter("mirror_transfers", "Transfers from primaries.", "zone", "view", "result")
	lastTransfer   = gauge("mirror_last_transfer_timestamp_seconds", "When a transfer last succeeded.", "zone", "view")
	primaryProblem = gauge("mirror_primary_problem", "1 if the primary's last check or transfer failed.", "zone", "view", "primary")
	primarySerial  = gauge("mirror_primary_serial", "The SOA serial that the primary last gave.", "zone", "view", "primary")
)

// collector turns each scrape into one report.
type collector func() *status.Report

// Describe sends nothing, since zones come and go with reloads.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(metrics chan<- prometheus.Metric) {
	r, out := c(), emitter(metrics)
	out.emit(buildInfo, 1, r.Version)
	out.emitEach(reloads, map[string]uint64{"success": r.Reloads.Succeeded, "failure": r.Reloads.Failed})
	out.emit(reloadOK, oneIf(r.Reloads.LastError == ""))
	out.emit(absentAddresses, float64(len(r.AbsentAddresses)))
	out.emit(tcpConnections, float64(r.TCPConnections))
	out.emitEach(drops, r.Drops)
	for i := range r.Published {
		out.published(&r.Published[i], r.Time)
	}
	switch {
	case r.Resolver != nil:
		out.resolver(r)
	case r.Published == nil:
		out.proxy(r)
	}
}

// traffic emits what a proxy and a resolver both count.
func (out emitter) traffic(r *status.Report) {
	out.histogram(&r.Latency)
	out.emit(inFlight, float64(r.InFlight))
	out.emitEach(backendReplies, r.BackendReplies)
	out.emitEach(cacheLookups, map[string]uint64{"hit": r.Cache.Hits, "miss": r.Cache.Misses, "stale": r.Cache.Stale})
	out.emit(cacheShared, float64(r.Cache.Shared))
}

func (out emitter) proxy(r *status.Report) {
	for zone, replies := range r.Replies {
		for kind, count := range replies {
			out.emit(queries, float64(count), zone, kind.Transport, kind.Outcome, kind.Rcode)
		}
	}
	for zone, byReason := range r.Servfails {
		out.emitEach(servfails, byReason, zone)
	}
	out.traffic(r)
	out.emitEach(rateLimited, r.RateLimited)
	out.backends("forward", r.Forward)
	for i := range r.Zones {
		z := &r.Zones[i]
		out.backends(z.Name, z.Backends)
		for j := range z.Mirrors {
			out.mirror(z.Name, &z.Mirrors[j], r.Time)
		}
		out.emitEach(conflicts, z.Conflicts, z.Name)
		out.emitEach(differences, z.Differences, z.Name)
		out.emit(openDifferences, float64(z.OpenDifferences()), z.Name)
		out.emit(strandedChildren, float64(len(z.StrandedChildren)), z.Name)
		out.emit(mode, 1, z.Name, z.Mode)
		out.emit(parentDS, 1, z.Name, z.DS.State)
		out.emit(parentProblem, oneIf(z.DS.Problem != ""), z.Name)
		out.emit(samples, float64(z.Samples.Compared), z.Name)
		out.emit(bogusSamples, float64(z.Samples.Bogus), z.Name)
		if !z.SignaturesExpire.IsZero() {
			out.emit(expiry, z.SignaturesExpire.Sub(r.Time).Seconds(), z.Name)
		}
	}
}

type emitter chan<- prometheus.Metric

func (out emitter) emit(m metric, value float64, labels ...string) {
	sample, err := prometheus.NewConstMetric(m.desc, m.kind, value, labels...)
	if err != nil { // a file's path may not be UTF-8
		sample = prometheus.NewInvalidMetric(m.desc, err)
	}
	out <- sample
}

func (out emitter) emitEach(m metric, byLastLabel map[string]uint64, labels ...string) {
	for last, count := range byLastLabel {
		out.emit(m, float64(count), append(labels[:len(labels):len(labels)], last)...)
	}
}

func (out emitter) backends(zone string, backends []status.Backend) {
	for _, b := range backends {
		labels := []string{zone, b.View, b.Name}
		out.emit(backendUp, oneIf(b.Healthy), labels...)
		out.emit(backendProblem, oneIf(b.Problem != ""), labels...)
		out.emit(backendSerial, float64(b.Serial), labels...)
		out.emit(backendLag, float64(b.SerialLag), labels...)
		out.emit(backendLatency, b.LatencyMS/1000, labels...)
		out.emit(unanswered, float64(b.Unanswered), labels...)
	}
}

func (out emitter) mirror(zone string, m *status.Mirror, now time.Time) {
	out.emit(mirrorState, 1, zone, m.View, m.State)
	out.emit(mirrorAge, m.AgeSeconds, zone, m.View)
	out.emit(mirrorHeld, oneIf(m.Held != ""), zone, m.View)
	out.emit(mirrorSize, float64(m.Delegations), zone, m.View)
	out.emit(mirrorStorage, oneIf(m.StorageProblem != ""), zone, m.View)
	out.emitEach(transfers, map[string]uint64{"ixfr": m.Transfers.IXFR, "axfr": m.Transfers.AXFR, "failed": m.Transfers.Failed}, zone, m.View)
	if !m.Expires.IsZero() {
		out.emit(mirrorExpiry, m.Expires.Sub(now).Seconds(), zone, m.View)
	}
	if m.LastTransfer != nil {
		out.emit(lastTransfer, float64(m.LastTransfer.Time.Unix()), zone, m.View)
	}
	for _, p := range m.Primaries {
		out.emit(primaryProblem, oneIf(p.Problem != ""), zone, m.View, p.Address)
		out.emit(primarySerial, float64(p.Serial), zone, m.View, p.Address)
	}
}

func (out emitter) histogram(h *status.Histogram) {
	buckets, total := map[float64]uint64{}, uint64(0)
	for i, count := range h.Counts {
		total += count
		if i < len(status.LatencyBounds) {
			buckets[status.LatencyBounds[i].Seconds()] = total
		}
	}
	out <- prometheus.MustNewConstHistogram(latency, total, h.Sum.Seconds(), buckets)
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
