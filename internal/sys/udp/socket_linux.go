//go:build !portable

package udp

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"viewmerge/internal/sys/socket"
)

// Socket is a descriptor that Go's own poller does not know, so that a packet
// wakes only the worker that it is for.
type Socket struct {
	fd                        int
	ipv6, wildcard, connected bool
	segments                  bool // UDP segmentation offload is used
}

// Listen binds up to count sockets to addr, among which the kernel spreads clients.
func Listen(addr netip.AddrPort, count int) ([]*Socket, error) {
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		socket.BindFreely(raw)
		return control(raw, func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1) })
	}}
	var sockets []*Socket
	for range count {
		conn, err := config.ListenPacket(context.Background(), Network("udp", addr.Addr()), addr.String())
		var adopted []*Socket
		if udpConn, ok := conn.(*net.UDPConn); ok {
			adopted, err = Adopt(udpConn, 1)
		}
		if err != nil {
			CloseAll(sockets)
			return nil, err
		}
		sockets = append(sockets, adopted...)
	}
	return sockets, nil
}

// Adopt takes conn over, and returns up to count sockets that share its queue.
func Adopt(conn *net.UDPConn, count int) ([]*Socket, error) {
	defer conn.Close()
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	var sockets []*Socket
	err = control(raw, func(fd int) error {
		family, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
		model := Socket{fd: fd, ipv6: family == unix.AF_INET6, connected: conn.RemoteAddr() != nil}
		model.wildcard = localAddress(conn).Addr().Unmap().IsUnspecified()
		if err := errors.Join(err, model.configure()); err != nil {
			return os.NewSyscallError("setsockopt", err)
		}
		for range count {
			s := model
			s.fd, err = unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
			if err != nil {
				return os.NewSyscallError("dup", err)
			}
			sockets = append(sockets, &s)
		}
		return nil
	})
	if err != nil {
		CloseAll(sockets)
		return nil, err
	}
	return sockets, nil
}

func (s *Socket) configure() error {
	// Only a privileged process may pass net.core.rmem_max; others are clamped to it.
	for forced, plain := range map[int]int{unix.SO_RCVBUFFORCE: unix.SO_RCVBUF, unix.SO_SNDBUFFORCE: unix.SO_SNDBUF} {
		if unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, forced, bufferSize) != nil {
			if err := unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, plain, bufferSize); err != nil {
				return err
			}
		}
	}
	if s.connected {
		_, err := unix.GetsockoptInt(s.fd, unix.SOL_UDP, unix.UDP_SEGMENT)
		s.segments = err == nil
	} else {
		s.ignorePathMTU()
	}
	switch {
	case s.wildcard && s.ipv6:
		return unix.SetsockoptInt(s.fd, unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1)
	case s.wildcard:
		return unix.SetsockoptInt(s.fd, unix.IPPROTO_IP, unix.IP_PKTINFO, 1)
	}
	return nil
}

// ignorePathMTU keeps a forged ICMP message from making us fragment. An inherited
// IPv6 socket may carry IPv4 too. Sandboxed kernels lack the options.
func (s *Socket) ignorePathMTU() {
	_ = unix.SetsockoptInt(s.fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_OMIT)
	if s.ipv6 {
		_ = unix.SetsockoptInt(s.fd, unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_OMIT)
	}
}

// Segments reports whether datagrams of one size leave in one send.
func (s *Socket) Segments() bool { return s.segments }

// BufferClamped reports whether the kernel gave less receive buffer than was asked.
func (s *Socket) BufferClamped() bool {
	size, err := unix.GetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
	return err == nil && size < bufferSize
}

// Close closes a socket that no Poller has.
func (s *Socket) Close() {
	if s.fd >= 0 {
		_ = unix.Close(s.fd) // a datagram socket has nothing left to flush
		s.fd = -1
	}
}

func control(raw syscall.RawConn, use func(fd int) error) error {
	var inner error
	return errors.Join(raw.Control(func(fd uintptr) { inner = use(int(fd)) }), inner)
}
