package listen

import (
	"net/netip"
	"sync/atomic"
	"time"

	"viewmerge/internal/operate/counters"
	"viewmerge/internal/sys/loop"
	"viewmerge/internal/sys/udp"
)

const (
	// BatchSize is how many datagrams a worker reads at a time.
	BatchSize = 128
	// NoBatch is the place of a query that came over a stream.
	NoBatch = -1
	// maxFinalBatches bounds the emptying of a socket's queue at shutdown.
	maxFinalBatches = 256
)

// Handler answers the queries of one worker, on that worker's goroutine.
type Handler interface {
	// Preview sees each batch before it is served.
	Preview(datagrams []udp.Datagram)
	// Serve must end the query, now or later, with the worker's Reply or Drop. Its
	// arguments are good only during the call. place is the query's in its batch.
	Serve(packet []byte, from *Origin, place int)
	// Flush ends a round of the loop. It may finish more queries.
	Flush()
	// Close is called once the loop has stopped.
	Close()
}

// Worker is one goroutine that takes queries and sends replies.
type Worker struct {
	Index  int
	Loop   *loop.Loop
	Counts counters.Worker
	// The handler counts these, and each round adds them to Counts.
	InFlight, CacheHits int

	front    *Front
	handler  Handler
	deaf     atomic.Bool
	sockets  []*clientSocket
	answered []arrivals // the replies of this round, whose latency ends when it does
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

// Origin is where a query came from, and where its reply goes.
type Origin struct {
	Client    netip.Addr  // behind any balancer
	Conn      *Connection // nil over UDP
	Transport counters.Transport
	Balancer  bool // the query is a balancer's own health check

	socket *clientSocket
	path   udp.Path
}

func (o *Origin) behindBalancer(client netip.Addr) {
	o.Balancer = !client.IsValid()
	if !o.Balancer {
		o.Client = client
	}
}

// Deaf reports whether the worker has taken its last query from its sockets.
func (w *Worker) Deaf() bool { return w.deaf.Load() }

// Reply sends packet, and keeps no reference to it.
func (w *Worker) Reply(to *Origin, packet []byte, arrived time.Time) {
	w.noteLatency(arrived)
	if to.Conn != nil {
		to.Conn.send(packet)
		return
	}
	to.socket.outbox.Add(packet, &to.path)
	if to.socket.outbox.Len() >= BatchSize {
		w.flushSocket(to.socket)
	}
}

// Drop ends a query without a reply.
func (w *Worker) Drop(from *Origin, why counters.Event) {
	w.Counts.Count(why)
	if from.Conn != nil {
		from.Conn.SkipReply()
	}
}

// adopt takes s over, even if it fails.
func (w *Worker) adopt(s *udp.Socket) error {
	socket := &clientSocket{Socket: s}
	w.sockets = append(w.sockets, socket)
	from := &Origin{socket: socket}
	return w.Loop.Add(s, func(datagrams []udp.Datagram, _ error) { w.onDatagrams(from, datagrams) })
}

// onDatagrams reuses from, which names the socket.
func (w *Worker) onDatagrams(from *Origin, datagrams []udp.Datagram) {
	set := w.front.settings.Load()
	w.Loop.Pause = set.BatchPause
	w.handler.Preview(datagrams)
	for i := range datagrams {
		d := &datagrams[i]
		packet := d.Data
		from.Client = d.Peer.Addr()
		from.path = d.Path
		from.Balancer = false
		var err error
		if set.Balancers.Contains(from.Client) {
			var client netip.Addr
			client, packet, err = ParseProxyHeader(packet)
			from.behindBalancer(client)
		}
		switch {
		case err != nil:
			w.Counts.Count(counters.DropProxyHeader)
		case d.Cut:
			w.Counts.Count(counters.DropOversized)
		case d.Peer.Port() == 0:
			w.Counts.Count(counters.DropSourcePort)
		default:
			w.handler.Serve(packet, from, i)
		}
	}
}

// flush ends a round. Finished replies go first, so that they wait for nothing else.
func (w *Worker) flush() {
	w.flushReplies()
	w.handler.Flush()
	w.flushReplies()
	w.Counts.InFlight.Store(int64(w.InFlight))
}

func (w *Worker) flushReplies() {
	w.Counts.Add(counters.CacheHit, w.CacheHits)
	w.CacheHits = 0
	for _, socket := range w.sockets {
		w.flushSocket(socket)
	}
	if len(w.answered) > 0 {
		now := time.Now()
		for _, group := range w.answered {
			w.Counts.Observe(now.Sub(group.at), group.count)
		}
		w.answered = w.answered[:0]
	}
}

func (w *Worker) flushSocket(socket *clientSocket) {
	if socket.outbox.Len() > 0 {
		failed, _ := w.Loop.Batch.Write(socket.Socket, socket.outbox.Take())
		w.Counts.Add(counters.DropSendFailed, failed)
	}
}

func (w *Worker) noteLatency(arrived time.Time) {
	if last := len(w.answered) - 1; last >= 0 && w.answered[last].at.Equal(arrived) {
		w.answered[last].count++
	} else {
		w.answered = append(w.answered, arrivals{arrived, 1})
	}
}

// stopListening takes the queries that the kernel has queued, and no more.
func (w *Worker) stopListening() {
	for _, socket := range w.sockets {
		w.Loop.Mute(socket.Socket)
		for range maxFinalBatches {
			datagrams, _ := w.Loop.Batch.Read(socket.Socket)
			if len(datagrams) == 0 {
				break
			}
			w.onDatagrams(&Origin{socket: socket}, datagrams)
			w.flush()
		}
	}
	w.flush()
	w.deaf.Store(true)
}
