package listen

import (
	"bufio"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/counters"
	"viewmerge/internal/sys/socket"
	"viewmerge/internal/sys/udp"
)

const (
	// maxStreamQuery is how much of a query is kept. A longer one does not parse.
	maxStreamQuery = wire.MaxUDPSize
	// Once all connections together hold maxUnread of replies that clients have
	// not read, those with more than their share are closed.
	maxUnread    = 32 << 20
	unreadShare  = 16 << 10
	acceptPause  = 10 * time.Millisecond
	readAheadMax = 1024
	// maxBacklog bounds a connection's queries that wait for the worker, so that connections take turns.
	maxBacklog = 8
)

// Connection is one TCP or TLS client. Its queries are answered in any order (RFC 7766 6.2.1.1).
type Connection struct {
	front  *Front
	worker *Worker
	raw    net.Conn
	stream net.Conn // raw, or TLS over it

	group      netip.Prefix // guarded by the table's lock
	lastActive atomic.Int64
	pipeline   chan struct{} // holds a token for each query whose reply is not yet written
	closed     chan struct{}
	closeOnce  sync.Once

	writing sync.Mutex // held across one write
	mu      sync.Mutex
	unsent  []byte
	replies int // in unsent
	sending bool
}

func (f *Front) accept(l Stream) {
	for turn := 0; ; turn++ {
		raw, err := l.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			f.options.Log.Warn("cannot accept a TCP connection; the descriptor limit may be too low", "error", err)
			f.connections.makeRoom()
			time.Sleep(acceptPause)
			continue
		}
		set := f.settings.Load()
		if conn, ok := raw.(*net.TCPConn); ok {
			// The kernel's timeout is only for after the close, and must not forestall ours.
			socket.BoundUnsent(conn, unreadShare, set.Limits.TCPWriteTimeout.Duration+time.Second)
		}
		c := &Connection{
			front: f, worker: f.workers[turn%len(f.workers)], raw: raw, stream: raw,
			pipeline: make(chan struct{}, set.Limits.TCPPipeline), closed: make(chan struct{}),
		}
		from := Origin{Client: udp.AddressOf(raw.RemoteAddr()).Addr(), Conn: c, Transport: counters.TCP}
		if l.TLS {
			c.stream = tls.Server(raw, f.options.TLS)
			from.Transport = counters.TLS
		}
		proxied := set.Balancers.Contains(from.Client)
		if !f.connections.add(c, set.Limits.TCPConnections) {
			c.Close()
			continue
		}
		c.touch()
		if !proxied {
			f.connections.assign(c, from.Client, set.Limits.TCPConnectionsPerClient)
		}
		f.running.Go(func() { c.serve(from, proxied) })
	}
}

func (c *Connection) serve(from Origin, proxied bool) {
	defer c.Close()
	if proxied {
		client, err := readProxyHeader(c.raw)
		if err != nil {
			if !errors.Is(err, io.EOF) {
				c.worker.Counts.Count(counters.DropProxyHeader)
			}
			return
		}
		from.behindBalancer(client)
		c.front.connections.assign(c, from.Client, c.front.settings.Load().Limits.TCPConnectionsPerClient)
	}
	if err := c.readQueries(&from); errors.Is(err, os.ErrDeadlineExceeded) && !c.front.connections.stopping.Load() {
		c.worker.Counts.Count(counters.DropTCPTimeout)
	}
	// A client that has closed its half still gets its replies. Once every place in
	// the pipeline is ours, none of them is left to write.
	for range cap(c.pipeline) {
		if !c.reserve() {
			return
		}
	}
	if secured, ok := c.stream.(*tls.Conn); ok {
		_ = secured.CloseWrite() // a courtesy to a client that may be gone
	}
}

// reserve waits for room in the pipeline. A client that sends more is not read
// until there is some.
func (c *Connection) reserve() bool {
	select {
	case c.pipeline <- struct{}{}:
		return true
	case <-c.closed:
		return false
	}
}

