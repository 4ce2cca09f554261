// Package proxy is the viewmerge server: it listens, finds each query's zone,
// drives a merge over the zone's views, and keeps every resource bounded.
package proxy

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"viewmerge/internal/operate/admin"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/operate/control"
	"viewmerge/internal/operate/counters"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/serve/route"
	"viewmerge/internal/sys/logging"
	"viewmerge/internal/sys/udp"
	"viewmerge/internal/transport/listen"
	"viewmerge/internal/transport/upstream"
	"viewmerge/internal/views/backend"
)

// Options are what an embedding program may add to the configuration file.
type Options struct {
	// Logger replaces the one that the [log] table describes.
	Logger *slog.Logger
	// Sockets replace the listen and tls.listen addresses, as under systemd's
	// socket activation. A stream socket whose name is "tls" serves DNS over TLS.
	// Start closes the files.
	Sockets []*os.File
	// Dedicated says that the process runs this one server and little else. Start
	// then raises GOMAXPROCS by the number of workers, for good, so that they can
	// wait in the kernel. That saves much CPU on Linux, and batch_pause needs it.
	Dedicated bool
}

// Server is a running proxy. Its methods are safe for concurrent use.
type Server struct {
	log      *slog.Logger
	logLevel slog.LevelVar
	started  time.Time
	settings atomic.Pointer[settings]

	network   upstream.Network
	front     listen.Front
	workers   []*worker
	dedicated bool
	flights   flights
	relays    atomic.Int64
	unrouted  *counters.Zone // counts the queries that belong to no zone

	lifecycle sync.Mutex // one reload or shutdown at a time
	reloads   atomic.Pointer[status.Reloads]
	draining  atomic.Bool

	aborted context.Context // ends when shutdown will wait no longer
	abort   context.CancelFunc
	running sync.WaitGroup
}

// Check validates a configuration file and loads the files that it names. It
// binds no socket and asks no server.
func Check(configPath string) error {
	c, err := config.Load(configPath)
	if err != nil {
		return err
	}
	if len(c.Listen) == 0 {
		return fmt.Errorf("%s: %w", configPath, errNoListen)
	}
	if _, err := loadCertificate(c); err != nil {
		return err
	}
	table, err := route.Open(c, nil, backend.Host{Log: slog.New(slog.DiscardHandler), Offline: true})
	if err != nil {
		return err
	}
	defer table.CloseAllBut(nil)
	for view := range table.Views() {
		if view.Copy() != nil && view.Copy().FirstRefusal() != nil {
			return fmt.Errorf("%s: a start would hold %s: %w", configPath, view.Status()[0].Name, view.Copy().FirstRefusal())
		}
	}
	return nil
}

// Start reads a configuration file and serves until [Server.Shutdown].
func Start(configPath string, options Options) (*Server, error) {
	defer func() {
		for _, file := range options.Sockets {
			_ = file.Close() // the listeners hold duplicates
		}
	}()
	open := func(s *Server, first *settings) error { return s.openListeners(first, options.Sockets) }
	s, err := start(configPath, options, upstream.System{}, open)
	if err != nil {
		return nil, err
	}
	stopApprovals := control.ServeApprovals(control.Of(configPath, s.settings.Load().StateDir), s.holders, s.log)
	s.running.Go(func() {
		<-s.aborted.Done()
		stopApprovals()
	})
	return s, nil
}

// start is Start on any network. open fills the server's listeners.
func start(configPath string, options Options, network upstream.Network, open func(*Server, *settings) error) (*Server, error) {
	c, err := config.Load(configPath)
	if err != nil {
		return nil, err
	}
	s := &Server{started: time.Now(), log: options.Logger, network: network, dedicated: options.Dedicated && udp.CanDedicate}
	s.logLevel.Set(c.Log.Level.Level)
	if s.log == nil {
		s.log = logging.New(os.Stderr, c.Log.Format, &s.logLevel)
	}
	s.log = logging.Limited(s.log)
	s.reloads.Store(new(status.Reloads))
	s.workers = make([]*worker, cmp.Or(c.Workers, runtime.GOMAXPROCS(0)))
	s.unrouted = counters.NewZone(len(s.workers))

	first, err := s.prepare(c, new(settings))
	if err != nil {
		return nil, err
	}
	if err := open(s, first); err != nil {
		first.table.CloseAllBut(nil)
		return nil, err
	}
	s.activate(first)
	s.aborted, s.abort = context.WithCancel(context.Background())
	if err := s.serve(); err != nil {
		s.stop()
		return nil, err
	}
	s.announce(first)
	return s, nil
}

func (s *Server) serve() error {
	s.flights = newFlights(len(s.workers))
	options := listen.Options{NewLoop: s.network.NewLoop, NewHandler: s.newWorker, Dedicated: s.dedicated, TLS: s.newTLSConfig(), Log: s.log}
	options.Busy = func() bool { return s.relays.Load() > 0 }
	if err := s.front.Start(options); err != nil {
		return err
	}
	if s.front.Admin != nil {
		s.running.Go(func() { admin.Serve(s.aborted, s.front.Admin, s.settings.Load().Admin.Hosts, s.report, s.log) })
	}
	return nil
}

// Addresses lists where DNS is served over UDP and TCP. A port of 0 in the
// configuration shows as the port that was chosen.
func (s *Server) Addresses() []netip.AddrPort { return slices.Clone(s.front.Addresses) }

// Shutdown reports the server as not ready, serves on for drain_delay, stops
// taking queries, and finishes those in flight for up to five seconds. If ctx
// ends first, it stops at once and returns ctx's error.
func (s *Server) Shutdown(ctx context.Context) error {
	s.lifecycle.Lock()
	defer s.lifecycle.Unlock()
	if s.draining.Swap(true) {
		return nil
	}
	delay := s.settings.Load().DrainDelay.Duration
	s.log.InfoContext(ctx, "shutting down", "drain_delay", delay)
	select {
	case <-time.After(delay):
	case <-ctx.Done():
	}
	s.front.Finish(ctx)
	s.stop()
	return ctx.Err()
}

func (s *Server) stop() {
	s.abort()
	s.front.Stop()
	s.running.Wait()
	s.settings.Load().retire(new(settings))
}
