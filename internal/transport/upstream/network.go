package upstream

import (
	"context"
	"net"
	"net/netip"

	"viewmerge/internal/sys/loop"
	"viewmerge/internal/sys/udp"
)

// Network is the way to name servers: the system's, or a simulation's.
type Network interface {
	// NewLoop makes a loop that can wait for the network's sockets.
	NewLoop(loop.Options) (*loop.Loop, error)
	// Connect opens a UDP socket whose datagrams l hands to read. source may be the zero address.
	Connect(l *loop.Loop, server netip.AddrPort, source netip.Addr, read loop.Reader) (Socket, error)
	// Dial opens a blocking connection over "tcp" or "udp".
	Dial(ctx context.Context, protocol string, server netip.AddrPort, source netip.Addr) (net.Conn, error)
}

// Socket leads to one server. Only its loop may use it.
type Socket interface {
	// Send keeps no reference to the datagrams, and returns the last error.
	Send([]udp.Datagram) error
	// Segments reports whether datagrams of one size leave in one send.
	Segments() bool
	Close()
}

// System is the machine's own network.
type System struct{}

// NewLoop implements Network.
func (System) NewLoop(options loop.Options) (*loop.Loop, error) { return loop.New(options) }

// Connect implements Network.
func (System) Connect(l *loop.Loop, server netip.AddrPort, source netip.Addr, read loop.Reader) (Socket, error) {
	socket, err := udp.Dial(server, source)
	if err != nil {
		return nil, err
	}
	if err := l.Add(socket, read); err != nil {
		return nil, err
	}
	return systemSocket{socket, l}, nil
}

// Dial implements Network.
func (System) Dial(ctx context.Context, protocol string, server netip.AddrPort, source netip.Addr) (net.Conn, error) {
	var dialer net.Dialer
	switch local := netip.AddrPortFrom(source, 0); {
	case !source.IsValid():
	case protocol == "udp":
		dialer.LocalAddr = net.UDPAddrFromAddrPort(local)
	default:
		dialer.LocalAddr = net.TCPAddrFromAddrPort(local)
	}
	return dialer.DialContext(ctx, protocol, server.String())
}

type systemSocket struct {
	*udp.Socket
	loop *loop.Loop
}

func (s systemSocket) Send(datagrams []udp.Datagram) error {
	_, err := s.loop.Batch.Write(s.Socket, datagrams)
	return err
}

func (s systemSocket) Close() { s.loop.Remove(s.Socket) }
