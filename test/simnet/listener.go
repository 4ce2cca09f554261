package simnet

import (
	"net"
	"net/netip"
	"sync"
)

var loopback = netip.MustParseAddrPort("127.0.0.1:53")

// Listener is a TCP listener in memory.
type Listener struct {
	From netip.Addr // the address of the clients that dial; 127.0.0.1 at first

	accepted chan net.Conn
	close    func()
}

// Listen makes a listener.
func Listen() *Listener {
	accepted := make(chan net.Conn)
	return &Listener{loopback.Addr(), accepted, sync.OnceFunc(func() { close(accepted) })}
}

// Dial connects to an open listener.
func (l *Listener) Dial() net.Conn {
	client, server := net.Pipe()
	l.accepted <- accepted{server, netip.AddrPortFrom(l.From, loopback.Port())}
	return client
}

// Accept implements net.Listener.
func (l *Listener) Accept() (net.Conn, error) {
	conn, open := <-l.accepted
	if !open {
		return nil, net.ErrClosed
	}
	return conn, nil
}

// Close implements net.Listener.
func (l *Listener) Close() error {
	l.close()
	return nil
}

// Addr implements net.Listener.
func (l *Listener) Addr() net.Addr { return net.TCPAddrFromAddrPort(loopback) }

type accepted struct {
	net.Conn
	client netip.AddrPort
}

func (a accepted) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(a.client) }
