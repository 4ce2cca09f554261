package upstream

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"time"

	"viewmerge/internal/sys/loop"
	"viewmerge/internal/sys/udp"
)

var errHandshake = errors.New("the TLS handshake failed")

// secure makes conn a connection of RFC 7858. It never falls back to plain text.
func (s *server) secure(ctx context.Context, conn net.Conn) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, s.pool.options.Timeout)
	defer cancel()
	secured := tls.Client(conn, s.tls)
	if err := secured.HandshakeContext(ctx); err != nil {
		return nil, fmt.Errorf("%w: %+q", errHandshake, err.Error()) // it may quote the certificate
	}
	return secured, nil
}

// streamSocket carries a channel's queries over its server's stream, so that an
// exchange treats a server behind TLS like any other.
type streamSocket struct {
	send  func(query []byte)
	close context.CancelFunc
}

func (c *Client) overStream(s *server, deadline time.Time, read loop.Reader) Socket {
	ctx, cancel := context.WithDeadline(context.Background(), deadline)
	exchange := func(query []byte) {
		packet, err := s.stream.exchange(ctx, query)
		switch {
		case ctx.Err() != nil: // the exchange has ended, or is about to
		case err != nil:
			c.loop.Post(func() { read(nil, err) })
		default:
			copy(packet, query[:2]) // the stream may have used another ID
			c.loop.Post(func() { read([]udp.Datagram{{Data: packet}}, nil) })
		}
	}
	send := func(query []byte) { c.fetches.Go(func() { exchange(query) }) }
	return streamSocket{send: send, close: cancel}
}

func (s streamSocket) Send(datagrams []udp.Datagram) error {
	for i := range datagrams {
		s.send(bytes.Clone(datagrams[i].Data))
	}
	return nil
}

func (streamSocket) Segments() bool { return false }

func (s streamSocket) Close() { s.close() }
