// Package status defines the report that /api/status, the metrics and the
// status command all draw on. Its JSON fields are promised to users.
package status

import (
	"time"

	"viewmerge/internal/zone/source"
)

// Report is the state of one proxy, publisher or resolver.
type Report struct {
	Version string    `json:"version"`
	Time    time.Time `json:"time"`
	Started time.Time `json:"started"`
	Ready   bool      `json:"ready"`
	Zones   []Zone    `json:"zones"`
	Cache   Cache     `json:"cache"`
	Reloads Reloads   `json:"reloads"`
	History []Point   `json:"history"`

	NotReady        []string                     `json:"not_ready,omitempty"`        // why Ready is false
	AbsentAddresses []string                     `json:"absent_addresses,omitempty"` // configured as its own, but not on the machine now
	Servfails       map[string]map[string]uint64 `json:"servfails,omitempty"`        // those that a proxy has made, by zone and reason
	Overview        []Summary                    `json:"overview,omitempty"`

	Published []Published `json:"published,omitempty"` // only a publisher has these, and it has no Zones
	Resolver  *Resolver   `json:"resolver,omitempty"`  // likewise

	// These appear only as metrics.
	Forward        []Backend                       `json:"-"`
	Replies        map[string]map[ReplyKind]uint64 `json:"-"` // by zone
	Drops          map[string]uint64               `json:"-"`
	RateLimited    map[string]uint64               `json:"-"`
	BackendReplies map[string]uint64               `json:"-"`
	Latency        Histogram                       `json:"-"`
	InFlight       int                             `json:"-"`
	TCPConnections int                             `json:"-"`
}

// ShuttingDown is a reason for Unready.
const ShuttingDown = "shutting down"

// Unready gives one reason why the process should get no clients.
func (r *Report) Unready(reason string) {
	r.Ready = false
	r.NotReady = append(r.NotReady, reason)
}

// AddServfails leaves out a zone that has had none.
func (r *Report) AddServfails(zone string, byReason map[string]uint64) {
	if len(byReason) == 0 {
		return
	}
	if r.Servfails == nil {
		r.Servfails = map[string]map[string]uint64{}
	}
	r.Servfails[zone] = byReason
}

// ReplyKind is the labels of a reply.
type ReplyKind struct{ Transport, Outcome, Rcode string }

// Cache counts look-ups, of which one query may need several.
type Cache struct {
	Enabled bool   `json:"enabled"`
	Hits    uint64 `json:"hits"`
	Misses  uint64 `json:"misses"`
	Stale   uint64 `json:"stale"`  // hits while the view was down
	Shared  uint64 `json:"shared"` // misses that joined a query in flight
}

// Reloads counts reloads of the configuration.
type Reloads struct {
	Succeeded uint64 `json:"succeeded"`
	Failed    uint64 `json:"failed"`
	LastError string `json:"last_error,omitempty"` // empty if the last one succeeded
}

// After returns the counts after one more reload, which has failed unless err is nil.
func (r *Reloads) After(err error) *Reloads {
	if err != nil {
		return &Reloads{Succeeded: r.Succeeded, Failed: r.Failed + 1, LastError: err.Error()}
	}
	return &Reloads{Succeeded: r.Succeeded + 1, Failed: r.Failed}
}

// Verdicts answer "may I take the next step?".
const (
	Ready    = "ready"
	NotYet   = "not yet"
	Blocked  = "blocked"
	Complete = "complete"
)

// Zone is one zone's stage of rollout.
type Zone struct {
	Name          string   `json:"name"`
	Mode          string   `json:"mode"`
	CanaryPercent float64  `json:"canary_percent"`
	Verdict       string   `json:"verdict"`
	NextStep      string   `json:"next_step"`
	Reasons       []string `json:"reasons"`

	Samples     Samples           `json:"samples"`
	Differences map[string]uint64 `json:"differences"`
	Examples    []Example         `json:"examples"`
	Conflicts   map[string]uint64 `json:"conflicts"`
	// StrandedChildren are delegated to the zone's own name servers, and the proxy has no server to ask for them.
	StrandedChildren []string `json:"stranded_children,omitempty"`
	// ChildSearchCutShort is set if the search for them has met its limit.
	ChildSearchCutShort bool `json:"child_search_cut_short,omitempty"`

	Backends         []Backend `json:"backends"`
	Mirrors          []Mirror  `json:"mirrors,omitempty"`
	SerialLag        int32     `json:"serial_lag"` // of the secure view behind the legacy view
	SignaturesExpire time.Time `json:"signatures_expire,omitzero"`
	DS               DS        `json:"ds"`
	// UnsignedCachedUntil is when resolvers forget the replies from before merge mode.
	UnsignedCachedUntil time.Time `json:"unsigned_cached_until,omitzero"`
}

