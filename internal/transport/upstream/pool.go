// Package upstream asks pools of name servers: it picks a server, matches and
// retries queries, falls back to TCP, and checks the servers' health.
package upstream

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/sys/bucket"
	"viewmerge/internal/sys/loop"
)

const (
	ownBatchSize = 4
	ownInFlight  = 256 // bounds the blocking exchanges of a pool
)

// Reasons why an exchange fails.
var (
	ErrTimeout     = errors.New("no reply in time")
	ErrUnreachable = errors.New("unreachable, or nothing listens there")
	ErrUnusable    = errors.New("an error, or not authoritative for the zone")
	ErrOutdated    = errors.New("only a server with an old serial replied")
	ErrThrottled   = errors.New("over max_queries_per_second")
	ErrClosed      = errors.New("the pool is closed")
)

// Options describe a pool.
type Options struct {
	Zone      wire.Name // nil for servers of any zone, whose every reply is taken
	Secure    bool      // the zone must be signed
	Servers   []netip.AddrPort
	Source    netip.Addr
	Timeout   time.Duration
	MaxRate   int  // queries a second to each server; 0 for no limit
	Unchecked bool // no health checks
	// Fill lets a busy loop bring queries to one size. It needs Zone.
	Fill      bool
	Resolvers *Resolvers // set if the servers are recursive; Zone is then nil
	Network   Network    // nil for the system's
	Log       *slog.Logger
}

// Pool is the servers of one view. It is safe for concurrent use.
type Pool struct {
	options Options
	servers []*server
	state   atomic.Pointer[State]
	closed  atomic.Bool

	transferredFrom atomic.Pointer[server] // the last time

	started            time.Time
	nextEarlyCheck     atomic.Int64 // in nanoseconds since started
	vouchedUntil       atomic.Int64 // likewise
	lastRound, resumed time.Time    // of the checks, and of the process after a pause; only for the pool's loop
	pastSerials        []uint32     // the best at each of the last rounds, oldest first; only for the pool's loop

	// Health checks and blocking exchanges run on a loop of the pool's own.
	loop    *loop.Loop
	client  *Client
	slots   chan struct{}
	checked chan struct{} // closed once every server has been checked
	done    chan struct{}
	running sync.WaitGroup
}

type server struct {
	pool    *Pool
	address netip.AddrPort
	bit     uint64
	tls     *tls.Config // nil for plain DNS
	stream  stream

	silent     atomic.Bool // it has not answered since a query timed out
	down       atomic.Bool // it has failed its last check
	noEDNS     atomic.Bool
	unanswered atomic.Uint64 // as in ServerState
	filler     filler
	expiry     expiry

	limitLock sync.Mutex
	limit     bucket.Bucket // for Options.MaxRate

	health // only for the pool's loop
}

// admits counts a query against the server's cap, and reports false past it.
func (s *server) admits(now time.Time) bool {
	if s.pool.options.MaxRate <= 0 {
		return true
	}
	s.limitLock.Lock()
	defer s.limitLock.Unlock()
	return s.limit.Take(now)
}

// NewPool starts a pool.
func NewPool(options Options) (*Pool, error) {
	if len(options.Servers) == 0 || len(options.Servers) > config.MaxServers {
		return nil, errors.New("a pool needs 1 to 64 servers")
	}
	if options.Timeout <= 0 {
		options.Timeout = config.DefaultTimeout
	}
	if options.Log == nil {
		options.Log = slog.New(slog.DiscardHandler)
	}
	if options.Network == nil {
		options.Network = System{}
	}
	inFlight := ownInFlight
	if options.Resolvers != nil {
		inFlight = maxRecursions
	}
	own, err := options.Network.NewLoop(loop.Options{BatchSize: ownBatchSize, MaxSize: wire.MaxUDPSize, Log: options.Log})
	if err != nil {
		return nil, err
	}
	p := &Pool{
		options: options, started: time.Now(), loop: own, client: NewClient(own, inFlight),
		slots: make(chan struct{}, inFlight), checked: make(chan struct{}), done: make(chan struct{}),
	}
	for i, address := range options.Servers {
		s := &server{pool: p, address: address, bit: 1 << i, limit: bucket.Full(options.MaxRate, max(1, options.MaxRate/10))}
		s.stream.server = s
		if options.Resolvers != nil {
			s.tls = options.Resolvers.TLS[address]
		}
		s.ServerState = ServerState{Address: address, Problem: errUnchecked}
		p.servers = append(p.servers, s)
	}
	p.lastRound = p.started
	p.vouch()
	p.publish(true)
	p.running.Go(func() {
		own.Run(p.client.Flush)
		p.client.Close()
	})
	if !options.Unchecked {
		p.running.Go(p.checkPeriodically)
	}
	return p, nil
}

