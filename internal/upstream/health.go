package upstream

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"viewmerge/internal/dnssec"
	"viewmerge/internal/wire"
)

const (
	checkEvery = time.Second
	// A server that misses a check while it answers other queries is only busy.
	maxMissedChecks = 3
	// A dead server's serial keeps its lagging peers out of the cache this long.
	serialMemory = 5 * time.Minute
	// Servers within twice the best latency, plus this, share the load.
	latencySlack = 2 * time.Millisecond
)

var (
	errUnchecked = errors.New("not checked yet")
	errNoSOA     = errors.New("no authoritative SOA for the zone")
	errUnsigned  = errors.New("the SOA has no RRSIG")

	generations atomic.Uint64
)

// State is immutable.
type State struct {
	// Generation changes whenever what the pool said before may be out of date.
	// No two pools share one.
	Generation uint64
	Up         bool // some server is healthy
	Current    bool // and has the newest serial
	Serial     uint32
	Servers    []ServerState

	order              []*server // best first
	preferred, current int       // how many of order are fast and current, or current
}

// ServerState is one server's last health check.
type ServerState struct {
	Address netip.AddrPort
	Problem error // nil if it is healthy
	Serial  uint32
	Latency time.Duration
	Expires time.Time // when the SOA's signature does
}

type health struct {
	ServerState
	seen     time.Time // when it last gave a serial
	checking bool
	checked  bool
	missed   int
	current  bool
}

// Invalidate starts a new generation at once, and checks the servers.
func (p *Pool) Invalidate() {
	for {
		old := p.state.Load()
		next := *old
		if next.Generation = generations.Add(1); p.state.CompareAndSwap(old, &next) {
			break
		}
	}
	p.loop.Post(p.checkAll)
}

func (p *Pool) checkPeriodically() {
	ticker := time.NewTicker(checkEvery)
	defer ticker.Stop()
	for p.loop.Post(p.checkAll) {
		select {
		case <-ticker.C:
		case <-p.done:
		}
	}
}

func (p *Pool) checkAll() {
	for _, s := range p.servers {
		if p.probeFiller(s); s.checking {
			continue
		}
		s.checking = true
		x := &Exchange{Pool: p, Name: p.options.Zone, Type: wire.TypeSOA, DO: p.options.Secure, only: s}
		if x.Name == nil {
			x.Name = wire.Name{0}
		}
		started := time.Now()
		x.Done = func(reply Reply) { p.onCheck(s, reply, time.Since(started)) }
		p.client.Start(x)
	}
}

func (p *Pool) onCheck(s *server, reply Reply, latency time.Duration) {
	s.checking = false
	if s.missed++; errors.Is(reply.Err, ErrTimeout) && s.checked && !s.silent.Load() && s.missed < maxMissedChecks {
		return
	}
	before, first := s.ServerState, !s.checked
	s.missed, s.checked, s.Problem = 0, true, reply.Err
	if reply.Err == nil {
		s.noEDNS.Store(reply.withoutEDNS)
		if s.Latency == 0 {
			s.Latency = latency
		}
		s.Latency += (latency - s.Latency) / 4
		if p.options.Zone != nil {
			s.Problem = s.readSOA(&reply.Parsed.Message, p.loop.Now)
		}
	}
	switch log := p.options.Log; {
	case s.Problem != nil && (first || before.Problem == nil):
		log.Warn("server is down", "server", s.address, "cause", s.Problem)
	case s.Problem == nil && before.Problem != nil && !first:
		log.Info("server is up", "server", s.address, "serial", s.Serial)
	}
	// What it said since its last check may be in the cache.
	wentWrong := s.Problem != nil && !errors.Is(s.Problem, ErrTimeout) && !errors.Is(s.Problem, ErrUnreachable)
	p.publish(s.current && (s.Serial != before.Serial || wentWrong && len(p.servers) > 1))
	if first && !slices.ContainsFunc(p.servers, func(other *server) bool { return !other.checked }) {
		close(p.checked)
	}
}

func (s *server) readSOA(reply *wire.Message, now time.Time) error {
	soa, signatures := wire.FindSet(reply.Section(wire.Answer), s.pool.options.Zone, wire.TypeSOA)
	if soa == nil || reply.Flags&wire.FlagAA == 0 {
		return errNoSOA
	}
	if s.pool.options.Secure {
		problem := errUnsigned
		for i := 0; i < len(signatures) && problem != nil; i++ {
			sig := signatures[i].Signature()
			s.Expires, problem = dnssec.Time(sig.Expiration, now), dnssec.CheckPeriod(&sig, now)
		}
		if problem != nil {
			return problem
		}
	}
	s.Serial, s.seen = soa[0].Serial(), now
	return nil
}

// publish ranks the servers: healthy before down, current before lagging, fast before slow.
func (p *Pool) publish(invalidate bool) {
	next := &State{order: slices.Clone(p.servers)}
	known := false
	for _, s := range p.servers {
		if !s.seen.IsZero() && p.loop.Now.Sub(s.seen) < serialMemory && (!known || wire.SerialAfter(s.Serial, next.Serial)) {
			next.Serial, known = s.Serial, true
		}
	}
	for _, s := range p.servers {
		if s.Address = s.address; !s.checked {
			s.Problem = errUnchecked
		}
		if s.current = s.Problem == nil && s.Serial == next.Serial; s.current {
			next.current++
		}
		next.Up = next.Up || s.Problem == nil
		next.Servers = append(next.Servers, s.ServerState)
	}
	next.Current = next.current > 0
	slices.SortStableFunc(next.order, func(a, b *server) int {
		return cmp.Or(cmp.Compare(a.rank(), b.rank()), cmp.Compare(a.Latency, b.Latency))
	})
	for _, s := range next.order {
		if best := next.order[0]; s.rank() == best.rank() && s.Latency <= 2*best.Latency+latencySlack {
			next.preferred++
		}
	}
	for {
		old := p.state.Load()
		if old == nil || invalidate || old.Serial != next.Serial || next.Up && !old.Up {
			next.Generation = generations.Add(1)
		} else {
			next.Generation = old.Generation
		}
		if p.state.CompareAndSwap(old, next) {
			return
		}
	}
}

func (s *server) rank() int {
	switch {
	case s.current:
		return 0
	case s.Problem == nil:
		return 1
	case errors.Is(s.Problem, ErrTimeout):
		return 3 // asking it costs the longest
	}
	return 2
}
