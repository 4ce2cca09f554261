package proxy

import (
	"time"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/serve/cache"
	"viewmerge/internal/sys/udp"
	"viewmerge/internal/transport/listen"
	"viewmerge/internal/transport/upstream"
	"viewmerge/internal/zone/store"
	"viewmerge/merge"
)

// worker answers queries on one goroutine. It reads clients and back ends in the
// same loop, so a query crosses no thread and needs no lock.
type worker struct {
	*listen.Worker
	server *Server
	client *upstream.Client
	idle   []*query
	probes probes

	logWindow time.Time
	logged    int

	cache     cache.Handle
	ahead     lookahead
	merger    merge.Merger // holds a query only during one call of resolve
	writer    wire.Writer
	responder store.Responder
	reply     []byte
}

func (s *Server) newWorker(listening *listen.Worker) listen.Handler {
	client := upstream.NewClient(listening.Loop, s.settings.Load().Limits.QueriesInFlight)
	w := &worker{Worker: listening, server: s, client: client, probes: probes{}}
	s.workers[w.Index] = w
	return w
}

// Preview implements listen.Handler.
func (w *worker) Preview(datagrams []udp.Datagram) { w.lookAhead(w.server.settings.Load(), datagrams) }

// Serve implements listen.Handler.
func (w *worker) Serve(packet []byte, from *listen.Origin, place int) {
	var hashed *denial.Memo
	if place != listen.NoBatch {
		hashed = w.ahead.hashed[place]
	}
	w.serve(w.server.settings.Load(), packet, from, hashed)
}

// Flush sends to the back ends. That can finish queries, if a server is unreachable.
func (w *worker) Flush() { w.client.Flush() }

// Close implements listen.Handler.
func (w *worker) Close() { w.client.Close() }
