package upstream

import (
	"context"
	"errors"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/udp"
)

// A referral this close to the size limit may have lost glue without TC.
const glueMarginShare = 4

// onDatagram takes a reply only if its socket, ID and question all match.
// Anything else is dropped, and the query keeps waiting.
func (c *Client) onDatagram(ch *channel, d *udp.Datagram) {
	m := &c.reply.Message
	var a *attempt
	if _, err := m.ParseHead(d.Data); err == nil && m.Flags&wire.FlagQR != 0 && m.Opcode() == wire.OpcodeQuery {
		a = c.lookup(ch, m.ID)
	}
	switch {
	case a == nil:
		c.Unmatched.Add(1)
	case a.refusesEDNS(m):
		c.retryWithoutEDNS(a)
	case !a.exchange.isAbout(m):
		c.Unmatched.Add(1)
	case m.Flags&wire.FlagTC != 0 || d.Cut:
		c.refetch(a)
	case c.reply.Read(d.Data) != nil:
		c.Malformed.Add(1)
		a.exchange.garbled = a // if no better reply comes, TCP mends a cut one
	case !a.exchange.Pool.isRecursive() && a.mayLackGlue(m, len(d.Data)):
		c.refetch(a)
	default:
		c.accept(a, d.Data)
	}
}

func (x *Exchange) isAbout(m *wire.Message) bool {
	return m.Question.Equal(wire.Question{Name: x.Name, Type: x.Type, Class: wire.ClassIN})
}

// refusesEDNS recognises a server from before EDNS, which may not even repeat
// the question (RFC 6891 7).
func (a *attempt) refusesEDNS(m *wire.Message) bool {
	x := a.exchange
	return a.edns && !x.Pool.options.Secure && !x.Pool.isRecursive() && x.sent < maxAttempts &&
		(m.Rcode == wire.FormErr || m.Rcode == wire.NotImp) && (m.Question.Name == nil || x.isAbout(m))
}

// retryWithoutEDNS leaves the first attempt live, in case the error was garbage.
func (c *Client) retryWithoutEDNS(a *attempt) {
	x := a.exchange
	for i := range x.sent {
		if other := &x.attempts[i]; other.channel.server == a.channel.server && !other.edns {
			return
		}
	}
	c.repeat(a, false)
}

// mayLackGlue reports whether m is a nearly full referral with an in-zone name
// server that lacks addresses. NSD and BIND drop glue without setting TC.
func (a *attempt) mayLackGlue(m *wire.Message, size int) bool {
	limit := wire.MinUDPSize
	if a.edns && m.UDPSize > 0 {
		limit = int(min(max(m.UDPSize, wire.MinUDPSize), wire.DefaultUDPSize))
	}
	if size < limit-limit/glueMarginShare || m.First(wire.Authority, wire.TypeSOA) != nil {
		return false
	}
	apex, glue := a.exchange.Pool.options.Zone, m.Section(wire.Additional)
	for _, ns := range m.Section(wire.Authority) {
		if ns.Type != wire.TypeNS || ns.Owner.Equal(apex) {
			continue
		}
		host := ns.Target()
		if (host.Within(ns.Owner) || apex != nil && host.Within(apex)) &&
			(wire.Find(glue, host, wire.TypeA) == nil || wire.Find(glue, host, wire.TypeAAAA) == nil) {
			return true
		}
	}
	return false
}

// accept ends the exchange with c.reply, unless another server may do better.
func (c *Client) accept(a *attempt, packet []byte) {
	x := a.exchange
	s := a.channel.server
	m := &c.reply.Message
	if s.silent.Load() {
		s.silent.Store(false)
	}
	reply := Reply{Packet: packet, Parsed: &c.reply, withoutEDNS: !a.edns, from: ServerSet(s.bit)}
	options := &x.Pool.options
	if x.Pool.isRecursive() && !isResolved(m.Rcode) {
		c.dropServer(x, s)
		c.moveOn(x, Failure{m.Rcode})
		return
	}
	if options.Zone == nil {
		c.finish(x, reply)
		return
	}
	kind, _ := m.Classify(options.Zone, x.Name, x.Type)
	if kind == wire.Unusable || options.Secure && x.DO && !m.Signed() && c.hasLeaderLeft(x) {
		c.dropServer(x, s)
		if kind != wire.Unusable || !c.retryUnfilled(a) {
			c.moveOn(x, ErrUnusable)
		}
		return
	}
	switch c.judgeVersion(a, m, kind) {
	case outdated:
		c.dropServer(x, s)
		c.moveOnFromOutdated(x)
		return
	case cacheable:
		reply.Generation = a.generation
	case usable:
	}
	if options.Secure {
		s.expiry.watch(x, m)
	}
	c.finish(x, reply)
}

// moveOnFromOutdated keeps the reason why a current server did not answer, if there is one.
func (c *Client) moveOnFromOutdated(x *Exchange) {
	if errors.Is(x.err, ErrTimeout) {
		x.err = ErrOutdated
	}
	c.tryNextServer(x)
}

func (c *Client) hasLeaderLeft(x *Exchange) bool {
	state := x.Pool.State()
	next := c.pick(x, state)
	return next != nil && state.Up && state.leads(next)
}

// dropServer stops waiting for any datagram from one server.
func (c *Client) dropServer(x *Exchange, s *server) {
	for i := range x.sent {
		if x.attempts[i].channel.server == s {
			c.unlink(&x.attempts[i])
		}
	}
}

// refetch gets over TCP the whole of a reply that UDP has brought in part.
func (c *Client) refetch(a *attempt) {
	c.dropServer(a.exchange, a.channel.server)
	c.Refetched.Add(1)
	c.fetchOverTCP(a, false)
}

// fetchOverTCP repeats an attempt over TCP. If an exchange is fetching from one
// server already, another server's fetch takes its place.
func (c *Client) fetchOverTCP(a *attempt, unanswered bool) {
	x, s := a.exchange, a.channel.server
	if x.fetch != nil {
		x.fetch.cancel()
	}
	ctx, cancel := context.WithDeadline(context.Background(), x.deadline)
	mine, query := &fetch{cancel}, a.appendQuery(nil)
	x.fetch = mine
	c.fetching++
	c.fetches.Go(func() {
		defer cancel()
		packet, err := s.stream.exchange(ctx, query)
		c.loop.Post(func() {
			c.fetching--
			if x.fetch != mine {
				return
			}
			x.fetch = nil
			// A resolver that was still at work answers both ways at once.
			if unanswered && err == nil && !s.pool.isRecursive() {
				s.unanswered.Add(1)
			}
			c.onStreamReply(a, packet)
		})
	})
}

// onStreamReply takes nil if the fetch has failed.
func (c *Client) onStreamReply(a *attempt, packet []byte) {
	switch {
	case c.reply.Read(packet) != nil:
		c.moveOn(a.exchange, ErrUnreachable)
	case c.reply.Flags&wire.FlagTC != 0:
		c.moveOn(a.exchange, ErrUnusable)
	default:
		c.accept(a, packet)
	}
}
