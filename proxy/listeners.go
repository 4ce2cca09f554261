package proxy

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/udp"
)

// maxPortTries bounds the search for a port that is free for both UDP and TCP.
const maxPortTries = 20

var errNoListen = errors.New(`listen: missing; add a line such as listen = ["127.0.0.1:5300"]`)

// listeners are opened once, and stay open across reloads.
type listeners struct {
	addresses []netip.AddrPort
	sockets   [][]*udp.Socket // by worker, until the workers take them
	streams   []streamListener
	admin     net.Listener
	clamped   bool
	turn      int
}

type streamListener struct {
	net.Listener
	tls bool
}

func (l *listeners) open(set *settings, inherited []*os.File, workers int) error {
	l.sockets = make([][]*udp.Socket, workers)
	var err error
	if len(inherited) > 0 {
		err = l.adoptAll(set, inherited)
	} else {
		err = l.bindAll(set)
	}
	if admin := set.Admin.Listen.AddrPort; err == nil && admin.IsValid() {
		l.admin, err = listenTCP(admin)
		err = bindError("admin.listen", err)
	}
	if err != nil {
		l.close()
		return fmt.Errorf("%s: %w", set.Path, err)
	}
	return nil
}

func (l *listeners) bindAll(set *settings) error {
	if len(set.Listen) == 0 {
		return errNoListen
	}
	for _, a := range set.Listen {
		err := l.bind(a.AddrPort)
		for try := 1; err != nil && a.Port() == 0 && try < maxPortTries; try++ {
			err = l.bind(a.AddrPort)
		}
		if err != nil {
			return bindError("listen", err)
		}
	}
	for _, a := range set.TLS.Listen {
		stream, err := listenTCP(a.AddrPort)
		if err != nil {
			return bindError("tls.listen", err)
		}
		l.streams = append(l.streams, streamListener{stream, true})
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
	return net.Listen(udp.Network("tcp", a.Addr()), a.String()) //nolint:noctx // an address needs no look-up, so this never blocks
}

// bind takes TCP first: it fails if another instance has the address, where
// SO_REUSEPORT would quietly share it.
func (l *listeners) bind(a netip.AddrPort) error {
	stream, err := listenTCP(a)
	if err != nil {
		return err
	}
	a = netip.AddrPortFrom(a.Addr(), udp.AddressOf(stream.Addr()).Port())
	sockets, err := udp.Listen(a, len(l.sockets))
	if err != nil {
		return errors.Join(err, stream.Close())
	}
	l.streams = append(l.streams, streamListener{stream, false})
	l.share(a, sockets)
	return nil
}

func (l *listeners) share(a netip.AddrPort, sockets []*udp.Socket) {
	l.addresses = append(l.addresses, a)
	for _, s := range sockets {
		l.sockets[l.turn] = append(l.sockets[l.turn], s)
		l.turn = (l.turn + 1) % len(l.sockets)
		l.clamped = l.clamped || s.BufferClamped()
	}
}

func (l *listeners) adoptAll(set *settings, files []*os.File) error {
	for _, file := range files {
		if err := l.adopt(file); err != nil {
			return fmt.Errorf("inherited socket %q is neither UDP nor a TCP listener: %w", file.Name(), err)
		}
	}
	if l.servesTLS() && set.certificate == nil {
		return errors.New("tls.certificate: missing, but a socket named tls was passed; set it and tls.key")
	}
	return nil
}

func (l *listeners) adopt(file *os.File) error {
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
		l.streams = append(l.streams, streamListener{stream, file.Name() == "tls"})
	}
	return err
}

func (l *listeners) servesTLS() bool {
	return slices.ContainsFunc(l.streams, func(s streamListener) bool { return s.tls })
}

func (l *listeners) closeStreams() {
	for _, stream := range l.streams {
		_ = stream.Close() // fails only if it is closed already
	}
}

func (l *listeners) close() {
	l.closeStreams()
	if l.admin != nil {
		_ = l.admin.Close() // as above
	}
	for _, sockets := range l.sockets {
		udp.CloseAll(sockets)
	}
}

func digLine(a netip.AddrPort, apex wire.Name) string {
	server := a.Addr()
	if server == netip.IPv4Unspecified() {
		server = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	} else if server.IsUnspecified() {
		server = netip.IPv6Loopback()
	}
	name := apex.String()
	if strings.ContainsFunc(name, func(c rune) bool { return !strings.ContainsRune("abcdefghijklmnopqrstuvwxyz0123456789-_.", c) }) || name[0] == '-' {
		name = "ZONE" // the line is for pasting into a shell
	}
	return fmt.Sprintf("dig @%s -p %d +dnssec %s SOA", server, a.Port(), name)
}
