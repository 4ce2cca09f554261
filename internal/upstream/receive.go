package upstream

import (
	"context"

	"viewmerge/internal/udp"
	"viewmerge/internal/wire"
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
		c.dropServer(a.exchange, ch)
		c.fetchOverTCP(a)
	case c.reply.Read(d.Data) != nil:
		c.Malformed.Add(1)
		a.exchange.retryOverTCP = a // if no better reply comes, TCP mends a cut one
	case a.mayLackGlue(m, len(d.Data)):
		c.dropServer(a.exchange, ch)
		c.fetchOverTCP(a)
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
	return a.edns && !x.Pool.options.Secure && x.sent < maxAttempts &&
		(m.Rcode == wire.FormErr || m.Rcode == wire.NotImp) && (m.Question.Name == nil || x.isAbout(m))
}

// retryWithoutEDNS leaves the first attempt live, in case the error was garbage.
func (c *Client) retryWithoutEDNS(a *attempt) {
	x := a.exchange
	for i := range x.sent {
		if other := &x.attempts[i]; other.channel == a.channel && !other.edns {
			return
		}
	}
	c.send(x, a.channel.server, false, a.generation)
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
	x, s, m := a.exchange, a.channel.server, &c.reply.Message
	if s.silent.Load() {
		s.silent.Store(false)
	}
	if options := &x.Pool.options; options.Zone != nil {
		kind, _ := m.Classify(options.Zone, x.Name, x.Type)
		if kind == wire.Unusable || options.Secure && x.DO && !m.Signed() && c.hasCurrentServerLeft(x) {
			if c.dropServer(x, a.channel); kind != wire.Unusable || !c.retryUnfilled(a) {
				c.moveOn(x, ErrUnusable)
			}
			return
		}
	}
	c.finish(x, Reply{Packet: packet, Parsed: &c.reply, Generation: a.generation, withoutEDNS: !a.edns})
}

func (c *Client) hasCurrentServerLeft(x *Exchange) bool {
	_, current := c.pick(x, x.Pool.State())
	return current && x.sent < maxAttempts
}

// dropServer stops waiting for any reply from one server.
func (c *Client) dropServer(x *Exchange, ch *channel) {
	for i := range x.sent {
		if x.attempts[i].channel == ch {
			c.unlink(&x.attempts[i])
		}
	}
}

// fetchOverTCP repeats an attempt over TCP. If an exchange is fetching from one
// server already, another server's fetch takes its place.
func (c *Client) fetchOverTCP(a *attempt) {
	x := a.exchange
	if x.fetch != nil {
		x.fetch.cancel()
	}
	ctx, cancel := context.WithDeadline(context.Background(), x.deadline)
	mine, query, stream := &fetch{cancel}, a.appendQuery(nil), &a.channel.server.stream
	x.fetch = mine
	c.Refetched.Add(1)
	c.fetches.Go(func() {
		defer cancel()
		packet, err := stream.exchange(ctx, query)
		c.loop.Post(func() {
			if x.fetch != mine {
				return
			}
			if x.fetch = nil; err != nil || c.reply.Read(packet) != nil {
				c.moveOn(x, ErrUnreachable)
			} else if c.reply.Flags&wire.FlagTC != 0 {
				c.moveOn(x, ErrUnusable)
			} else {
				c.accept(a, packet)
			}
		})
	})
}
