// Package simnet is a network in memory, for tests. Nothing in it waits for the
// system, so under testing/synctest a whole proxy runs in virtual time, and the
// test decides the fate of every packet.
package simnet

import (
	"bytes"
	"context"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"testing"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/loop"
	"viewmerge/internal/sys/udp"
	"viewmerge/internal/transport/upstream"
	"viewmerge/internal/zone/store"
	"viewmerge/test/dnstest"
)

// Packet is a message on its way to a server or back.
type Packet struct {
	Server  netip.AddrPort
	Data    []byte
	TCP     bool
	Deliver func() // may be called later, twice or never
}

// Network implements upstream.Network.
type Network struct {
	// Carry is given every packet, on any goroutine. If nil, packets arrive at once.
	Carry func(Packet)

	mu        sync.Mutex
	servers   map[netip.AddrPort]*dnstest.Server
	refusing  map[netip.AddrPort]bool
	numbering int   // how often the host's address has changed
	sendError error // of sockets that are bound to an earlier address
	open      int
}

// NewServer serves zones until the test ends.
func (n *Network) NewServer(t testing.TB, zones ...*store.Zone) *dnstest.Server {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.servers == nil {
		n.servers = map[netip.AddrPort]*dnstest.Server{}
	}
	address := netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 1, byte(1 + len(n.servers))}), 53)
	n.servers[address] = dnstest.NewUnboundServer(t, address, zones...)
	return n.servers[address]
}

// Renumber changes the host's address. From then on, UDP sockets that are open
// fail to send with sendError, or lose every datagram if that is nil.
func (n *Network) Renumber(sendError error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.numbering++
	n.sendError = sendError
}

// Sockets counts the UDP sockets that are open.
func (n *Network) Sockets() int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.open
}

func (n *Network) carry(packet Packet) {
	if n.Carry == nil {
		packet.Deliver()
		return
	}
	n.Carry(packet)
}

// exchange carries a query to a server, and each of its replies to receive.
func (n *Network) exchange(address netip.AddrPort, query []byte, tcp bool, receive func([]byte)) {
	n.mu.Lock()
	server := n.servers[address]
	n.mu.Unlock()
	write := func(reply []byte) {
		n.carry(Packet{Server: address, Data: reply, TCP: tcp, Deliver: func() { receive(reply) }})
	}
	n.carry(Packet{Server: address, Data: query, TCP: tcp, Deliver: func() {
		server.Handle(&dnstest.Exchange{Packet: query, TCP: tcp, Write: write})
	}})
}

// NewLoop implements upstream.Network.
func (n *Network) NewLoop(options loop.Options) (*loop.Loop, error) {
	options.Poller = make(taskPoller, 1)
	return loop.New(options)
}

// Connect implements upstream.Network.
func (n *Network) Connect(l *loop.Loop, server netip.AddrPort, _ netip.Addr, read loop.Reader) (upstream.Socket, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.open++
	return &socket{network: n, loop: l, server: server, read: read, numbering: n.numbering}, nil
}

// Dial implements upstream.Network.
func (n *Network) Dial(_ context.Context, protocol string, server netip.AddrPort, _ netip.Addr) (net.Conn, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.refusing[server] {
		return nil, syscall.ECONNREFUSED
	}
	near, far := net.Pipe()
	if protocol == "tcp" {
		go n.relayStream(server, far)
	} else {
		go n.relayDatagrams(server, far)
	}
	return near, nil
}

// Refuse has Dial fail for a server, or work again.
func (n *Network) Refuse(server netip.AddrPort, refusing bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.refusing == nil {
		n.refusing = map[netip.AddrPort]bool{}
	}
	n.refusing[server] = refusing
}

// relayStream hangs up when the server writes nil. Writes go unchecked, since the client may have hung up.
func (n *Network) relayStream(server netip.AddrPort, client net.Conn) {
	for query, err := wire.ReadFrame(client, nil); err == nil; query, err = wire.ReadFrame(client, nil) {
		n.exchange(server, query, true, func(reply []byte) {
			if reply == nil {
				_ = client.Close()
			}
			_, _ = client.Write(wire.AppendFrame(nil, reply))
		})
	}
}

func (n *Network) relayDatagrams(server netip.AddrPort, client net.Conn) {
	buf := make([]byte, wire.MaxUDPSize)
	for size, err := client.Read(buf); err == nil; size, err = client.Read(buf) {
		n.exchange(server, bytes.Clone(buf[:size]), false, func(reply []byte) { _, _ = client.Write(reply) })
	}
}

type socket struct {
	network   *Network
	loop      *loop.Loop
	server    netip.AddrPort
	read      loop.Reader
	numbering int
	closed    bool
}

func (s *socket) Send(datagrams []udp.Datagram) error {
	s.network.mu.Lock()
	outdated, err := s.numbering != s.network.numbering, s.network.sendError
	s.network.mu.Unlock()
	if outdated {
		return err
	}
	for _, d := range datagrams {
		s.network.exchange(s.server, bytes.Clone(d.Data), false, s.receive)
	}
	return nil
}

func (s *socket) receive(reply []byte) {
	s.loop.Post(func() {
		if !s.closed {
			s.read([]udp.Datagram{{Data: reply}}, nil)
		}
	})
}

func (s *socket) Segments() bool { return false }

func (s *socket) Close() {
	s.closed = true
	s.network.mu.Lock()
	defer s.network.mu.Unlock()
	s.network.open--
}
