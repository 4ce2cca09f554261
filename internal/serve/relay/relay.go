// Package relay passes transfers and NOTIFY to a pool's servers unchanged.
package relay

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/transport/upstream"
)

const (
	replyTimeout    = 2 * time.Second  // for a NOTIFY or SOA query
	messageTimeout  = 30 * time.Second // between the messages of a transfer
	transferTimeout = 12 * time.Hour
	// maxStrayReplies bounds the unrelated messages that are skipped.
	maxStrayReplies = 16
)

var errUnrelated = errors.New("the server's replies do not match the request")

// Sink takes each message of the reply, which is good only during the call.
type Sink func(message []byte, rcode wire.Rcode) error

// Run sends request to the first server that works, over TCP if stream is set.
// A NOTIFY goes to every server, since each may be a secondary.
func Run(ctx context.Context, pool *upstream.Pool, request []byte, stream bool, sink Sink) error {
	r := relay{pool: pool, request: request, network: "udp"}
	if err := r.asked.Parse(request); err != nil {
		return err
	}
	if stream {
		r.network = "tcp"
	}
	ctx, cancel := context.WithTimeout(ctx, transferTimeout)
	defer cancel()
	if r.asked.Opcode() == wire.OpcodeNotify {
		return r.notifyAll(ctx, sink)
	}
	return r.tryEach(ctx, sink)
}

var errRefused = errors.New("the server has refused")

// tryEach passes over a server that fails or refuses. If all do, the client gets the first refusal.
func (r *relay) tryEach(ctx context.Context, sink Sink) (err error) {
	var refusal []byte
	var refusalCode wire.Rcode
	servers := r.pool.ForTransfer()
	if r.asked.Type == wire.TypeSOA {
		servers = r.pool.ForSOA()
	}
	for _, server := range servers {
		started := false
		err = r.exchange(ctx, server, func(message []byte, rcode wire.Rcode) error {
			if !started && rcode != wire.NoError {
				if refusal == nil {
					refusal = bytes.Clone(message)
					refusalCode = rcode
				}
				return errRefused
			}
			if !started && r.asked.Type != wire.TypeSOA {
				r.pool.NoteTransfer(server)
			}
			started = true
			return sink(message, rcode)
		})
		if started {
			return err
		}
	}
	if refusal != nil {
		return sink(refusal, refusalCode)
	}
	return err
}

type relay struct {
	pool    *upstream.Pool
	request []byte
	asked   wire.Query
	network string
}

func (r *relay) notifyAll(ctx context.Context, sink Sink) (err error) {
	servers := r.pool.ForTransfer()
	failures := make([]error, len(servers))
	var first sync.Once
	var all sync.WaitGroup
	answered := false
	for i, server := range servers {
		all.Go(func() {
			failures[i] = r.exchange(ctx, server, func(message []byte, rcode wire.Rcode) error {
				first.Do(func() {
					answered = true
					err = sink(bytes.Clone(message), rcode)
				})
				return nil
			})
		})
	}
	all.Wait()
	if !answered {
		return errors.Join(failures...)
	}
	return err
}

func (r *relay) exchange(ctx context.Context, server netip.AddrPort, sink Sink) error {
	conn, err := r.pool.Dial(ctx, r.network, server)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	out := r.request
	read := readDatagram(conn)
	timeout := replyTimeout
	progress := transfer{single: true}
	if r.network == "tcp" {
		out = wire.AppendFrame(nil, r.request)
		read = readFrame(conn)
		progress = newTransfer(r.request, &r.asked)
		if !progress.single {
			timeout = messageTimeout
		}
	}
	if err := conn.SetDeadline(time.Now().Add(timeout)); err != nil {
		return err
	}
	if _, err := conn.Write(out); err != nil {
		return err
	}
	var m wire.Message
	for strays := 0; strays < maxStrayReplies; {
		message, err := read()
		if err != nil {
			return err
		}
		if m.Parse(message) != nil || !r.isAnsweredBy(&m) {
			if progress.records > 0 {
				return errUnrelated // skipping it would leave a hole in the zone
			}
			strays++
			continue
		}
		if err := sink(message, m.Rcode); err != nil || progress.endsWith(&m) {
			return err
		}
		if err := conn.SetDeadline(time.Now().Add(timeout)); err != nil {
			return err
		}
	}
	return errUnrelated
}

// isAnsweredBy allows a message without a question (RFC 5936 2.2.1).
func (r *relay) isAnsweredBy(m *wire.Message) bool {
	return m.ID == r.asked.ID && m.Flags&wire.FlagQR != 0 && (m.Question.Name == nil || m.Question.Name.Equal(r.asked.Name))
}

func readDatagram(conn net.Conn) func() ([]byte, error) {
	buf := make([]byte, wire.MaxMessageSize)
	return func() ([]byte, error) {
		size, err := conn.Read(buf)
		return buf[:size], err
	}
}

func readFrame(conn net.Conn) func() ([]byte, error) {
	in := bufio.NewReader(conn)
	var buf []byte
	return func() (_ []byte, err error) {
		buf, err = wire.ReadFrame(in, buf)
		return buf, err
	}
}
