// Package udp moves datagrams in batches. On Linux it uses recvmmsg, sendmmsg
// and epoll, and allocates nothing. Elsewhere, or with the build tag
// "portable", it uses package net.
//
// A Socket belongs to the goroutine that calls its Poller's Wait.
package udp

import (
	"net"
	"net/netip"
)

// bufferSize is asked of the kernel for each socket, so that a burst or a pause
// of ours loses nothing.
const bufferSize = 4 << 20

// Path is both ends of a datagram. It is unused on a connected socket.
type Path struct {
	Peer  netip.AddrPort
	Local netip.Addr // the address that was asked; only known on a wildcard socket
	scope uint32     // the interface of a link-local peer
}

// Datagram is one packet.
type Datagram struct {
	Data []byte
	Path
	Cut bool // it was larger than the buffer
}

// Dial opens a socket that hears only remote. source may be the zero address.
func Dial(remote netip.AddrPort, source netip.Addr) (*Socket, error) {
	var local *net.UDPAddr
	if source.IsValid() {
		local = net.UDPAddrFromAddrPort(netip.AddrPortFrom(source, 0))
	}
	conn, err := net.DialUDP("udp", local, net.UDPAddrFromAddrPort(remote))
	if err != nil {
		return nil, err
	}
	sockets, err := Adopt(conn, 1)
	if err != nil {
		return nil, err
	}
	return sockets[0], nil
}

// Network names the network of one address family, so that 0.0.0.0 and :: can
// be bound side by side.
func Network(protocol string, addr netip.Addr) string {
	if addr.Is4() {
		return protocol + "4"
	}
	return protocol + "6"
}

// AddressOf gives the address of a UDP or TCP socket, with IPv4 as such. That of any other is zero.
func AddressOf(a net.Addr) netip.AddrPort {
	ip, ok := a.(interface{ AddrPort() netip.AddrPort })
	if !ok {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(ip.AddrPort().Addr().Unmap(), ip.AddrPort().Port())
}

func localAddress(conn *net.UDPConn) netip.AddrPort {
	local, _ := conn.LocalAddr().(*net.UDPAddr)
	return local.AddrPort()
}

// CloseAll closes sockets that no Poller has.
func CloseAll(sockets []*Socket) {
	for _, s := range sockets {
		s.Close()
	}
}
