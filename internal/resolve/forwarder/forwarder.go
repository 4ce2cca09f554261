// Package forwarder is the server behind viewmerge resolve: it takes clients'
// queries, and answers them from a validating resolver.
package forwarder

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/address"
	"viewmerge/internal/operate/admin"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/operate/counters"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/resolve/anchor"
	"viewmerge/internal/resolve/resolver"
	"viewmerge/internal/sys/logging"
	"viewmerge/internal/sys/loop"
	"viewmerge/internal/sys/udp"
	"viewmerge/internal/transport/listen"
	"viewmerge/internal/transport/upstream"
)

// Options describe a server.
type Options struct {
	Listen    []netip.AddrPort
	Sockets   []*os.File       // replace Listen; Start closes them
	Admin     []netip.AddrPort // none or one
	Allow     address.Networks // besides loopback
	Upstreams resolver.Upstreams
	Trust     anchor.Source
	CacheSize int  // in octets
	Dedicated bool // as for a proxy
	Log       *slog.Logger
}

// Server is a running resolver. Its methods are safe for concurrent use.
type Server struct {
	options  Options
	log      *slog.Logger
	started  time.Time
	front    listen.Front
	pool     *upstream.Pool
	resolver *resolver.Resolver
	replies  *counters.Zone

	waiting    atomic.Int64 // queries that the cache could not answer
	maxWaiting int64

	reloading sync.Mutex
	reloads   atomic.Pointer[status.Reloads]
	draining  atomic.Bool

	aborted context.Context // ends when shutdown will wait no longer
	abort   context.CancelFunc
	running sync.WaitGroup
}

// Start serves until Shutdown.
func Start(options Options) (*Server, error) {
	defer func() {
		for _, file := range options.Sockets {
			_ = file.Close() // the listeners hold duplicates
		}
	}()
	workers := runtime.GOMAXPROCS(0)
	s := &Server{options: options, log: logging.Limited(options.Log), started: time.Now(), replies: counters.NewZone(workers)}
	s.reloads.Store(new(status.Reloads))
	watcher, trust, err := options.Trust.Watch()
	if err != nil {
		return nil, err
	}
	plan := listen.Plan{
		DNS: listen.Addresses{Setting: "--listen", List: options.Listen}, Admin: listen.Addresses{Setting: "--admin", List: options.Admin},
		Inherited: options.Sockets, Workers: workers,
	}
	if err := s.front.Open(plan); err != nil {
		return nil, err
	}
	s.aborted, s.abort = context.WithCancel(context.Background())
	if err := s.serve(trust); err != nil {
		s.stop()
		return nil, err
	}
	s.running.Go(func() { s.watchAnchors(watcher) })
	s.announce(trust)
	return s, nil
}

func (s *Server) serve(trust *anchor.Set) (err error) {
	if err := s.checkListeners(); err != nil {
		return err
	}
	s.pool, err = s.options.Upstreams.Open(trust.Anchors()[0].Name, s.log)
	if err != nil {
		return err
	}
	s.resolver, err = resolver.New(resolver.Options{Ask: s.pool.Recurse, Trust: trust, CacheSize: s.options.CacheSize, Now: time.Now, Log: s.log})
	if err != nil {
		return err
	}
	dedicated := s.options.Dedicated && udp.CanDedicate
	limits := config.DefaultLimits()
	s.maxWaiting = int64(limits.QueriesInFlight)
	s.front.Configure(listen.Settings{Limits: limits, BatchPause: config.DefaultBatchPause, Descriptors: s.pool.Descriptors(0)}, s.log)
	if err := s.front.Start(listen.Options{NewLoop: loop.New, NewHandler: s.newWorker, Dedicated: dedicated, Log: s.log}); err != nil {
		return err
	}
	if s.front.Admin != nil {
		s.running.Go(func() { admin.Serve(s.aborted, s.front.Admin, nil, s.report, s.log) })
	}
	return nil
}

func (s *Server) checkListeners() error {
	if s.front.ServesTLS() {
		return errors.New("a socket named tls was passed, but the resolver serves only UDP and TCP")
	}
	for _, server := range s.options.Upstreams.Servers {
		isOwn := slices.ContainsFunc(s.front.Addresses, func(own netip.AddrPort) bool {
			coversIt := own.Addr().IsUnspecified() && own.Addr().Is4() == server.Address.Addr().Is4() && server.Address.Addr().IsLoopback()
			return own == server.Address || coversIt && own.Port() == server.Address.Port()
		})
		if isOwn {
			return fmt.Errorf("--upstream: %s is this server's own address; name a recursive resolver", server.Address)
		}
	}
	return nil
}

func (s *Server) announce(trust *anchor.Set) {
	for _, point := range trust.Anchors() {
		s.log.Info("trusting", "zone", point.Name.String(), "anchors", len(point.Records))
	}
	for _, point := range trust.Insecure() {
		if point.Holds(s.started) {
			s.log.Warn("not validating", "name", point.Name.String())
		}
	}
	isPublic := slices.ContainsFunc(s.front.Addresses, func(a netip.AddrPort) bool { return !a.Addr().IsLoopback() })
	if isPublic && s.options.Allow == nil {
		s.log.Warn("only loopback clients are served; --allow lists other networks")
	}
	listen.WarnOfAbsent(s.log, s.ownAddresses())
	s.front.Announce(s.log, s.started, trust.Anchors()[0].Name)
}

// Shutdown stops taking queries, and finishes those in flight for up to five seconds.
func (s *Server) Shutdown(ctx context.Context) {
	if s.draining.Swap(true) {
		return
	}
	s.log.InfoContext(ctx, "shutting down")
	s.front.Finish(ctx)
	s.stop()
}

func (s *Server) stop() {
	s.abort()
	s.front.Stop()
	s.running.Wait()
	if s.pool != nil {
		s.pool.Close()
	}
}
