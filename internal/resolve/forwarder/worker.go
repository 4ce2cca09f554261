package forwarder

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/counters"
	"viewmerge/internal/resolve/resolver"
	"viewmerge/internal/sys/logging"
	"viewmerge/internal/sys/udp"
	"viewmerge/internal/transport/listen"
)

// worker answers from the cache on its own goroutine. Each miss gets another.
type worker struct {
	*listen.Worker
	server *Server
	cache  *resolver.Reader
	query  query

	writer  wire.Writer
	options []byte
	packet  []byte
}

// query is one client's question.
type query struct {
	wire.Query
	from    listen.Origin
	arrived time.Time
}

func (s *Server) newWorker(listening *listen.Worker) listen.Handler {
	return &worker{Worker: listening, server: s, cache: s.resolver.NewReader()}
}

// Preview implements listen.Handler.
func (*worker) Preview([]udp.Datagram) {}

// Flush implements listen.Handler.
func (*worker) Flush() {}

// Close implements listen.Handler.
func (*worker) Close() {}

// Serve is the path of a query.
func (w *worker) Serve(packet []byte, from *listen.Origin, _ int) {
	q := &w.query
	q.from = *from
	q.arrived = w.Loop.Now
	defer w.survivePanic(q)
	err := q.Parse(packet)
	switch {
	case errors.Is(err, wire.ErrNotQuery):
		w.Drop(from, counters.DropNotQuery)
	case !from.Client.IsLoopback() && !w.server.options.Allow.Contains(from.Client):
		w.refuse(q, wire.EDEProhibited, "") // no text, so that a forged source gets little
	case q.Opcode() != wire.OpcodeQuery:
		w.replyEmpty(q, wire.NotImp)
	case err != nil:
		w.replyEmpty(q, wire.FormErr)
	case q.Version > 0:
		w.replyEmpty(q, wire.BadVers)
	case q.Name == nil, q.Type == wire.TypeOPT, q.Type == wire.TypeTSIG:
		w.replyEmpty(q, wire.FormErr)
	case q.Class != wire.ClassIN:
		w.refuse(q, wire.EDENotSupported, "only class IN is resolved")
	case q.TSIG, q.Type == wire.TypeAXFR, q.Type == wire.TypeIXFR:
		w.refuse(q, wire.EDENotSupported, "a resolver serves neither transfers nor TSIG")
	case wire.IsMetaType(q.Type) && q.Type != wire.TypeANY:
		w.replyEmpty(q, wire.NotImp)
	default:
		w.answer(q)
	}
}

func (w *worker) answer(q *query) {
	if result := w.cache.Cached(q.Name, q.Type, q.arrived); result != nil {
		w.CacheHits++
		w.replyWith(q, result)
		return
	}
	w.Counts.Count(counters.CacheMiss)
	s := w.server
	waiting := s.waiting.Add(1)
	if waiting > s.maxWaiting {
		s.waiting.Add(-1)
		w.Counts.Count(counters.DropInFlight)
		w.replyWith(q, unresolved("too many queries wait for the upstream"))
		return
	}
	kept := *q
	kept.Name = bytes.Clone(q.Name)
	kept.Cookie = nil // it points into the packet, and is not used
	w.InFlight++
	s.running.Go(func() { w.resolve(&kept) })
}

// resolve runs on a goroutine of its own, and hands the result to the worker.
func (w *worker) resolve(q *query) {
	s := w.server
	result := unresolved("internal error")
	logging.Survive(s.log, func() {
		resolved, joined := s.resolver.Resolve(s.aborted, q.Name, q.Type)
		result = &resolved
		if joined {
			w.Counts.Count(counters.CacheShared)
		}
	})
	w.Loop.Post(func() {
		defer w.survivePanic(q)
		s.waiting.Add(-1)
		w.InFlight--
		w.replyWith(q, result)
	})
}

func unresolved(reason string) *resolver.Result {
	return &resolver.Result{Status: resolver.Unresolved, Rcode: wire.ServFail, Reason: reason}
}

// survivePanic is deferred wherever a worker enters a query's code.
func (w *worker) survivePanic(q *query) {
	if cause := recover(); cause != nil {
		logging.Panic(w.server.log, fmt.Sprint(cause))
		w.writer = wire.Writer{}
		w.Drop(&q.from, counters.DropPanic)
	}
}
