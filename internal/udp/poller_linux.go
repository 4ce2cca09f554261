//go:build !portable

package udp

import (
	"encoding/binary"
	"errors"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// CanDedicate says that NewPoller heeds its argument.
const CanDedicate = true

const (
	maxEvents = 64
	// lingerMillis is how long a dedicated poller keeps its processor with nothing to do.
	lingerMillis = 10
)

// Poller waits for any of many sockets. It is an epoll set.
type Poller struct {
	epoll   int
	wake    int
	sockets map[int32]*Socket
	events  [maxEvents]unix.EpollEvent
	count   int
	ready   []*Socket

	// Unless the poller is dedicated, Go's own poller watches the set, so that
	// waiting holds no thread.
	file    *os.File
	raw     syscall.RawConn
	isReady func(fd uintptr) bool // bound once, so that Wait does not allocate
}

// NewPoller makes an empty poller. A dedicated one wakes for less CPU, because
// it waits in the kernel unknown to Go's scheduler. For that it takes up one of
// GOMAXPROCS as long as datagrams keep coming.
func NewPoller(dedicated bool) (*Poller, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	p := &Poller{epoll: epoll, sockets: map[int32]*Socket{}}
	nonblockErr := unix.SetNonblock(epoll, !dedicated) // makes os.NewFile register it
	if p.file = os.NewFile(uintptr(epoll), "epoll"); !dedicated {
		p.isReady = func(uintptr) bool { return p.poll(0) }
		p.raw, err = p.file.SyscallConn()
	}
	var wakeErr error
	if p.wake, wakeErr = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); wakeErr == nil {
		wakeErr = p.watch(p.wake)
	}
	if err := errors.Join(nonblockErr, err, wakeErr); err != nil {
		p.Close()
		return nil, os.NewSyscallError("eventfd", err)
	}
	return p, nil
}

func (p *Poller) watch(fd int) error {
	return unix.EpollCtl(p.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(fd)})
}

// Add takes s over.
func (p *Poller) Add(s *Socket) error {
	if err := p.watch(s.fd); err != nil {
		s.Close()
		return os.NewSyscallError("epoll_ctl", err)
	}
	p.sockets[int32(s.fd)] = s
	return nil
}

// Mute stops reporting s, which can still send.
func (p *Poller) Mute(s *Socket) {
	_ = unix.EpollCtl(p.epoll, unix.EPOLL_CTL_DEL, s.fd, nil) // fails only if it is muted already
}

// Remove closes s.
func (p *Poller) Remove(s *Socket) {
	p.Mute(s)
	delete(p.sockets, int32(s.fd))
	s.Close()
}

// Wait returns the sockets that have datagrams, once there is one or Wake was
// called. If there is none yet, a dedicated poller first sleeps through pause.
func (p *Poller) Wait(pause time.Duration) []*Socket {
	if p.count, p.ready = 0, p.ready[:0]; p.raw != nil {
		_ = p.raw.Read(p.isReady) // fails only after Close, which no one calls during Wait
	} else {
		p.waitInKernel(pause)
	}
	for _, event := range p.events[:p.count] {
		if s := p.sockets[event.Fd]; s != nil {
			p.ready = append(p.ready, s)
		} else {
			var counter [8]byte
			_, _ = unix.Read(p.wake, counter[:]) // only resets it
		}
	}
	return p.ready
}

// waitInKernel does not hold up the collector: the runtime's preemption signal
// ends each of these calls.
func (p *Poller) waitInKernel(pause time.Duration) {
	if pause > 0 {
		if p.poll(0) {
			return
		}
		timeout := unix.NsecToTimespec(pause.Nanoseconds())
		_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&timeout)), 0, 0) // may end early
	}
	if p.poll(lingerMillis); p.count == 0 {
		count, _ := unix.EpollWait(p.epoll, p.events[:], -1) // an interrupted wait is an empty round
		p.count = max(count, 0)
	}
}

// poll reports false if the time ran out.
func (p *Poller) poll(millis uintptr) bool {
	count, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.epoll), uintptr(unsafe.Pointer(&p.events[0])), maxEvents, millis, 0, 0)
	if errno == 0 {
		p.count = int(count)
	}
	return p.count > 0 || errno != 0
}

// Wake ends the present or the next Wait. Any goroutine may call it, until Close.
func (p *Poller) Wake() {
	var one [8]byte
	binary.NativeEndian.PutUint64(one[:], 1)
	_, _ = unix.Write(p.wake, one[:]) // fails only if the counter is full, which wakes as well
}

// Close closes the poller and its sockets.
func (p *Poller) Close() {
	for _, s := range p.sockets {
		s.Close()
	}
	_, _ = p.file.Close(), unix.Close(p.wake) // neither holds data
}
