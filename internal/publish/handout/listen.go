package handout

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/logging"
	"viewmerge/internal/sys/socket"
	"viewmerge/internal/sys/udp"
	"viewmerge/internal/transport/listen"
)

const (
	batchSize   = 16
	acceptPause = 100 * time.Millisecond
	// maxStrangers bounds the connections of clients that nothing allows. They count apart, so
	// that they cannot crowd a secondary out.
	maxStrangers = 32
)

func (s *Server) bindPlain(a netip.AddrPort) (netip.AddrPort, error) {
	listener, sockets, err := listen.Bind(a, 1)
	if err != nil {
		return netip.AddrPort{}, err
	}
	return s.serveStream(a, listener, false), s.poller.Add(sockets[0])
}

func (s *Server) serveDatagrams() {
	batch := udp.NewBatch(batchSize, wire.MaxUDPSize)
	for s.ctx.Err() == nil {
		for _, ready := range s.poller.Wait(0) {
			datagrams, _ := batch.Read(ready) // only a connected socket has errors
			var replies []udp.Datagram
			for _, d := range datagrams {
				x := exchange{server: s, client: d.Peer.Addr().Unmap(), packet: d.Data, transport: overUDP}
				x.send = func(reply []byte) error {
					replies = append(replies, udp.Datagram{Data: reply, Path: d.Path})
					return nil
				}
				if !d.Cut && d.Peer.Port() != 0 {
					logging.Survive(s.log, func() { _ = x.answer() }) // there is no connection to end
				}
			}
			_, _ = batch.Write(ready, replies) // a client whose reply is lost asks again
		}
	}
}

func (s *Server) bindTLS(a netip.AddrPort) (netip.AddrPort, error) {
	listener, err := socket.ListenTCP(udp.Network("tcp", a.Addr()), a)
	if err != nil {
		return netip.AddrPort{}, err
	}
	return s.serveStream(a, listener, true), nil
}

// serveStream returns the address, with the port that it has got.
func (s *Server) serveStream(a netip.AddrPort, listener net.Listener, secured bool) netip.AddrPort {
	s.streams = append(s.streams, listener)
	s.running.Go(func() { s.accept(listener, secured) })
	return netip.AddrPortFrom(a.Addr(), udp.AddressOf(listener.Addr()).Port())
}

func (s *Server) accept(listener net.Listener, secured bool) {
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			time.Sleep(acceptPause) // descriptors have run out
			continue
		}
		client, settings := udp.AddressOf(conn.RemoteAddr()).Addr(), s.settings.Load()
		release := s.connections.admit(client, settings)
		if release == nil {
			s.log.Warn("a connection is over the limits, and is closed", "client", client)
			_ = conn.Close() // nothing was written
			continue
		}
		s.running.Go(func() {
			defer release()
			defer conn.Close()
			defer context.AfterFunc(s.ctx, func() { _ = conn.Close() })()
			logging.Survive(s.log, func() { s.converse(conn, client, secured) })
		})
	}
}

// converse answers one query after the other. Each has a goroutine and a version of its own,
// so a slow client holds nobody else up.
func (s *Server) converse(conn net.Conn, client netip.Addr, secured bool) {
	kind := overTCP
	if secured {
		conn, kind = tls.Server(conn, s.settings.Load().tls), overTLS
		defer conn.Close()
	}
	in := bufio.NewReader(conn)
	var frame []byte
	for {
		limits := s.settings.Load().Limits
		if conn.SetDeadline(time.Now().Add(limits.TCPIdleTimeout.Duration)) != nil {
			return
		}
		packet, err := wire.ReadFrame(in, nil)
		if err != nil {
			return
		}
		x := exchange{server: s, client: client, packet: packet, transport: kind}
		end := time.Now().Add(limits.TransferTimeout.Duration)
		x.send = func(reply []byte) error {
			patience := min(limits.TCPWriteTimeout.Duration, time.Until(end))
			if err := conn.SetWriteDeadline(time.Now().Add(patience)); err != nil {
				return err
			}
			frame = wire.AppendFrame(frame[:0], reply)
			_, err := conn.Write(frame)
			return err
		}
		if x.answer() != nil || !s.settings.Load().knows(client) {
			return
		}
	}
}

// knows reports whether the address is that of a secondary or a primary.
func (s *Settings) knows(client netip.Addr) bool {
	for i := range s.Zones {
		zone := &s.Zones[i]
		for _, secondary := range zone.Secondaries {
			if secondary.Allow.Contains(client) {
				return true
			}
		}
		for _, primary := range zone.Source.PrimaryAddresses() {
			if primary.Addr().WithZone("") == client.WithZone("") {
				return true
			}
		}
	}
	return false
}

// connections counts the open ones.
type connections struct {
	mu       sync.Mutex
	byClient map[netip.Addr]int // strangers count as one client, with no address
	known    int
	refused  uint64
}

// admit returns nil if there is no room.
func (c *connections) admit(client netip.Addr, settings *Settings) (release func()) {
	limit, weight := settings.Limits.TCPConnectionsPerClient, 1
	if !settings.knows(client) {
		client = netip.Addr{}
		limit, weight = maxStrangers, 0
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byClient[client] >= limit || weight > 0 && c.known >= settings.Limits.TCPConnections {
		c.refused++
		return nil
	}
	if c.byClient == nil {
		c.byClient = map[netip.Addr]int{}
	}
	c.byClient[client]++
	c.known += weight
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.known -= weight
		c.byClient[client]--
		if c.byClient[client] == 0 {
			delete(c.byClient, client)
		}
	}
}

// Connections counts those that are open, and those that a limit has closed.
func (s *Server) Connections() (open int, refused uint64) {
	c := &s.connections
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.known + c.byClient[netip.Addr{}], c.refused
}
