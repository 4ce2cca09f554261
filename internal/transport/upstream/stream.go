package upstream

import (
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"viewmerge/internal/dns/wire"
)

const (
	streamIdleTimeout = 10 * time.Second
	maxPipelined      = 4096 // on one connection
	// A server may close an idle connection just as we use it, or answer only
	// one query on each.
	maxStreamTries = 3
)

var errBroken = errors.New("the TCP connection closed")

// stream is the pipelined TCP connection to one server, which all loops share.
type stream struct {
	server *server

	mu      sync.Mutex
	current *connection
}

type connection struct {
	queries chan []byte
	broken  chan struct{}
	close   context.CancelFunc
	idle    *time.Timer
	refusal error // why the TLS handshake failed; set before broken is closed

	pending map[uint16]*pendingQuery // guarded by the stream's lock
}

type pendingQuery struct {
	question wire.Question
	reply    chan []byte
}

// Dial opens a TCP or UDP connection to a server of the pool, from its source address.
func (p *Pool) Dial(ctx context.Context, protocol string, server netip.AddrPort) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, p.options.Timeout)
	defer cancel()
	return p.options.Network.Dial(ctx, protocol, server, p.options.Source)
}

func (s *stream) exchange(ctx context.Context, query []byte) (reply []byte, err error) {
	for try := range maxStreamTries {
		// The last try has a connection to itself.
		shared := s
		if try == maxStreamTries-1 {
			shared = &stream{server: s.server}
			defer shared.closeIfIdle()
		}
		reply, err = shared.exchangeOnce(ctx, query)
		if !errors.Is(err, errBroken) {
			break
		}
	}
	return reply, err
}

func (s *stream) exchangeOnce(ctx context.Context, query []byte) ([]byte, error) {
	var parsed wire.Query
	if err := parsed.Parse(query); err != nil {
		return nil, err
	}
	waiting := &pendingQuery{question: parsed.Question, reply: make(chan []byte, 1)}
	c, id, ok := s.enlist(waiting, parsed.ID)
	if !ok {
		return nil, ErrThrottled
	}
	defer s.release(c, id)
	frame := wire.AppendFrame(nil, query)
	binary.BigEndian.PutUint16(frame[2:], id)
	for queries := c.queries; ; queries = nil {
		select {
		case queries <- frame:
		case reply := <-waiting.reply:
			return reply, nil
		case <-c.broken:
			if len(waiting.reply) == 0 {
				return nil, cmp.Or(c.refusal, errBroken)
			}
		case <-ctx.Done():
			if errors.Is(ctx.Err(), context.DeadlineExceeded) {
				s.retire(c) // it may be dead without our having been told
			}
			return nil, ctx.Err()
		}
	}
}

// enlist keeps id, which is random, unless another query on the connection has it.
func (s *stream) enlist(waiting *pendingQuery, id uint16) (*connection, uint16, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.current == nil {
		ctx, cancel := context.WithCancel(context.Background())
		s.current = &connection{
			queries: make(chan []byte), broken: make(chan struct{}), pending: map[uint16]*pendingQuery{},
			close: cancel, idle: time.AfterFunc(streamIdleTimeout, s.closeIfIdle),
		}
		go s.run(ctx, s.current)
	}
	c := s.current
	if len(c.pending) >= maxPipelined {
		return nil, 0, false
	}
	for c.pending[id] != nil {
		id++
	}
	c.pending[id] = waiting
	return c, id, true
}

func (s *stream) release(c *connection, id uint16) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(c.pending, id)
	switch {
	case len(c.pending) > 0:
	case c != s.current:
		c.close()
	case s.server.pool.closed.Load():
		s.current = nil
		c.close()
	default:
		c.idle.Reset(streamIdleTimeout)
	}
}

// retire sends no more queries over c, which closes with its last one.
func (s *stream) retire(c *connection) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.current == c {
		s.current = nil
	}
}

// redial retires the present connection, if there is one.
func (s *stream) redial() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c := s.current; c != nil && len(c.pending) == 0 {
		c.close()
	}
	s.current = nil
}

func (s *stream) closeIfIdle() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c := s.current; c != nil && len(c.pending) == 0 {
		s.current = nil
		c.close()
	}
}

// run dials, then reads replies until the connection ends.
func (s *stream) run(ctx context.Context, c *connection) {
	defer func() {
		s.retire(c)
		c.idle.Stop()
		c.close()
		close(c.broken)
	}()
	conn, err := s.server.pool.Dial(ctx, "tcp", s.server.address)
	if err != nil {
		return
	}
	raw := conn
	context.AfterFunc(ctx, func() { _ = raw.Close() }) // also ends a write that is stuck
	if s.server.tls != nil {
		conn, c.refusal = s.server.secure(ctx, raw)
		if c.refusal != nil {
			return
		}
	}
	go func() {
		for {
			select {
			case frame := <-c.queries:
				if _, err := conn.Write(frame); err != nil {
					return // the reader meets the same error, after the replies that did come
				}
			case <-ctx.Done():
				return
			}
		}
	}()
	var head wire.Message
	for in := bufio.NewReader(conn); ; {
		packet, err := wire.ReadFrame(in, nil)
		if err != nil {
			return
		}
		if _, err := head.ParseHead(packet); err == nil && head.Flags&wire.FlagQR != 0 {
			s.deliver(c, &head, packet)
		}
	}
}

func (s *stream) deliver(c *connection, head *wire.Message, packet []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if waiting := c.pending[head.ID]; waiting != nil && head.Question.Equal(waiting.question) && len(waiting.reply) == 0 {
		waiting.reply <- packet
	}
}