// State is the pool as its last health checks saw it.
func (p *Pool) State() *State { return p.state.Load() }

// Descriptors is how many the pool has open when so many other loops use it.
func (p *Pool) Descriptors(loops int) int {
	const ownSocket, streams = 1, 2
	count := loop.Descriptors + len(p.servers)*(loops+ownSocket+streams)
	if p.isRecursive() {
		count += maxRecursions // each has a socket of its own
	}
	return count
}

// Checked is closed once every server has had its first health check.
func (p *Pool) Checked() <-chan struct{} { return p.checked }

// AwaitRanking returns once it is known which servers lag, so that none of them
// is believed. That takes no longer than one exchange.
func (p *Pool) AwaitRanking(ctx context.Context) {
	if len(p.servers) == 1 || p.options.Unchecked || p.options.Zone == nil {
		return
	}
	select {
	case <-p.checked:
	case <-ctx.Done():
	case <-p.done:
	}
}

// Redial replaces the pool's own sockets and its TCP connections.
func (p *Pool) Redial() {
	p.loop.Post(p.client.Redial)
	for _, s := range p.servers {
		s.stream.redial()
	}
}

// Exchange asks the pool and waits for the whole reply.
func (p *Pool) Exchange(ctx context.Context, name wire.Name, qtype uint16, do bool) ([]byte, error) {
	reply := p.await(ctx, &Exchange{Pool: p, Name: wire.AppendLower(nil, name), Type: qtype, DO: do})
	return reply.Packet, reply.Err
}

// ApexNS asks for the zone's name servers. Like a health check, that is not counted against MaxRate.
func (p *Pool) ApexNS(ctx context.Context) ([]byte, error) {
	reply := p.await(ctx, &Exchange{Pool: p, Name: p.options.Zone, Type: wire.TypeNS, uncapped: true})
	return reply.Packet, reply.Err
}

// await runs x on the pool's own loop. The reply has its own packet, and is not parsed.
func (p *Pool) await(ctx context.Context, x *Exchange) Reply {
	p.AwaitRanking(ctx)
	result := make(chan Reply, 1)
	x.Done = func(reply Reply) {
		<-p.slots
		result <- Reply{Packet: bytes.Clone(reply.Packet), Err: reply.Err, from: reply.from}
	}
	select {
	case p.slots <- struct{}{}:
		p.loop.Post(func() { p.client.Start(x) })
	case <-ctx.Done():
	case <-p.done:
	}
	select {
	case reply := <-result:
		return reply
	case <-ctx.Done():
		return Reply{Err: ctx.Err()}
	case <-p.done:
		return Reply{Err: ErrClosed}
	}
}

// Ask is Exchange with DO set and the reply parsed.
func (p *Pool) Ask(ctx context.Context, name wire.Name, qtype uint16) (*wire.Message, error) {
	packet, err := p.Exchange(ctx, name, qtype, true)
	if err != nil {
		return nil, err
	}
	reply := new(wire.Message)
	return reply, reply.Parse(packet)
}

// Close ends the health checks. Exchanges on other loops may still finish.
func (p *Pool) Close() {
	if p.closed.Swap(true) {
		return
	}
	close(p.done)
	p.loop.Stop()
	p.running.Wait()
	for _, s := range p.servers {
		s.stream.closeIfIdle()
	}
}
