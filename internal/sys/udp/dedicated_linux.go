//go:build !portable

package udp

import (
	"slices"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// CanDedicate says that NewPoller heeds its argument.
const CanDedicate = true

const (
	// linger is how long a dedicated poller keeps its processor with nothing to do.
	linger = 10 * time.Millisecond
	// An epoll set is told of every datagram that a socket gets or sends. ppoll is
	// not, but looks at each socket in each round, so it gets only the first few.
	maxDirect = 8
)

// direct is what a dedicated poller hands to ppoll: the epoll set, then sockets.
type direct []unix.PollFd

func (d *direct) add(fd int) { *d = append(*d, unix.PollFd{Fd: int32(fd), Events: unix.POLLIN}) }

func (d *direct) remove(fd int) {
	*d = slices.DeleteFunc(*d, func(watched unix.PollFd) bool { return watched.Fd == int32(fd) })
}

// wait reports whether anything is ready. It sleeps through pause, then polls for a
// short while, both by raw system calls that Go's scheduler does not hear of. Those do
// not hold up the collector, since the runtime's preemption signal ends them. Only
// after that does it block in the usual way, and give up its processor.
func (d direct) wait(pause time.Duration) bool {
	if pause > 0 {
		if d.poll(0) {
			return true
		}
		timeout := unix.NsecToTimespec(pause.Nanoseconds())
		_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&timeout)), 0, 0) // may end early
	}
	if d.poll(linger) {
		return true
	}
	count, _ := unix.Ppoll(d, nil, nil) // an interrupted wait is an empty round
	return count > 0
}

func (d direct) poll(limit time.Duration) bool {
	timeout := unix.NsecToTimespec(limit.Nanoseconds())
	count, _, errno := unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&d[0])), uintptr(len(d)), uintptr(unsafe.Pointer(&timeout)), 0, 0, 0)
	return errno == 0 && count > 0
}
