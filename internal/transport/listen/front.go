// Package listen is a server's side toward its clients: the UDP sockets with a
// worker on each, TCP and TLS connections and their limits, and the PROXY protocol.
// It moves packets, and leaves their meaning to a Handler.
package listen

import (
	"context"
	"crypto/tls"
	"log/slog"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/address"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/sys/loop"
	"viewmerge/internal/sys/socket"
)

const (
	// finishTimeout bounds the wait for what is in flight at shutdown.
	finishTimeout = 5 * time.Second
	finishPoll    = 5 * time.Millisecond
	// baseDescriptors are for the admin listener's clients, files and the runtime.
	baseDescriptors = 128
	minConnections  = 16
)

// Settings are what may change while clients are served.
type Settings struct {
	Limits     config.Limits
	Balancers  address.Networks // they put a PROXY header first
	BatchPause time.Duration
	// Descriptors is how many the server needs for other ends than clients' connections.
	Descriptors int
}

// Options are what a Front starts with.
type Options struct {
	NewLoop    func(loop.Options) (*loop.Loop, error)
	NewHandler func(*Worker) Handler
	Dedicated  bool        // as for a loop; Start raises GOMAXPROCS for it
	TLS        *tls.Config // for the TLS listeners, if there are any
	Busy       func() bool // reports queries that the workers do not count as in flight; may be nil
	Log        *slog.Logger
}

// Front serves the clients of one process. Open its listeners, then call Configure and Start.
type Front struct {
	Listeners

	options     Options
	settings    atomic.Pointer[Settings]
	workers     []*Worker
	connections connections
	running     sync.WaitGroup
}

// Configure takes effect with the next batch or connection.
func (f *Front) Configure(settings Settings, log *slog.Logger) {
	wanted, limit := settings.Limits.TCPConnections, socket.DescriptorLimit()
	needed := baseDescriptors + len(f.Streams) + len(f.sockets)*(len(f.Addresses)+loop.Descriptors) + settings.Descriptors
	if room := max(limit-needed, minConnections); room < wanted {
		log.Warn("too few descriptors, so fewer TCP clients are served; raise LimitNOFILE", "limit", limit, "needed", needed+wanted, "tcp_connections", room)
		settings.Limits.TCPConnections = room
	}
	f.settings.Store(&settings)
}

// Start takes queries until Stop, which must be called after an error too.
func (f *Front) Start(options Options) error {
	f.options = options
	if options.Dedicated {
		runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + len(f.sockets)) // a worker that waits in the kernel keeps its place
	}
	for i := range f.sockets {
		if err := f.startWorker(i); err != nil {
			return err
		}
	}
	for _, l := range f.Streams {
		f.running.Go(func() { f.accept(l) })
	}
	return nil
}

func (f *Front) startWorker(index int) error {
	o := &f.options
	l, err := o.NewLoop(loop.Options{BatchSize: BatchSize, MaxSize: wire.MaxUDPSize, Dedicated: o.Dedicated, Log: o.Log})
	if err != nil {
		return err
	}
	w := &Worker{Index: index, Loop: l, front: f}
	w.handler = o.NewHandler(w)
	f.workers = append(f.workers, w)
	for len(f.sockets[index]) > 0 && err == nil {
		err = w.adopt(f.sockets[index][0])
		f.sockets[index] = f.sockets[index][1:]
	}
	f.running.Go(func() {
		l.Run(w.flush)
		w.handler.Close()
	})
	return err
}

// AddTo adds what the workers have counted to a report.
func (f *Front) AddTo(r *status.Report) {
	r.TCPConnections = f.connections.count()
	r.Drops = map[string]uint64{}
	r.RateLimited = map[string]uint64{}
	for _, w := range f.workers {
		w.Counts.AddTo(r)
	}
}

// Finish stops taking queries, and waits up to five seconds for those in flight.
func (f *Front) Finish(ctx context.Context) {
	f.closeStreams()
	f.connections.stopReading()
	for _, w := range f.workers {
		w.Loop.Post(w.stopListening)
	}
	deadline := time.Now().Add(finishTimeout)
	for f.busy() && ctx.Err() == nil && time.Now().Before(deadline) {
		time.Sleep(finishPoll)
	}
}

func (f *Front) busy() bool {
	return f.connections.count() > 0 || f.options.Busy != nil && f.options.Busy() ||
		slices.ContainsFunc(f.workers, func(w *Worker) bool { return !w.Deaf() || w.Counts.InFlight.Load() > 0 })
}

// Stop closes every socket, and returns once the workers have ended.
func (f *Front) Stop() {
	f.Close()
	f.connections.closeAll()
	for _, w := range f.workers {
		w.Loop.Stop()
	}
	f.running.Wait()
}
