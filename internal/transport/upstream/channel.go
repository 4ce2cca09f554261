package upstream

import (
	"errors"
	"slices"
	"syscall"
	"time"

	"viewmerge/internal/sys/udp"
)

// redialGap is how old a socket must be before its failure gets it replaced.
const redialGap = time.Second

// channel is a client's long-lived socket to one server. The socket keeps the
// source address that it was opened with, which the host may lose. So one that
// fails or falls silent is retired, and the next query opens another.
type channel struct {
	server *server
	socket Socket
	outbox udp.Outbox

	opened, heard time.Time
	waiting       int // live attempts
}

func (c *Client) channelFor(x *Exchange, s *server) (*channel, error) {
	if ch := c.channels[s]; ch != nil {
		return ch, nil
	}
	ch := &channel{server: s, opened: c.loop.Now}
	read := func(datagrams []udp.Datagram, err error) {
		for i := range datagrams {
			ch.heard = c.loop.Now
			c.onDatagram(ch, &datagrams[i])
		}
		if err != nil {
			c.onUnreachable(ch, err)
		}
	}
	var err error
	if s.tls != nil {
		ch.socket = c.overStream(s, x.deadline, read)
	} else {
		ch.socket, err = s.pool.options.Network.Connect(c.loop, s.address, s.pool.options.Source, read)
	}
	if err != nil {
		return nil, err
	}
	c.channels[s] = ch
	if s.pool.isRecursive() {
		c.retire(ch) // so each query has a port of its own (RFC 5452 9.2)
	}
	return ch, nil
}

func (c *Client) queue(ch *channel, query []byte) {
	if ch.outbox.Len() == 0 {
		c.unsent = append(c.unsent, ch)
	}
	ch.outbox.Add(query, &udp.Path{})
}

// Flush sends the queued queries. The loop calls it at the end of each round.
func (c *Client) Flush() {
	for len(c.unsent) > 0 {
		ch := c.unsent[len(c.unsent)-1]
		c.unsent = c.unsent[:len(c.unsent)-1]
		// A full send buffer is only loss, which the retry mends.
		err := ch.socket.Send(ch.outbox.Take())
		if err != nil && !errors.Is(err, syscall.EAGAIN) && !errors.Is(err, syscall.ENOBUFS) {
			c.onUnreachable(ch, err)
		}
	}
}

// onUnreachable moves every query off a socket that has reported an error. If the
// fault may be the socket's, its server gets another try on a new one.
func (c *Client) onUnreachable(ch *channel, cause error) {
	if !errors.Is(cause, errHandshake) {
		cause = ErrUnreachable
	}
	s := ch.server
	s.silent.Store(true)
	s.pool.checkSoon(c.loop.Now)
	redialled := c.retireIfOld(ch)
	c.eachActive(func(x *Exchange) {
		if !slices.ContainsFunc(x.attempts[:x.sent], func(a attempt) bool { return a.live && a.channel == ch }) {
			return
		}
		c.dropServer(x, s)
		if redialled {
			x.tried &^= s.bit
		}
		c.moveOn(x, cause)
	})
}

// retireIfOld reports whether it has retired ch.
func (c *Client) retireIfOld(ch *channel) bool {
	if c.channels[ch.server] != ch || c.loop.Now.Sub(ch.opened) < redialGap {
		return false
	}
	c.retire(ch)
	return true
}

// retire sends nothing more over ch, but still takes the replies that it owes.
func (c *Client) retire(ch *channel) {
	delete(c.channels, ch.server)
	c.retired = append(c.retired, ch)
	c.armSweep()
}

// Redial replaces every socket, and so also closes those to closed pools.
func (c *Client) Redial() {
	for _, ch := range c.channels {
		c.retire(ch)
	}
}

func (c *Client) closeIdleChannels() {
	for s, ch := range c.channels {
		if s.pool.closed.Load() && ch.waiting == 0 {
			c.retire(ch)
		}
	}
	c.retired = slices.DeleteFunc(c.retired, func(ch *channel) bool {
		idle := ch.waiting == 0 && ch.outbox.Len() == 0
		if idle {
			ch.socket.Close()
		}
		return idle
	})
}
