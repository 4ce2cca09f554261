// Package socket sets what a server needs of its sockets, where the system has it.
package socket

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"syscall"
)

// ListenTCP listens at an address that the machine may get only later.
func ListenTCP(network string, a netip.AddrPort) (net.Listener, error) {
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		BindFreely(raw)
		return nil
	}}
	return config.Listen(context.Background(), network, a.String())
}

// IsAbsent reports whether this machine lacks the address now. Binding tells that
// better than the list of interfaces, which has no address that only a route makes local.
func IsAbsent(addr netip.Addr) bool {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 0)))
	if err == nil {
		_ = conn.Close() // nothing was sent
	}
	return errors.Is(err, syscall.EADDRNOTAVAIL)
}
