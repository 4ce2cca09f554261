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

const maxEvents = 64

var oneWake = binary.NativeEndian.AppendUint64(nil, 1)

// Poller waits for any of many sockets.
type Poller struct {
	epoll     int
	file      *os.File // of epoll
	wake      int
	wakeCount [8]byte
	sockets   map[int32]*Socket
	events    [maxEvents]unix.EpollEvent
	ready     []*Socket

	direct direct // nil unless the poller is dedicated

	// Otherwise Go's own poller watches the epoll set, so that waiting holds no thread.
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
	p.file = os.NewFile(uintptr(epoll), "epoll")
	if dedicated {
		p.direct.add(epoll)
	} else {
		p.isReady = func(uintptr) bool { return p.takeEvents() }
		p.raw, err = p.file.SyscallConn()
	}
	var wakeErr error
	p.wake, wakeErr = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if wakeErr == nil {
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
	if p.direct != nil && len(p.direct) <= maxDirect {
		p.direct.add(s.fd)
	} else if err := p.watch(s.fd); err != nil {
		s.Close()
		return os.NewSyscallError("epoll_ctl", err)
	}
	p.sockets[int32(s.fd)] = s
	return nil
}

// Mute stops reporting s, which can still send.
func (p *Poller) Mute(s *Socket) {
	p.direct.remove(s.fd)
	_ = unix.EpollCtl(p.epoll, unix.EPOLL_CTL_DEL, s.fd, nil) // fails only if it is not in the set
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
	p.ready = p.ready[:0]
	if p.direct == nil {
		_ = p.raw.Read(p.isReady) // fails only after Close, which no one calls during Wait
	} else if p.direct.wait(pause) {
		for _, watched := range p.direct[1:] {
			if watched.Revents != 0 {
				p.ready = append(p.ready, p.sockets[watched.Fd])
			}
		}
		if p.direct[0].Revents != 0 {
			p.takeEvents()
		}
	}
	return p.ready
}

// takeEvents adds the epoll set's sockets to p.ready. It reports false if it is
// sure that the set has no event.
func (p *Poller) takeEvents() bool {
	count, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.epoll), uintptr(unsafe.Pointer(&p.events[0])), maxEvents, 0, 0, 0)
	if errno != 0 {
		return true
	}
	for _, event := range p.events[:count] {
		if s := p.sockets[event.Fd]; s != nil {
			p.ready = append(p.ready, s)
		} else {
			_, _ = unix.Read(p.wake, p.wakeCount[:]) // only resets it
		}
	}
	return count > 0
}

// Wake ends the present or the next Wait. Any goroutine may call it, until Close.
func (p *Poller) Wake() {
	_, _ = unix.Write(p.wake, oneWake) // fails only if the counter is full, which wakes as well
}

// Close closes the poller and its sockets.
func (p *Poller) Close() {
	for _, s := range p.sockets {
		s.Close()
	}
	// Neither holds data, so a failure loses nothing.
	_ = p.file.Close()
	_ = unix.Close(p.wake)
}
