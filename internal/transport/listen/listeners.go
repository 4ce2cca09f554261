package listen

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"

	"viewmerge/internal/sys/socket"
	"viewmerge/internal/sys/udp"
)

// maxPortTries bounds the search for a port that is free for both UDP and TCP.
const maxPortTries = 20

// Addresses are those of one setting, which errors name.
type Addresses struct {
	Setting string
	List    []netip.AddrPort
}

// Plan says where to listen.
type Plan struct {
	DNS, TLS, Admin Addresses
	// Inherited sockets replace DNS and TLS. A stream whose name is "tls" serves TLS.
	Inherited []*os.File
	Workers   int
}

// Listeners are opened once, and stay open across reloads.
type Listeners struct {
	Addresses []netip.AddrPort // where DNS is served over UDP
	Streams   []Stream
	Admin     net.Listener // nil if there is none

	sockets [][]*udp.Socket // by worker, until the workers take them
	clamped bool
	turn    int
}

// Stream takes TCP connections.
type Stream struct {
	net.Listener
	TLS bool
}

// Open opens all that the plan names, or nothing.
func (l *Listeners) Open(plan Plan) error {
	l.sockets = make([][]*udp.Socket, plan.Workers)
	var err error
	if len(plan.Inherited) > 0 {
		err = l.adoptAll(plan.Inherited)
	} else {
		err = l.bindAll(&plan)
	}
	if err == nil && len(plan.Admin.List) > 0 {
		l.Admin, err = listenTCP(plan.Admin.List[0])
		err = bindError(plan.Admin.Setting, err)
	}
	if err != nil {
		l.Close()
	}
	return err
}

func (l *Listeners) bindAll(plan *Plan) error {
	for _, a := range plan.DNS.List {
		stream, sockets, err := Bind(a, len(l.sockets))
		if err != nil {
			return bindError(plan.DNS.Setting, err)
		}
		l.Streams = append(l.Streams, Stream{stream, false})
		l.share(netip.AddrPortFrom(a.Addr(), udp.AddressOf(stream.Addr()).Port()), sockets)
	}
	for _, a := range plan.TLS.List {
		stream, err := listenTCP(a)
		if err != nil {
			return bindError(plan.TLS.Setting, err)
		}
		l.Streams = append(l.Streams, Stream{stream, true})
	}
	return nil
}

func bindError(key string, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, os.ErrPermission):
		return fmt.Errorf("%s: %w; ports below 1024 need CAP_NET_BIND_SERVICE, which the systemd unit gives", key, err)
	}
	return fmt.Errorf("%s: %w; name a free port on an address of this machine", key, err)
}

func listenTCP(a netip.AddrPort) (net.Listener, error) {
	return socket.ListenTCP(udp.Network("tcp", a.Addr()), a)
}

// Bind takes one port for TCP and for up to count UDP sockets. TCP goes first: it fails if
// another instance has the address, where SO_REUSEPORT would quietly share it.
func Bind(a netip.AddrPort, count int) (net.Listener, []*udp.Socket, error) {
	for try := 1; ; try++ {
		stream, err := listenTCP(a)
		if err != nil {
			return nil, nil, err
		}
		sockets, err := udp.Listen(netip.AddrPortFrom(a.Addr(), udp.AddressOf(stream.Addr()).Port()), count)
		if err == nil {
			return stream, sockets, nil
		}
		err = errors.Join(err, stream.Close())
		if a.Port() != 0 || try == maxPortTries {
			return nil, nil, err
		}
	}
}

func (l *Listeners) share(a netip.AddrPort, sockets []*udp.Socket) {
	l.Addresses = append(l.Addresses, a)
	for _, s := range sockets {
		l.sockets[l.turn] = append(l.sockets[l.turn], s)
		l.turn = (l.turn + 1) % len(l.sockets)
		l.clamped = l.clamped || s.BufferClamped()
	}
}

func (l *Listeners) adoptAll(files []*os.File) error {
	for _, file := range files {
		if err := l.adopt(file); err != nil {
			return fmt.Errorf("inherited socket %q is neither UDP nor a TCP listener: %w", file.Name(), err)
		}
	}
	return nil
}

func (l *Listeners) adopt(file *os.File) error {
	conn, err := net.FilePacketConn(file)
	if udpConn, ok := conn.(*net.UDPConn); ok {
		a := udp.AddressOf(udpConn.LocalAddr())
		sockets, err := udp.Adopt(udpConn, len(l.sockets))
		l.share(a, sockets)
		return err
	} else if err == nil {
		return cmp.Or(conn.Close(), errors.ErrUnsupported)
	}
	stream, err := net.FileListener(file)
	if err == nil {
		l.Streams = append(l.Streams, Stream{stream, file.Name() == "tls"})
	}
	return err
}

// ServesTLS reports whether any listener needs a certificate.
func (l *Listeners) ServesTLS() bool {
	return slices.ContainsFunc(l.Streams, func(s Stream) bool { return s.TLS })
}

func (l *Listeners) closeStreams() {
	for _, stream := range l.Streams {
		_ = stream.Close() // fails only if it is closed already
	}
}

// Close closes all that no worker has taken.
func (l *Listeners) Close() {
	l.closeStreams()
	if l.Admin != nil {
		_ = l.Admin.Close() // as above
	}
	for _, sockets := range l.sockets {
		udp.CloseAll(sockets)
	}
}
