package upstream

import (
	cryptorand "crypto/rand"
	"errors"
	"math/bits"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"viewmerge/internal/loop"
	"viewmerge/internal/parsed"
	"viewmerge/internal/udp"
	"viewmerge/internal/wire"
)

const (
	sweepEvery = 20 * time.Millisecond
	// maxIDDraws bounds the search for a free ID, which fails only on a socket
	// that has most of its IDs in use.
	maxIDDraws = 32
	// bucketLoad is how many exchanges share a bucket at the limit. Usually few are
	// in flight, and then a small table stays in the processor's cache.
	bucketLoad = 8
)

// Client runs exchanges on one loop, and only that loop may call it. One
// periodic sweep ages them all, so none needs a timer.
type Client struct {
	// Replies that were dropped, and replies that were fetched again over TCP.
	Unmatched, Malformed, Refetched atomic.Uint64

	loop     *loop.Loop
	random   *rand.ChaCha8
	channels map[*server]*channel
	unsent   []*channel
	buckets  []*attempt // live attempts, by ID
	active   []*Exchange
	reply    parsed.Reply
	query    [wire.MinUDPSize]byte

	sweepTimer *time.Timer
	sweepArmed bool
	fetches    sync.WaitGroup
}

// channel is the client's long-lived socket to one server.
type channel struct {
	server *server
	socket Socket
	outbox udp.Outbox
}

// NewClient makes a client whose owner keeps at most inFlight exchanges going.
func NewClient(l *loop.Loop, inFlight int) *Client {
	var seed [32]byte
	_, _ = cryptorand.Read(seed[:]) // never fails
	c := &Client{loop: l, random: rand.NewChaCha8(seed), channels: map[*server]*channel{}, buckets: make([]*attempt, 1<<bits.Len(uint((inFlight-1)/bucketLoad)))}
	sweep := c.sweep
	c.sweepTimer = time.AfterFunc(time.Hour, func() { l.Post(sweep) })
	c.sweepTimer.Stop()
	return c
}

// Flush sends the queued queries. The loop calls it at the end of each round.
func (c *Client) Flush() {
	for len(c.unsent) > 0 {
		ch := c.unsent[len(c.unsent)-1]
		c.unsent = c.unsent[:len(c.unsent)-1]
		// A full send buffer is only loss, which the retry mends.
		if err := ch.socket.Send(ch.outbox.Take()); err != nil && !errors.Is(err, syscall.EAGAIN) && !errors.Is(err, syscall.ENOBUFS) {
			c.onUnreachable(ch)
		}
	}
}

// Prune closes the sockets to closed pools as soon as they are idle.
func (c *Client) Prune() { c.armSweep() }

// Close abandons what is in flight, once the loop has stopped.
func (c *Client) Close() {
	c.sweepTimer.Stop()
	for _, x := range c.active {
		if x.fetch != nil {
			x.fetch.cancel()
		}
	}
	c.fetches.Wait()
}

func (c *Client) channelTo(s *server) (*channel, error) {
	if ch := c.channels[s]; ch != nil {
		return ch, nil
	}
	ch := &channel{server: s}
	socket, err := s.pool.options.Network.Connect(c.loop, s.address, s.pool.options.Source, func(datagrams []udp.Datagram, err error) {
		for i := range datagrams {
			c.onDatagram(ch, &datagrams[i])
		}
		if err != nil {
			c.onUnreachable(ch)
		}
	})
	if err != nil {
		return nil, err
	}
	ch.socket = socket
	c.channels[s] = ch
	return ch, nil
}

func (c *Client) queue(ch *channel, query []byte) {
	if ch.outbox.Len() == 0 {
		c.unsent = append(c.unsent, ch)
	}
	ch.outbox.Add(query, &udp.Path{})
}

// onUnreachable moves every query off a server that ICMP has reported dead.
func (c *Client) onUnreachable(ch *channel) {
	ch.server.silent.Store(true)
	c.eachActive(func(x *Exchange) {
		if slices.ContainsFunc(x.attempts[:x.sent], func(a attempt) bool { return a.live && a.channel == ch }) {
			c.dropServer(x, ch)
			c.moveOn(x, ErrUnreachable)
		}
	})
}

// eachActive goes backward, so visit may end its exchange and start others.
func (c *Client) eachActive(visit func(*Exchange)) {
	for i := len(c.active) - 1; i >= 0; i-- {
		if i < len(c.active) {
			visit(c.active[i])
		}
	}
}

func (c *Client) armSweep() {
	if !c.sweepArmed {
		c.sweepArmed = true
		c.sweepTimer.Reset(sweepEvery)
	}
}

func (c *Client) sweep() {
	c.sweepArmed = false
	c.eachActive(c.sweepExchange)
	for s, ch := range c.channels {
		if s.pool.closed.Load() && ch.outbox.Len() == 0 && !slices.ContainsFunc(c.active, func(x *Exchange) bool { return x.Pool == s.pool }) {
			ch.socket.Close()
			delete(c.channels, s)
		}
	}
	if len(c.active) > 0 {
		c.armSweep()
	}
}

func (c *Client) bucket(id uint16) **attempt { return &c.buckets[int(id)&(len(c.buckets)-1)] }

func (c *Client) lookup(ch *channel, id uint16) *attempt {
	a := *c.bucket(id)
	for a != nil && (a.id != id || a.channel != ch) {
		a = a.next
	}
	return a
}

// link gives a an unpredictable ID that is free on its socket.
func (c *Client) link(a *attempt) bool {
	for range maxIDDraws {
		if a.id = uint16(c.random.Uint64()); c.lookup(a.channel, a.id) == nil {
			bucket := c.bucket(a.id)
			a.next, a.live, *bucket = *bucket, true, a
			a.exchange.live++
			return true
		}
	}
	return false
}

func (c *Client) unlink(a *attempt) {
	if !a.live {
		return
	}
	link := c.bucket(a.id)
	for *link != a {
		link = &(*link).next
	}
	*link, a.live = a.next, false
	a.exchange.live--
}