func (c *Connection) readQueries(from *Origin) error {
	in := bufio.NewReaderSize(c.stream, readAheadMax)
	backlog := make(chan struct{}, maxBacklog)
	for {
		var prefix [2]byte
		if _, err := io.ReadFull(in, prefix[:]); err != nil {
			return err
		}
		size := int(binary.BigEndian.Uint16(prefix[:]))
		packet := make([]byte, min(size, maxStreamQuery))
		if _, err := io.ReadFull(in, packet); err != nil {
			return err
		}
		if _, err := in.Discard(size - len(packet)); err != nil {
			return err
		}
		if !c.reserve() {
			return net.ErrClosed
		}
		backlog <- struct{}{} // the worker runs every task that it has accepted
		posted := c.worker.Loop.PostBacklog(func() {
			<-backlog
			c.worker.handler.Serve(packet, from, NoBatch)
		})
		if !posted {
			return net.ErrClosed
		}
	}
}

// touch restarts the idle clock. Only a finished exchange does, so trickled
// octets buy no time.
func (c *Connection) touch() {
	now := time.Now()
	c.lastActive.Store(now.UnixNano())
	// The write deadline covers a TLS handshake. Neither call fails on an open connection.
	_ = c.raw.SetDeadline(now.Add(c.front.settings.Load().Limits.TCPIdleTimeout.Duration))
	if c.front.connections.stopping.Load() {
		c.stopReading()
	}
}

func (c *Connection) stopReading() { _ = c.raw.SetReadDeadline(time.Now()) } // fails only once closed

// send queues a reply without blocking.
func (c *Connection) send(packet []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	size := int64(len(packet) + 2)
	unread := c.front.connections.unread.Add(size)
	if unread > maxUnread && len(c.unsent) > unreadShare {
		c.front.connections.unread.Add(-size)
		c.worker.Counts.Count(counters.DropTCPUnread)
		c.discardUnsent()
		_ = c.raw.Close() // the writer then fails, and tidies up
		return
	}
	c.unsent = wire.AppendFrame(c.unsent, packet)
	c.replies++
	if !c.sending {
		c.sending = true
		c.front.running.Go(c.sendUnsent)
	}
}

// SkipReply ends a query that gets no reply, or has written its own.
func (c *Connection) SkipReply() { <-c.pipeline }

func (c *Connection) sendUnsent() {
	for {
		c.mu.Lock()
		frames, replies := c.unsent, c.replies
		c.unsent = nil
		c.replies = 0
		c.sending = replies > 0
		c.mu.Unlock()
		if replies == 0 {
			return
		}
		_ = c.Write(frames) // a failure closes the connection
		c.front.connections.unread.Add(-int64(len(frames)))
		for range replies {
			<-c.pipeline
		}
	}
}

// Write blocks until the frames are sent, or closes the connection.
func (c *Connection) Write(frames []byte) error {
	c.writing.Lock()
	defer c.writing.Unlock()
	err := c.raw.SetWriteDeadline(time.Now().Add(c.front.settings.Load().Limits.TCPWriteTimeout.Duration))
	if err == nil {
		_, err = c.stream.Write(frames)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.worker.Counts.Count(counters.DropTCPUnread)
	}
	if err != nil {
		c.discardUnsent()
		c.Close()
		return err
	}
	c.touch()
	return nil
}

// discardUnsent has the close reset the connection, so that the kernel keeps none of its replies.
func (c *Connection) discardUnsent() {
	if conn, ok := c.raw.(*net.TCPConn); ok {
		_ = conn.SetLinger(0) // fails only once closed
	}
}

// Close ends the connection, and may be called more than once.
func (c *Connection) Close() {
	c.closeOnce.Do(func() {
		close(c.closed)
		_ = c.raw.Close() // nothing is left to tell the client
		c.front.connections.remove(c)
	})
}
