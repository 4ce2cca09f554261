package upstream

import (
	"context"
	"time"

	"viewmerge/internal/dns/viewreply"
	"viewmerge/internal/dns/wire"
)

// maxAttempts bounds the UDP queries of one exchange.
const maxAttempts = 4

// Exchange is one question to a pool. Its owner fills the exported fields, and
// may reuse it from the moment that Done is called.
type Exchange struct {
	Pool *Pool
	Name wire.Name
	Type uint16
	DO   bool
	Done func(Reply)
	// ForSecondary has the server asked that a transfer would come from, whatever its serial.
	ForSecondary bool

	only         *server // set for a health check
	probesFiller bool
	uncapped     bool      // by Options.MaxRate
	shunned      ServerSet // not to be asked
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
	garbled           *attempt // its reply did not parse
	fellBack          bool     // TCP has been tried because UDP was silent
	doubted           bool     // a current server has given an old serial
	askAgain          *server  // that one, which counts as untried once another has been asked
	err               error
}

// attempt is one UDP query. Earlier attempts stay live, so that a slow server's
// reply is still taken.
type attempt struct {
	exchange *Exchange
	channel  *channel
	next     *attempt // in the same bucket
	outlook
	id                 uint16
	edns, filled, live bool
}

// outlook is what was known of the pool when a server was picked.
type outlook struct {
	generation   uint64 // 0 unless the server was current
	recentSerial uint32
	led          bool // the server was healthy, and none that was had a newer serial
}

// fetch is a query over TCP.
type fetch struct{ cancel context.CancelFunc }

// Reply ends an exchange. It is good only during Done.
type Reply struct {
	Packet []byte            // nil if Err is set
	Parsed *viewreply.Parsed // may be swapped for another, and so kept
	Err    error
	// Generation is the pool's when the query left, or 0 if the reply must not
	// be cached because it is not known to be of that generation's version.
	Generation uint64

	withoutEDNS bool
	from        ServerSet
}

// Start begins x. It may call x.Done before it returns.
func (c *Client) Start(x *Exchange) {
	x.progress = progress{deadline: c.loop.Now.Add(x.Pool.options.Timeout), place: len(c.active), err: ErrTimeout}
	x.tried = uint64(x.shunned)
	c.active = append(c.active, x)
	c.armSweep()
	if !c.mustAwaitChecks(x) {
		c.tryNextServer(x)
	}
}

// tryNextServer asks a server that has not been tried, and ends x if there is
// neither one nor anything to wait for.
func (c *Client) tryNextServer(x *Exchange) {
	state := x.Pool.State()
	for s := c.pick(x, state); s != nil; s = c.pick(x, state) {
		x.tried |= s.bit
		if x.askAgain != nil {
			x.tried &^= x.askAgain.bit
			x.askAgain = nil
		}
		known := outlook{recentSerial: state.recentSerial, led: state.Up && state.leads(s)}
		if known.led && state.Current {
			known.generation = state.Generation
		}
		if c.send(x, s, x.only != nil || !s.noEDNS.Load(), known) {
			return
		}
	}
	if x.live == 0 && x.fetch == nil {
		c.finish(x, Reply{Err: x.err})
	}
}

// pick returns a server that x has not tried, or nil. It takes turns among the
// preferred servers, then goes down the ranking.
func (c *Client) pick(x *Exchange, state *State) *server {
	if x.sent == maxAttempts || x.only != nil && x.tried != 0 {
		return nil
	}
	if x.only != nil {
		return x.only
	}
	if x.ForSecondary {
		return x.pickForSecondary()
	}
	turn := 0
	if state.preferred > 1 {
		turn = int(c.random.Uint64() % uint64(state.preferred))
	}
	var silent *server
	for n, s := range state.order[:state.askable] {
		if n < state.preferred {
			s = state.order[(n+turn)%state.preferred]
		}
		switch {
		case x.tried&s.bit != 0:
		case silent != nil && !state.leads(s):
			return silent // it still beats one that is behind
		case !s.silent.Load():
			return s
		case silent == nil:
			silent = s
		}
	}
	return silent
}

// repeat asks the server of a again.
func (c *Client) repeat(a *attempt, edns bool) bool {
	return c.send(a.exchange, a.channel.server, edns, a.outlook)
}

func (c *Client) send(x *Exchange, s *server, edns bool, known outlook) bool {
	if x.only == nil && !x.uncapped && !s.admits(c.loop.Now) {
		x.err = ErrThrottled
		return false
	}
	ch, err := c.channelFor(x, s)
	if err != nil {
		x.err = err
		return false
	}
	a := &x.attempts[x.sent]
	*a = attempt{exchange: x, channel: ch, outlook: known, edns: edns, filled: edns && c.fills(x, ch)}
	if !c.link(a) {
		x.err = ErrThrottled
		return false
	}
	x.sent++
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
	if x.Pool.isRecursive() {
		query.Flags = wire.FlagRD | wire.FlagCD
	}
	return query.Append(dst)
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
