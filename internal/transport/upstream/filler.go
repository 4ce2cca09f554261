package upstream

import (
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/wire"
)

// Segmentation offload carries only datagrams of one size in one send. So a busy
// loop fills its queries up with an EDNS option, which servers must ignore (RFC
// 6891 6.1.2). Since old ones may not, each is probed, and no retry is filled.
const (
	filledSize = 96 // holds a name of 65 octets
	// fillerOption is for local use, as RFC 7830 keeps its own for encrypted transports.
	fillerOption = 65534
	// refusalMemory is how long a server that failed a probe is spared another.
	refusalMemory = time.Minute
)

// filler is what is known of one server's tolerance.
type filler struct {
	wanted    atomic.Bool // a busy loop has used the server since its last check
	tolerated atomic.Bool

	probing bool // this and the next are only for the pool's loop
	refused time.Time
}

// fills reports whether the next attempt of x is filled.
func (c *Client) fills(x *Exchange, ch *channel) bool {
	if x.only != nil {
		return x.probesFiller
	}
	if x.sent > 0 || !c.loop.Busy || !x.Pool.options.Fill || !ch.socket.Segments() {
		return false
	}
	f := &ch.server.filler
	if !f.wanted.Load() {
		f.wanted.Store(true)
	}
	return f.tolerated.Load()
}

// probeFiller goes with each health check, for as long as s is busy.
func (p *Pool) probeFiller(s *server) {
	f := &s.filler
	if !f.wanted.Swap(false) || p.loop.Now.Sub(f.refused) < refusalMemory {
		f.tolerated.Store(false)
		return
	}
	if f.probing {
		return
	}
	f.probing = true
	p.client.Start(&Exchange{Pool: p, Name: p.options.Zone, Type: wire.TypeSOA, DO: p.options.Secure, only: s, probesFiller: true, Done: func(reply Reply) {
		f.probing = false
		tolerated := reply.Err == nil && !reply.withoutEDNS && reply.Parsed.First(wire.Answer, wire.TypeSOA) != nil
		f.tolerated.Store(tolerated)
		if !tolerated {
			f.refused = p.loop.Now
		}
	}})
}

// retryUnfilled gives the benefit of the doubt to a server that has answered a
// filled query with an error. It reports whether the query was sent again.
func (c *Client) retryUnfilled(a *attempt) bool {
	x, s := a.exchange, a.channel.server
	if !a.filled || x.probesFiller || x.sent == maxAttempts {
		return false
	}
	s.filler.tolerated.Store(false)
	return c.repeat(a, a.edns)
}
