package proxy

import (
	"net/netip"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/serve/cache"
	"viewmerge/internal/serve/counters"
	"viewmerge/internal/serve/upstream"
	"viewmerge/internal/sys/loop"
	"viewmerge/internal/sys/udp"
	"viewmerge/internal/zone/store"
	"viewmerge/merge"
)

const (
	batchSize = 128
	// maxFinalBatches bounds the emptying of a socket's queue at shutdown.
	maxFinalBatches = 256
)

// worker answers queries on one goroutine. It reads clients and back ends in the
// same loop, so a query crosses no thread and needs no lock.
type worker struct {
	server *Server
	index  int
	loop   *loop.Loop
	client *upstream.Client
	counts counters.Worker
	deaf   atomic.Bool // it has taken its last query from its sockets

	sockets  []*clientSocket
	idle     []*query
	inFlight int
	hits     int        // of the cache, in this round
	answered []arrivals // the replies of this round, whose latency ends when it does

	logWindow time.Time
	logged    int

	cache     cache.Handle
	ahead     lookahead
	merger    merge.Merger // holds a query only during one call of resolve
	writer    wire.Writer
	responder store.Responder
	reply     []byte
}

type clientSocket struct {
	*udp.Socket
	outbox udp.Outbox
}

// arrivals counts queries that came at one time.
type arrivals struct {
	at    time.Time
	count int
}

// origin is where a query came from, and where its reply goes.
type origin struct {
	client    netip.Addr // behind any balancer
	socket    *clientSocket
	path      udp.Path
	conn      *connection
	transport counters.Transport
	balancer  bool // the query is a balancer's own health check
}

func (o *origin) behindBalancer(client netip.Addr) {
	o.balancer = !client.IsValid()
	if !o.balancer {
		o.client = client
	}
}

func (s *Server) startWorkers() error {
	s.flights = newFlights(len(s.workers))
	for i := range s.workers {
		l, err := s.network.NewLoop(loop.Options{BatchSize: batchSize, MaxSize: wire.MaxUDPSize, Dedicated: s.dedicated, Log: s.log})
		if err != nil {
			return err
		}
		w := &worker{server: s, index: i, loop: l, client: upstream.NewClient(l, s.settings.Load().Limits.QueriesInFlight)}
		s.workers[i] = w
		for len(s.listeners.sockets[i]) > 0 && err == nil {
			socket := &clientSocket{Socket: s.listeners.sockets[i][0]}
			s.listeners.sockets[i] = s.listeners.sockets[i][1:]
			w.sockets = append(w.sockets, socket)
			err = l.Add(socket.Socket, func(datagrams []udp.Datagram, _ error) { w.onDatagrams(socket, datagrams) })
		}
		s.running.Go(func() {
			l.Run(w.flush)
			w.client.Close()
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *worker) onDatagrams(socket *clientSocket, datagrams []udp.Datagram) {
	set := w.server.settings.Load()
	w.loop.Pause = set.BatchPause.Duration
	hashed := w.lookAhead(set, datagrams)
	from := origin{socket: socket}
	for i := range datagrams {
		d := &datagrams[i]
		packet := d.Data
		from.client = d.Peer.Addr()
		from.path = d.Path
		from.balancer = false
		var err error
		if set.ProxyProtocol.From.Contains(from.client) {
			var client netip.Addr
			client, packet, err = parseProxyHeader(packet)
			from.behindBalancer(client)
		}
		switch {
		case err != nil:
			w.counts.Count(counters.DropProxyHeader)
		case d.Cut:
			w.counts.Count(counters.DropOversized)
		case d.Peer.Port() == 0:
			w.counts.Count(counters.DropSourcePort)
		default:
			w.serve(set, packet, &from, hashed[i])
		}
	}
}

// flush ends a round. Finished replies go first; sending to back ends can finish
// more, if a server is unreachable.
func (w *worker) flush() {
	w.flushReplies()
	w.client.Flush()
	w.flushReplies()
	w.counts.InFlight.Store(int64(w.inFlight))
}

func (w *worker) flushReplies() {
	w.counts.Add(counters.CacheHit, w.hits)
	w.hits = 0
	for _, socket := range w.sockets {
		w.flushSocket(socket)
	}
	if len(w.answered) > 0 {
		now := time.Now()
		for _, group := range w.answered {
			w.counts.Observe(now.Sub(group.at), group.count)
		}
		w.answered = w.answered[:0]
	}
}

func (w *worker) flushSocket(socket *clientSocket) {
	if socket.outbox.Len() > 0 {
		failed, _ := w.loop.Batch.Write(socket.Socket, socket.outbox.Take())
		w.counts.Add(counters.DropSendFailed, failed)
	}
}

func (w *worker) noteLatency(arrived time.Time) {
	if last := len(w.answered) - 1; last >= 0 && w.answered[last].at.Equal(arrived) {
		w.answered[last].count++
	} else {
		w.answered = append(w.answered, arrivals{arrived, 1})
	}
}

// stopListening takes the queries that the kernel has queued, and no more.
func (w *worker) stopListening() {
	for _, socket := range w.sockets {
		w.loop.Mute(socket.Socket)
		for range maxFinalBatches {
			datagrams, _ := w.loop.Batch.Read(socket.Socket)
			if len(datagrams) == 0 {
				break
			}
			w.onDatagrams(socket, datagrams)
			w.flush()
		}
	}
	w.flush()
	w.deaf.Store(true)
}
