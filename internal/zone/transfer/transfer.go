// Package transfer fetches a zone from a name server: whole by AXFR (RFC 5936), or its
// changes by IXFR (RFC 1995), with TSIG, and over TLS (RFC 9103).
package transfer

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"time"

	"viewmerge/internal/dns/tsig"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

const (
	connectTimeout = 5 * time.Second
	messageTimeout = 30 * time.Second
	// A server that cannot give an IXFR may fall silent, and an AXFR must not wait long for that.
	ixfrMessageTimeout = 10 * time.Second
	datagramTimeout    = 500 * time.Millisecond
	notifyTimeout      = time.Second
)

// ConnectError means that the server was never asked.
type ConnectError struct{ error }

func (e ConnectError) Unwrap() error { return e.error }

// Client talks to one server about one zone. It is safe for concurrent use.
type Client struct {
	Apex wire.Name
	// Dial connects to the server over "tcp" or "udp".
	Dial       func(ctx context.Context, protocol string) (net.Conn, error)
	Key        *tsig.Key   // optional
	KeySetting string      // where the user would give a key, for messages
	TLS        *tls.Config // optional; from TLSConfig
	// UnsignedSerial takes a serial that comes without a TSIG, since it only says when to transfer.
	UnsignedSerial bool

	Timeout  time.Duration // for one whole transfer
	MaxSize  int64         // of a transfer's records without compression, and of the zone; 0 for no limit
	Progress func(records int)
}

// Result is what a transfer has brought.
type Result struct {
	Zone   *store.Zone
	Change *store.Change // that led to Zone; nil if the whole zone came, or nothing
	Octets int64
	// Foreign is the first name outside the zone whose records were ignored, or nil.
	Foreign wire.Name
}

// TLSConfig has the settings of RFC 9103 7.1 and 7.2, for a server with this name. It resumes
// no session, since NSD then refuses a client with a certificate.
func TLSConfig(name string) *tls.Config {
	return &tls.Config{ServerName: name, MinVersion: tls.VersionTLS13, NextProtos: []string{"dot"}}
}

// Connect opens a connection, with TLS if the client has that.
func (c *Client) Connect(ctx context.Context, protocol string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	conn, err := c.Dial(ctx, protocol)
	if err != nil {
		return nil, ConnectError{err}
	}
	if c.TLS == nil {
		return conn, nil
	}
	secured := tls.Client(conn, c.TLS)
	if err := secured.HandshakeContext(ctx); err != nil {
		_ = conn.Close() // the handshake's error tells more
		return nil, ConnectError{fmt.Errorf("TLS: %w", err)}
	}
	return secured, nil
}

// talk connects to the server and runs use, which ends early if ctx does.
func (c *Client) talk(ctx context.Context, protocol string, use func(context.Context, *session) error) error {
	tooLong := fmt.Errorf("the transfer has taken longer than its limit of %v", c.Timeout)
	ctx, cancel := context.WithTimeoutCause(ctx, c.Timeout, tooLong)
	defer cancel()
	conn, err := c.Connect(ctx, protocol)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	s := &session{Client: c, conn: conn, patience: datagramTimeout}
	if protocol == "tcp" {
		s.stream = bufio.NewReader(conn)
		s.patience = messageTimeout
	}
	err = use(ctx, s)
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

// Notify tells a secondary of a new version, once, and waits for its reply (RFC 1996 3.7).
func (c *Client) Notify(ctx context.Context, soa *wire.Record) error {
	return c.talk(ctx, "udp", func(_ context.Context, s *session) error {
		s.patience = notifyTimeout
		s.newQuery(wire.TypeSOA)
		s.query.Flags = wire.OpcodeNotify<<11 | wire.FlagAA
		if err := s.send(wire.AppendRecord(s.query.Append(nil), wire.Answer, soa)); err != nil {
			return err
		}
		_, err := s.receive()
		switch {
		case errors.As(err, new(readError)):
			return fmt.Errorf("no reply to the NOTIFY: %w", err)
		case s.message.Rcode != wire.NoError:
			return fmt.Errorf("the NOTIFY was answered with %s; check that the server takes NOTIFY for %s from this address, and with this key if any",
				s.message.Rcode, c.Apex)
		case errors.Is(err, tsig.ErrUnsigned):
			return nil // it has arrived, which is all that a reply can tell
		}
		return err
	})
}

// Whole fetches the zone by AXFR.
func (c *Client) Whole(ctx context.Context) (result Result, err error) {
	err = c.talk(ctx, "tcp", func(ctx context.Context, s *session) error {
		opening, err := s.open(wire.TypeAXFR, nil)
		if err != nil {
			return err
		}
		second, err := s.next()
		if err != nil {
			return err
		}
		result, err = s.readWhole(ctx, &opening, second)
		return err
	})
	return result, err
}

// open asks for a transfer, and returns the SOA that it starts with.
func (s *session) open(qtype uint16, have *wire.Record) (wire.Record, error) {
	if err := s.ask(qtype, have); err != nil {
		return wire.Record{}, err
	}
	first, err := s.next()
	if err != nil {
		return wire.Record{}, err
	}
	return first.Clone(), nil
}

// readWhole reads on from the second record of a whole zone (RFC 5936 2.2).
func (s *session) readWhole(ctx context.Context, opening, second *wire.Record) (Result, error) {
	read := func(add func(wire.Record) error) error {
		err := add(*opening)
		r := second
		for err == nil && !s.isSOA(r) {
			err = add(*r)
			if err == nil {
				r, err = s.next()
			}
		}
		if err != nil {
			return err
		}
		if r.Serial() != opening.Serial() {
			return fmt.Errorf("the transfer opens with serial %d and closes with %d", opening.Serial(), r.Serial())
		}
		return s.end()
	}
	z, err := store.Load(ctx, s.Apex, read, s.Progress)
	return Result{Zone: z, Octets: s.octets, Foreign: s.foreign}, err
}

func (c *Client) tooLarge() error {
	return fmt.Errorf("the zone or its transfer is larger than its limit of %d MB", c.MaxSize>>20)
}