// OpenDifferences counts the examples in which the views still differ.
func (z *Zone) OpenDifferences() (count int) {
	for _, e := range z.Examples {
		if e.Open && e.Kind != KindBogus {
			count++
		}
	}
	return count
}

// Kinds of example.
const (
	KindRcode     = "rcode"
	KindAnswer    = "answer"
	KindAuthority = "authority"
	KindGlue      = "glue"
	KindDS        = "ds"
	KindChildZone = "child_zone"
	KindBogus     = "bogus"
)

// DifferenceKinds are the ways in which the views can differ.
var DifferenceKinds = []string{KindRcode, KindAnswer, KindAuthority, KindGlue, KindDS, KindChildZone}

// Samples counts the queries that were merged a second time and checked.
type Samples struct {
	Compared   uint64 `json:"compared"`
	Bogus      uint64 `json:"bogus"`
	Skipped    uint64 `json:"skipped"`
	WithServer uint64 `json:"with_server"` // comparisons with the servers behind a mirror
	Clean      uint64 `json:"clean"`       // in a row, in the present mode
	Needed     uint64 `json:"needed"`
}

// Example is a question whose merged reply differed or was bogus.
type Example struct {
	Time   time.Time `json:"time"`
	Name   string    `json:"name"`
	Type   string    `json:"type"`
	Kind   string    `json:"kind"`
	Detail string    `json:"detail"`
	Open   bool      `json:"open"` // it still does
	// OfServer marks one that only the server behind a file or a mirror shows.
	OfServer bool     `json:"of_server,omitempty"`
	Legacy   []string `json:"legacy"`
	Merged   []string `json:"merged"`
}

// Mirror is a view that is kept by zone transfer. Its copy is among the back ends too.
type Mirror struct {
	View string `json:"view"`
	source.Report
}

// Backend is one server, file or copy.
type Backend struct {
	View      string  `json:"view"`
	Name      string  `json:"name"`
	Healthy   bool    `json:"healthy"`
	Problem   string  `json:"problem,omitempty"`
	Serial    uint32  `json:"serial"`
	SerialLag uint32  `json:"serial_lag"` // behind the newest of its view
	LatencyMS float64 `json:"latency_ms"`

	Warning    string `json:"warning,omitempty"` // a flaw that costs time, but no answers
	Unanswered uint64 `json:"unanswered"`        // over UDP, and then answered over TCP
}

// States of the DS at the parent.
const (
	DSUnwatched = "unwatched"
	DSUnknown   = "unknown"
	DSAbsent    = "absent"
	DSPresent   = "present"
	DSMismatch  = "mismatch" // present, but for no key that signs the zone's keys
)

// DS is what the parent's servers say.
type DS struct {
	State       string    `json:"state"`
	Records     []string  `json:"records,omitempty"`
	Problem     string    `json:"problem,omitempty"`     // why one of the servers gives no answer
	CachedUntil time.Time `json:"cached_until,omitzero"` // when resolvers forget a withdrawn DS and its keys
}

// Published reports whether the parent has a DS, matching or not.
func (d DS) Published() bool { return d.State == DSPresent || d.State == DSMismatch }

// Point is the traffic of one interval.
type Point struct {
	Time     time.Time          `json:"time"`
	Outcomes map[string]float64 `json:"outcomes"` // replies a second
	MedianMS float64            `json:"median_ms"`
	P99MS    float64            `json:"p99_ms"`
}

// LatencyBounds are the upper bounds of a Histogram's buckets.
var LatencyBounds = [...]time.Duration{
	25 * time.Microsecond, 50 * time.Microsecond, 100 * time.Microsecond, 250 * time.Microsecond, 500 * time.Microsecond,
	time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond, 10 * time.Millisecond, 25 * time.Millisecond,
	100 * time.Millisecond, 250 * time.Millisecond, time.Second, 2500 * time.Millisecond,
}

// Histogram counts replies by latency. The last bucket has no bound.
type Histogram struct {
	Counts [len(LatencyBounds) + 1]uint64
	Sum    time.Duration
}

// Quantile interpolates within a bucket. It is 0 for an empty histogram.
func (h *Histogram) Quantile(q float64) time.Duration {
	var total uint64
	for _, n := range h.Counts {
		total += n
	}
	rank, lower := q*float64(total), time.Duration(0)
	for i, upper := range LatencyBounds {
		if n := float64(h.Counts[i]); total == 0 || n > 0 && rank <= n {
			return lower + time.Duration(float64(upper-lower)*rank/max(n, 1))
		}
		rank, lower = rank-float64(h.Counts[i]), upper
	}
	return lower
}

// Milliseconds gives d as the report does.
func Milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }
