package upstream

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/wire"
)

const (
	// If the server with the newest serial dies, the others may be serving old data.
	// Their replies are not cached for this long, or until they catch up.
	serialMemory = 5 * time.Minute
	// Servers within twice the best latency, plus this, share the load.
	latencySlack = 2 * time.Millisecond
)

var generations atomic.Uint64

// State is what the health checks know of a pool. It is immutable.
type State struct {
	// Generation changes whenever what the pool said before may be out of date.
	// No two pools share one.
	Generation uint64
	Up         bool   // some server is healthy
	Current    bool   // and has Serial
	Serial     uint32 // the newest that any server has shown lately
	Servers    []ServerState

	order     []*server // best first
	preferred int       // how many of order are as good as the first
	askable   int       // how many of order may be asked

	// leaders has a bit for each server that may say that something does not exist:
	// the healthy ones with bestSerial, or all if none is healthy.
	leaders    uint64
	bestSerial uint32
	// recentSerial was bestSerial two rounds of checks ago. The servers of a living
	// zone are never quite level, so a version this new is taken as fresh.
	recentSerial uint32
}

// ServerState is one server's last health check.
type ServerState struct {
	Address netip.AddrPort
	Problem error // nil if it is healthy
	Serial  uint32
	Latency time.Duration
	Expires time.Time // when the first signature that it was seen to serve does

	Unanswered uint64 // queries that it left unanswered over UDP, and answered over TCP
	Dropping   bool   // there were some in the last minute
}

// standing ranks a server. Only the first two are asked while any server is healthy.
type standing uint8

const (
	leading standing = iota
	justBehind
	lagging
	faulty
	timedOut // asking it costs the longest
)

func (state *State) standingOf(s *ServerState) standing {
	switch {
	case errors.Is(s.Problem, ErrTimeout):
		return timedOut
	case s.Problem != nil:
		return faulty
	case s.Serial == state.bestSerial:
		return leading
	case wire.SerialAfter(state.recentSerial, s.Serial):
		return lagging
	}
	return justBehind
}

// BestSerial is the newest serial of any healthy server.
func (state *State) BestSerial() (serial uint32, up bool) { return state.bestSerial, state.Up }

func (state *State) leads(s *server) bool { return state.leaders&s.bit != 0 }

func (state *State) mayAsk(s *server) bool { return slices.Contains(state.order[:state.askable], s) }

// Invalidate starts a new generation at once, and checks the servers.
func (p *Pool) Invalidate() {
	for {
		old := p.state.Load()
		next := *old
		next.Generation = generations.Add(1)
		if p.state.CompareAndSwap(old, &next) {
			break
		}
	}
	p.loop.Post(p.checkAll)
}

// publish makes the health checks so far known to all loops.
func (p *Pool) publish(invalidate bool) {
	next := new(State)
	p.findSerials(next)
	p.rank(next)
	for {
		old := p.state.Load()
		if old == nil || invalidate || next.Up && (!old.Up || old.Serial != next.Serial) {
			next.Generation = generations.Add(1)
		} else {
			next.Generation = old.Generation // also while all are down, which serve_stale relies on
		}
		if p.state.CompareAndSwap(old, next) {
			return
		}
	}
}

func (p *Pool) findSerials(next *State) {
	remembered := false
	for _, s := range p.servers {
		if s.Problem == nil && (!next.Up || wire.SerialAfter(s.Serial, next.bestSerial)) {
			next.bestSerial, next.Up = s.Serial, true
		}
		seenLately := !s.seen.IsZero() && p.loop.Now.Sub(s.seen) < serialMemory
		if seenLately && (!remembered || wire.SerialAfter(s.Serial, next.Serial)) {
			next.Serial, remembered = s.Serial, true
		}
	}
	next.Current = next.Up && next.bestSerial == next.Serial
	next.recentSerial = next.bestSerial
	if len(p.pastSerials) > 0 && wire.SerialAfter(next.bestSerial, p.pastSerials[0]) {
		next.recentSerial = p.pastSerials[0]
	}
}

// rank orders the servers by standing, then newer before older, then fast before slow.
func (p *Pool) rank(next *State) {
	for _, s := range p.servers {
		s.standing = next.standingOf(&s.ServerState)
		s.current = next.Current && s.standing == leading
		s.down.Store(s.checked && s.Problem != nil)
		if s.standing == leading || !next.Up {
			next.leaders |= s.bit
		}
		if s.standing <= justBehind || !next.Up || p.isRecursive() {
			next.askable++
		}
		next.Servers = append(next.Servers, s.describe(p.loop.Now))
	}
	next.order = slices.Clone(p.servers)
	slices.SortStableFunc(next.order, func(a, b *server) int {
		return cmp.Or(cmp.Compare(a.standing, b.standing), int(int32(b.Serial-a.Serial)), cmp.Compare(a.Latency, b.Latency))
	})
	best := next.order[0]
	for _, s := range next.order {
		if s.standing == best.standing && s.Serial == best.Serial && s.Latency <= 2*best.Latency+latencySlack {
			next.preferred++
		}
	}
}
