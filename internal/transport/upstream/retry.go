package upstream

import "time"

const (
	// An exchange takes its next step after this share of its timeout.
	failoverShare = 6
	// maxFallbacks bounds a client's TCP queries, past which silence starts no more.
	maxFallbacks = 1024
)

// sweepExchange takes the next step for an exchange that has had no reply: each
// other leading server, then TCP and the servers just behind, and after half of
// the timeout UDP once more.
func (c *Client) sweepExchange(x *Exchange) {
	now, timeout := c.loop.Now, x.Pool.options.Timeout
	if !now.Before(x.deadline) {
		c.finish(x, Reply{Err: ErrTimeout})
		return
	}
	if x.sent == 0 {
		if !c.mustAwaitChecks(x) {
			c.tryNextServer(x)
		}
		return
	}
	if now.Before(x.retryAt) {
		return
	}
	c.noteSilence(x, timeout/failoverShare)
	if garbled := x.garbled; garbled != nil && x.fetch == nil {
		x.garbled = nil
		c.Refetched.Add(1)
		c.fetchOverTCP(garbled, false)
	}
	state := x.Pool.State()
	next := c.pick(x, state)
	if next == nil || !state.leads(next) {
		c.fallBackToTCP(x, state)
	}
	halfway := x.deadline.Add(-timeout / 2)
	switch {
	case next != nil:
		c.tryNextServer(x)
	case now.Before(halfway):
		x.retryAt = halfway
	default:
		if a := x.likeliest(state); a != nil && x.sent < maxAttempts {
			c.repeat(a, a.edns)
		}
		x.retryAt = x.deadline
	}
}

func (c *Client) noteSilence(x *Exchange, waited time.Duration) {
	if x.probesFiller {
		return // a server that ignores filled queries is not down
	}
	ch := x.attempts[x.sent-1].channel
	ch.server.silent.Store(true)
	if c.loop.Now.Sub(ch.heard) >= waited {
		c.retireIfOld(ch)
	}
}

// fallBackToTCP gets past a response rate limit, which spares TCP. A server that
// is down has failed its health check over TCP too.
func (c *Client) fallBackToTCP(x *Exchange, state *State) {
	a := x.likeliest(state)
	if a == nil || x.fellBack || x.fetch != nil || x.probesFiller || c.fetching >= maxFallbacks {
		return
	}
	s := a.channel.server
	if s.tls == nil && (x.only != nil || !s.down.Load() && s.admits(c.loop.Now)) {
		x.fellBack = true
		c.fetchOverTCP(a, true)
	}
}

// likeliest returns the live attempt that is most worth repeating: to a leading
// server, and among those to the one that was last heard from.
func (x *Exchange) likeliest(state *State) (best *attempt) {
	for i := range x.sent {
		a := &x.attempts[i]
		worthIt := a.live && (x.only != nil || a.led || state.leads(a.channel.server))
		if worthIt && (best == nil || !a.channel.heard.Before(best.channel.heard)) {
			best = a
		}
	}
	return best
}
