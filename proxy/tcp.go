package proxy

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
	"viewmerge/internal/serve/counters"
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
)

// connection is one TCP or TLS client. Its queries are answered in any order (RFC 7766 6.2.1.1).
type connection struct {
	server *Server
	worker *worker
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

func (s *Server) accept(l streamListener) {
	tlsConfig := s.newTLSConfig()
	for turn := 0; ; turn++ {
		raw, err := l.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			s.log.Warn("cannot accept a TCP connection; the descriptor limit may be too low", "error", err)
			s.connections.makeRoom()
			time.Sleep(acceptPause)
			continue
		}
		set := s.settings.Load()
		c := &connection{
			server: s, worker: s.workers[turn%len(s.workers)], raw: raw, stream: raw,
			pipeline: make(chan struct{}, set.Limits.TCPPipeline), closed: make(chan struct{}),
		}
		from := origin{client: udp.AddressOf(raw.RemoteAddr()).Addr(), conn: c, transport: counters.TCP}
		if l.tls {
			c.stream = tls.Server(raw, tlsConfig)
			from.transport = counters.TLS
		}
		proxied := set.ProxyProtocol.From.Contains(from.client)
		if !s.connections.add(c, set.Limits.TCPConnections) {
			c.close()
			continue
		}
		c.touch()
		if !proxied {
			s.connections.assign(c, from.client, set.Limits.TCPConnectionsPerClient)
		}
		s.running.Go(func() { c.serve(from, proxied) })
	}
}

func (c *connection) serve(from origin, proxied bool) {
	defer c.close()
	if proxied {
		client, err := readProxyHeader(c.raw)
		if err != nil {
			if !errors.Is(err, io.EOF) {
				c.worker.counts.Count(counters.DropProxyHeader)
			}
			return
		}
		from.behindBalancer(client)
		c.server.connections.assign(c, from.client, c.server.settings.Load().Limits.TCPConnectionsPerClient)
	}
	if err := c.readQueries(&from); errors.Is(err, os.ErrDeadlineExceeded) && !c.server.draining.Load() {
		c.worker.counts.Count(counters.DropTCPTimeout)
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
func (c *connection) reserve() bool {
	select {
	case c.pipeline <- struct{}{}:
		return true
	case <-c.closed:
		return false
	}
}

func (c *connection) readQueries(from *origin) error {
	in := bufio.NewReaderSize(c.stream, readAheadMax)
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
		posted := c.worker.loop.Post(func() { c.worker.serve(c.server.settings.Load(), packet, from, nil) })
		if !posted {
			return net.ErrClosed
		}
	}
}

// touch restarts the idle clock. Only a finished exchange does, so trickled
// octets buy no time.
func (c *connection) touch() {
	now := time.Now()
	c.lastActive.Store(now.UnixNano())
	// The write deadline covers a TLS handshake. Neither call fails on an open connection.
	_ = c.raw.SetDeadline(now.Add(c.server.settings.Load().Limits.TCPIdleTimeout.Duration))
	if c.server.connections.stopping.Load() {
		c.stopReading()
	}
}

func (c *connection) stopReading() { _ = c.raw.SetReadDeadline(time.Now()) } // fails only once closed

// send queues a reply without blocking.
func (c *connection) send(packet []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	size := int64(len(packet) + 2)
	unread := c.server.connections.unread.Add(size)
	if unread > maxUnread && len(c.unsent) > unreadShare {
		c.server.connections.unread.Add(-size)
		c.worker.counts.Count(counters.DropTCPUnread)
		_ = c.raw.Close() // the writer then fails, and tidies up
		return
	}
	c.unsent = wire.AppendFrame(c.unsent, packet)
	c.replies++
	if !c.sending {
		c.sending = true
		c.server.running.Go(c.sendUnsent)
	}
}

// skipReply ends a query that gets no reply, or has written its own.
func (c *connection) skipReply() { <-c.pipeline }

func (c *connection) sendUnsent() {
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
		_ = c.write(frames) // a failure closes the connection
		c.server.connections.unread.Add(-int64(len(frames)))
		for range replies {
			<-c.pipeline
		}
	}
}

// write blocks until the frames are sent, or closes the connection.
func (c *connection) write(frames []byte) error {
	c.writing.Lock()
	defer c.writing.Unlock()
	err := c.raw.SetWriteDeadline(time.Now().Add(c.server.settings.Load().Limits.TCPWriteTimeout.Duration))
	if err == nil {
		_, err = c.stream.Write(frames)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.worker.counts.Count(counters.DropTCPUnread)
	}
	if err != nil {
		c.close()
		return err
	}
	c.touch()
	return nil
}

func (c *connection) close() {
	c.closeOnce.Do(func() {
		close(c.closed)
		_ = c.raw.Close() // nothing is left to tell the client
		c.server.connections.remove(c)
	})
}
