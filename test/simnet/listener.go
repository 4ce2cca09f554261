package simnet

import (
	"net"
	"sync"
)

var loopback = &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 53}

// Listener is a TCP listener in memory.
type Listener struct {
	accepted chan net.Conn
	close    func()
}

// Listen makes a listener.
func Listen() *Listener {
	accepted := make(chan net.Conn)
	return &Listener{accepted, sync.OnceFunc(func() { close(accepted) })}
}

// Dial connects to an open listener, as a client on 127.0.0.1.
func (l *Listener) Dial() net.Conn {
	client, server := net.Pipe()
	l.accepted <- fromLoopback{server}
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
func (l *Listener) Addr() net.Addr { return loopback }

type fromLoopback struct{ net.Conn }

func (fromLoopback) RemoteAddr() net.Addr { return loopback }
