package upstream

import (
	"context"
	"time"

	"viewmerge/internal/parsed"
	"viewmerge/internal/wire"
)

const (
	// maxAttempts bounds the UDP queries of one exchange.
	maxAttempts = 4
	// An exchange moves on to another server after this share of its timeout, and
	// repeats itself to the same server after half of it.
	failoverShare = 6
)

// Exchange is one question to a pool. Its owner fills the exported fields, and
// may reuse it from the moment that Done is called.
type Exchange struct {
	Pool *Pool
	Name wire.Name
	Type uint16
	DO   bool
	Done func(Reply)

	only         *server // set for a health check
	probesFiller bool
	progress
}

// progress is the state that Start resets whole.
type progress struct {
	attempts          [maxAttempts]attempt
	sent, live        int
	tried             uint64 // a bit for each server
	retryAt, deadline time.Time
	place             int // in Client.active
	fetch             *fetch
	retryOverTCP      *attempt
	err               error
}

// attempt is one UDP query. Earlier attempts stay live, so that a slow server's
// reply is still taken.
type attempt struct {
	exchange           *Exchange
	channel            *channel
	next               *attempt // in the same bucket
	generation         uint64
	id                 uint16
	edns, filled, live bool
}

// fetch is a query over TCP.
type fetch struct{ cancel context.CancelFunc }

// Reply ends an exchange. It is good only during Done.
type Reply struct {
	Packet []byte        // nil if Err is set
	Parsed *parsed.Reply // may be swapped for another, and so kept
	Err    error
	// Generation is the pool's when the query left, or 0 if the reply must not
	// be cached because its server was not known to be current.
	Generation uint64

	withoutEDNS bool
}

// Start begins x. It may call x.Done before it returns.
func (c *Client) Start(x *Exchange) {
	x.progress = progress{deadline: c.loop.Now.Add(x.Pool.options.Timeout), place: len(c.active), err: ErrTimeout}
	c.active = append(c.active, x)
	c.armSweep()
	c.tryNextServer(x)
}

// tryNextServer asks a server that has not been tried, and ends x if there is
// neither one nor anything to wait for.
func (c *Client) tryNextServer(x *Exchange) {
	state := x.Pool.State()
	for x.sent < maxAttempts {
		s, current := c.pick(x, state)
		if s == nil {
			break
		}
		x.tried |= s.bit
		var generation uint64
		if current {
			generation = state.Generation
		}
		if c.send(x, s, x.only != nil || !s.noEDNS.Load(), generation) {
			return
		}
	}
	if x.live == 0 && x.fetch == nil {
		c.finish(x, Reply{Err: x.err})
	}
}

// pick takes turns among the preferred servers, then goes down the ranking.
func (c *Client) pick(x *Exchange, state *State) (s *server, current bool) {
	if x.only != nil {
		if x.tried != 0 {
			return nil, false
		}
		return x.only, false
	}
	turn := 0
	if state.preferred > 1 {
		turn = int(c.random.Uint64() % uint64(state.preferred))
	}
	best := -1
	for n := range state.order {
		i := n
		if n < state.preferred {
			i = (n + turn) % state.preferred
		}
		if x.tried&state.order[i].bit != 0 {
			continue
		}
		if best >= 0 && i >= max(state.current, state.preferred) {
			break // a silent but current server still beats a lagging one
		}
		if !state.order[i].silent.Load() {
			return state.order[i], i < state.current
		}
		if best < 0 {
			best = i
		}
	}
	if best < 0 {
		return nil, false
	}
	return state.order[best], best < state.current
}

func (c *Client) send(x *Exchange, s *server, edns bool, generation uint64) bool {
	if s.limiter != nil && x.only == nil && !s.limiter.AllowN(c.loop.Now, 1) {
		x.err = ErrThrottled
		return false
	}
	ch, err := c.channelTo(s)
	if err != nil {
		x.err = err
		return false
	}
	a := &x.attempts[x.sent]
	*a = attempt{exchange: x, channel: ch, generation: generation, edns: edns, filled: edns && c.fills(x, ch)}
	if !c.link(a) {
		x.err = ErrThrottled
		return false
	}
	if x.sent++; x.Pool.options.TCPOnRetry {
		x.retryOverTCP = a
	}
	x.retryAt = c.loop.Now.Add(x.Pool.options.Timeout / failoverShare)
	query := a.appendQuery(c.query[:0])
	if a.filled {
		query = wire.FillQuery(query, fillerOption, filledSize)
	}
	c.queue(ch, query)
	return true
}

func (a *attempt) appendQuery(dst []byte) []byte {
	x := a.exchange
	query := wire.NewQuery(x.Name, x.Type, x.DO)
	query.ID, query.EDNS = a.id, a.edns
	return query.Append(dst)
}

// sweepExchange retries or ends an exchange that has waited too long.
func (c *Client) sweepExchange(x *Exchange) {
	now := c.loop.Now
	if !now.Before(x.deadline) {
		c.finish(x, Reply{Err: ErrTimeout})
		return
	}
	if now.Before(x.retryAt) {
		return
	}
	last := &x.attempts[x.sent-1]
	if !x.probesFiller {
		last.channel.server.silent.Store(true)
	}
	halfway := x.deadline.Add(-x.Pool.options.Timeout / 2)
	if again := x.retryOverTCP; again != nil && x.fetch == nil {
		x.retryOverTCP = nil
		c.fetchOverTCP(again)
	}
	x.retryAt = halfway
	if next, _ := c.pick(x, x.Pool.State()); next != nil && x.sent < maxAttempts {
		c.tryNextServer(x)
	} else if !now.Before(halfway) {
		if x.sent < maxAttempts && last.live {
			c.send(x, last.channel.server, last.edns, last.generation)
		}
		x.retryAt = x.deadline
	}
}

// moveOn notes why a server failed, and tries another.
func (c *Client) moveOn(x *Exchange, err error) {
	x.err = err
	c.tryNextServer(x)
}

func (c *Client) finish(x *Exchange, reply Reply) {
	for i := range x.sent {
		c.unlink(&x.attempts[i])
	}
	if x.fetch != nil {
		x.fetch.cancel()
		x.fetch = nil
	}
	last := len(c.active) - 1
	c.active[x.place], c.active[last].place = c.active[last], x.place
	c.active = c.active[:last]
	x.Done(reply)
}
