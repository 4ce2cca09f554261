// Package counters counts what a proxy or a resolver does. Each worker has counters of its
// own, and every label comes from a fixed list.
package counters

import (
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
	"viewmerge/merge"
)

// Transport is how a query came.
type Transport uint8

// The transports.
const (
	UDP Transport = iota
	TCP
	TLS
)

var transportNames = [...]string{"udp", "tcp", "tls"}

// Outcome is a merge.Outcome, or one of the server's own.
type Outcome uint8

// The outcomes of queries that were not merged.
const (
	Local    Outcome = mergeOutcomes + iota // refused or malformed, or only a cookie
	Transfer                                // relayed as it is
	// The rest are a resolver's.
	Secure
	Insecure
	Bogus
	Unresolved
	outcomeCount

	mergeOutcomes = 18 // at most
)

var ownOutcomeNames = [...]string{"local", "transfer", "secure", "insecure", "bogus", "unresolved"}

func (o Outcome) String() string {
	if o >= Local {
		return ownOutcomeNames[o-Local]
	}
	return merge.Outcome(o).String()
}

// Event is something that a limit or a fault caused.
type Event uint8

// The events. Each loses a packet, a query or a connection.
const (
	DropNotQuery Event = iota
	DropOversized
	DropSourcePort
	DropProxyHeader
	DropSendFailed
	DropRateLimited
	DropInFlight
	DropBackendRate
	DropTransfers
	DropTCPEvicted
	DropTCPTimeout
	DropTCPUnread
	DropPanic
	dropCount

	Slipped
	WouldLimit
	CacheHit
	CacheMiss
	CacheStale
	CacheShared
	eventCount
)

var dropNames = [dropCount]string{
	"not_a_query", "oversized", "source_port_zero", "proxy_header", "send_failed", "rate_limited", "in_flight_limit",
	"backend_rate_limit", "transfer_limit", "tcp_evicted", "tcp_timeout", "tcp_unread", "panic",
}

// Rcodes 0 to 6 are counted by value, then BADVERS, then any other.
const (
	badVersSlot = 7 + iota
	otherRcodeSlot
	rcodeSlots
)

const conflictCount = merge.ConflictNoProof + 1

// Worker holds one goroutine's counters. Others may add to them now and then.
type Worker struct {
	InFlight atomic.Int64
	events   [eventCount]atomic.Uint64
	latency  [len(status.LatencyBounds) + 1]atomic.Uint64
	spent    atomic.Int64
}

// Count notes an event.
func (w *Worker) Count(e Event) { w.events[e].Add(1) }

// Add notes n events.
func (w *Worker) Add(e Event, n int) { w.events[e].Add(uint64(n)) }

// Observe notes that n replies each took d.
func (w *Worker) Observe(d time.Duration, n int) {
	i := 0
	for i < len(status.LatencyBounds) && d > status.LatencyBounds[i] {
		i++
	}
	w.latency[i].Add(uint64(n))
	w.spent.Add(int64(d) * int64(n))
}

// AddTo adds the worker's counts to a report.
func (w *Worker) AddTo(r *status.Report) {
	for e, name := range dropNames {
		r.Drops[name] += w.events[e].Load()
	}
	r.RateLimited["dropped"] += w.events[DropRateLimited].Load()
	r.RateLimited["slipped"] += w.events[Slipped].Load()
	r.RateLimited["logged"] += w.events[WouldLimit].Load()
	r.Cache.Hits += w.events[CacheHit].Load()
	r.Cache.Misses += w.events[CacheMiss].Load()
	r.Cache.Stale += w.events[CacheStale].Load()
	r.Cache.Shared += w.events[CacheShared].Load()
	for i := range w.latency {
		r.Latency.Counts[i] += w.latency[i].Load()
	}
	r.Latency.Sum += time.Duration(w.spent.Load())
	r.InFlight += int(w.InFlight.Load())
}

// Zone holds one zone's counters, and outlives reloads.
type Zone struct {
	workers   []atomic.Pointer[replyCounts] // made on first use
	conflicts [conflictCount]atomic.Uint64
	servfails [2][failureCount]atomic.Uint64 // by merge.View
}

type replyCounts [len(transportNames)][outcomeCount][rcodeSlots]atomic.Uint64

// NewZone makes counters for a number of workers.
func NewZone(workers int) *Zone { return &Zone{workers: make([]atomic.Pointer[replyCounts], workers)} }

// Reply counts one reply. Only the worker itself may call it.
func (z *Zone) Reply(worker int, t Transport, o Outcome, rcode wire.Rcode) {
	counts := z.workers[worker].Load()
	if counts == nil {
		counts = new(replyCounts)
		z.workers[worker].Store(counts)
	}
	slot := int(rcode)
	if rcode == wire.BadVers {
		slot = badVersSlot
	} else if rcode >= badVersSlot {
		slot = otherRcodeSlot
	}
	counts[t][o][slot].Add(1)
}

// Conflict counts one conflict.
func (z *Zone) Conflict(c merge.Conflict) { z.conflicts[c].Add(1) }

// Replies sums the workers' counts that are not zero.
func (z *Zone) Replies() map[status.ReplyKind]uint64 {
	sums := map[status.ReplyKind]uint64{}
	for i := range z.workers {
		counts := z.workers[i].Load()
		for t := 0; counts != nil && t < len(counts); t++ {
			for o := range counts[t] {
				for slot := range counts[t][o] {
					if n := counts[t][o][slot].Load(); n > 0 {
						sums[status.ReplyKind{Transport: transportNames[t], Outcome: Outcome(o).String(), Rcode: rcodeName(slot)}] += n
					}
				}
			}
		}
	}
	return sums
}

func rcodeName(slot int) string {
	switch slot {
	case badVersSlot:
		return wire.BadVers.String()
	case otherRcodeSlot:
		return "other"
	}
	return wire.Rcode(slot).String()
}

// Conflicts gives the count of every kind.
func (z *Zone) Conflicts() map[string]uint64 {
	counts := map[string]uint64{}
	for c := merge.NoConflict + 1; c < conflictCount; c++ {
		counts[c.String()] = z.conflicts[c].Load()
	}
	return counts
}
