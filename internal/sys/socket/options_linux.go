package socket

import (
	"math"
	"net"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// setOption ignores errors, since sandboxed kernels lack these options, and a server works without them.
func setOption(raw syscall.RawConn, level, option, value int) {
	_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), level, option, value) })
}

// BindFreely lets a socket be bound to an address that the machine gets only later.
func BindFreely(raw syscall.RawConn) { setOption(raw, unix.IPPROTO_IP, unix.IP_FREEBIND, 1) }

// BoundUnsent has writes block once the kernel holds so many octets that it cannot send yet.
// It drops those that the peer has not taken in time, even after a close.
func BoundUnsent(conn *net.TCPConn, octets int, timeout time.Duration) {
	if raw, err := conn.SyscallConn(); err == nil {
		setOption(raw, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, octets)
		setOption(raw, unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(timeout.Milliseconds()))
	}
}

// DescriptorLimit is how many descriptors the process may have open.
func DescriptorLimit() int {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) != nil {
		return math.MaxInt32
	}
	return int(min(limit.Cur, math.MaxInt32))
}
