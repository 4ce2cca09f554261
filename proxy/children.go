package proxy

import (
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/counters"
	"viewmerge/internal/transport/upstream"
	"viewmerge/merge"
)

const (
	probeLife = 3 * time.Second
	maxProbes = 1024
)

// probes has a worker's recent replies to the question whether a pool has a child zone. Without
// them, any registrant could have each query for a domain go to the servers.
type probes map[probeKey]probe

type probeKey struct {
	pool *upstream.Pool
	cut  string
}

type probe struct {
	reply []byte
	at    time.Time
}

func (p probes) keep(key probeKey, reply []byte, now time.Time) {
	if len(p) == maxProbes {
		clear(p)
	}
	if len(reply) > wire.MaxUDPSize {
		reply = nil // only a wide referral is so large
	}
	p[key] = probe{append([]byte(nil), reply...), now}
}

// giveFromHost is giveAtOnce for servers that may have a child zone. The child's replies are not
// cached, since nothing shows when it changes.
func (q *query) giveFromHost(m *merge.Merger, request *merge.Request) bool {
	w, pool := q.worker, q.zone.Host(request.Host)
	if known, found := w.probes[probeKey{pool, string(request.Name)}]; found && request.Optional && w.Loop.Now.Sub(known.at) < probeLife {
		m.Give(known.reply)
		return true
	}
	switch {
	case request.Host <= q.hostsFailed, request.Optional && !pool.State().Up:
	case q.transcript.full():
		q.failures[merge.Legacy] = counters.FailTooManyReplies
	case q.admit(merge.Legacy):
		q.request.Generation = 0
		q.probing = request.Optional
		q.ask(pool, request)
		return false
	default:
		w.Counts.Count(counters.DropInFlight)
		q.failures[merge.Legacy] = counters.FailInFlight
	}
	m.Give(nil)
	return true
}

func (q *query) noteHostReply(packet []byte) {
	if q.probing && packet != nil {
		q.worker.probes.keep(probeKey{q.exchange.Pool, string(q.exchange.Name)}, packet, q.worker.Loop.Now)
	}
	if packet == nil {
		q.hostsFailed = q.transcript.last.host
	}
}
