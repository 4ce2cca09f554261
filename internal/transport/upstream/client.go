package upstream

import (
	cryptorand "crypto/rand"
	"math/bits"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/viewreply"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/loop"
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
	retired  []*channel // until their last attempts end
	unsent   []*channel
	buckets  []*attempt // live attempts, by ID
	active   []*Exchange
	reply    viewreply.Parsed
	query    [wire.MinUDPSize]byte

	sweepTimer *time.Timer
	sweepArmed bool
	fetches    sync.WaitGroup
	fetching   int // how many of those there are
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

// AddUnused adds the client's counts of replies that it did not use, by their reason.
func (c *Client) AddUnused(counts map[string]uint64) {
	counts["unmatched"] += c.Unmatched.Load()
	counts["malformed"] += c.Malformed.Load()
	counts["truncated"] += c.Refetched.Load()
}

// Close abandons what is in flight, once the loop has stopped.
func (c *Client) Close() {
	c.sweepTimer.Stop()
	for _, x := range c.active {
		if x.fetch != nil {
			x.fetch.cancel()
		}
	}
	for _, ch := range c.retired {
		if stream, ok := ch.socket.(streamSocket); ok {
			stream.Close() // the loop has closed all other sockets
		}
	}
	c.fetches.Wait()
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
	c.closeIdleChannels()
	if len(c.active) > 0 || len(c.retired) > 0 {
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

// link gives the attempt an unpredictable ID that is free on its socket, and puts it
// in the table where its reply will look for it.
func (c *Client) link(a *attempt) bool {
	for range maxIDDraws {
		a.id = uint16(c.random.Uint64())
		if c.lookup(a.channel, a.id) == nil {
			bucket := c.bucket(a.id)
			a.next = *bucket
			a.live = true
			*bucket = a
			a.exchange.live++
			a.channel.waiting++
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
	a.channel.waiting--
}
