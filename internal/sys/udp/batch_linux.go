//go:build !portable

package udp

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// messageHeader is struct mmsghdr.
type messageHeader struct {
	unix.Msghdr
	size uint32
}

// slot holds what one header points to.
type slot struct {
	vector  unix.Iovec
	address unix.RawSockaddrInet6 // large enough for either family
	control struct {
		unix.Cmsghdr
		data [24]byte // holds in_pktinfo or in6_pktinfo
	}
}

// Batch holds the buffers for the system calls of one goroutine.
type Batch struct {
	in, out           []messageHeader
	bare              []messageHeader // in, without the addresses that a connected socket has no use for
	inSlots, outSlots []slot
	vectors           []unix.Iovec // for sending
	buffers           []byte
	bufferSize        int
	datagrams         []Datagram
	grouper           grouper
	dirty             int // the headers of in that the last read changed
}

// NewBatch makes room for count datagrams of up to size octets.
func NewBatch(count, size int) *Batch {
	b := &Batch{
		in: make([]messageHeader, count), out: make([]messageHeader, count), bare: make([]messageHeader, count),
		inSlots: make([]slot, count), outSlots: make([]slot, count),
		vectors: make([]unix.Iovec, count), buffers: make([]byte, count*size), bufferSize: size, datagrams: make([]Datagram, count), dirty: count,
	}
	for i := range b.in {
		s := &b.inSlots[i]
		s.vector.Base = &b.buffers[i*size]
		s.vector.SetLen(size)
		b.bare[i].Msghdr = unix.Msghdr{Iov: &s.vector, Iovlen: 1}
		b.in[i].Msghdr = unix.Msghdr{Iov: &s.vector, Iovlen: 1, Name: (*byte)(unsafe.Pointer(&s.address)), Control: (*byte)(unsafe.Pointer(&s.control))}
	}
	return b
}

// Read returns the datagrams that are waiting, which are good until the next
// Read. An error is one that ICMP reported to a connected socket.
func (b *Batch) Read(s *Socket) ([]Datagram, error) {
	headers := b.bare
	if !s.connected {
		for i := range b.dirty {
			b.in[i].Namelen = unix.SizeofSockaddrInet6
			b.in[i].SetControllen(int(unsafe.Sizeof(b.inSlots[i].control)))
		}
		headers, b.dirty = b.in, 0
	}
	// The socket never blocks, so the scheduler need not hear of the call.
	count, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&headers[0])), uintptr(len(headers)), unix.MSG_DONTWAIT, 0, 0)
	if errno == unix.EAGAIN || errno == unix.EINTR {
		return nil, nil
	} else if errno != 0 {
		return nil, errno
	}
	for i := range int(count) {
		header, start := &headers[i], i*b.bufferSize
		d := &b.datagrams[i]
		d.Data, d.Cut = b.buffers[start:start+int(header.size):start+b.bufferSize], header.Flags&unix.MSG_TRUNC != 0
		if !s.connected {
			d.Path = b.inSlots[i].path(s.ipv6, header.Controllen > 0)
			b.dirty = i + 1
		}
	}
	return b.datagrams[:count], nil
}

// Write sends datagrams, in any order. One that fails is skipped, so that one
// bad client cannot sink a batch. It returns how many failed, and the last error.
func (b *Batch) Write(s *Socket, datagrams []Datagram) (failed int, err error) {
	if s.segments {
		b.grouper.order(datagrams)
	}
	for len(datagrams) > 0 {
		messages := b.describe(s, datagrams[:min(len(datagrams), len(b.out))])
		count, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&b.out[0])), uintptr(messages), unix.MSG_DONTWAIT, 0, 0)
		switch first := int(b.out[0].Iovlen); {
		case errno == 0:
			for i := range count {
				datagrams = datagrams[b.out[i].Iovlen:]
			}
		case first > 1 && (errno == unix.EIO || errno == unix.EINVAL):
			s.segments = false // the route's device cannot
		default:
			datagrams = datagrams[first:]
			failed += first
			err = errno
		}
	}
	return failed, err
}

// describe fills the headers for sendmmsg, and returns how many. With
// segmentation, datagrams of one size and one shorter travel the stack as one.
func (b *Batch) describe(s *Socket, datagrams []Datagram) (messages int) {
	for i := range datagrams {
		b.vectors[i].Base = unsafe.SliceData(datagrams[i].Data)
		b.vectors[i].SetLen(len(datagrams[i].Data))
	}
	for start := 0; start < len(datagrams); messages++ {
		size, end := len(datagrams[start].Data), start+1
		for s.segments && end < len(datagrams) && end-start < maxSegments && len(datagrams[end-1].Data) == size && len(datagrams[end].Data) <= size {
			end++
		}
		header, slot := &b.out[messages].Msghdr, &b.outSlots[messages]
		*header = unix.Msghdr{Iov: &b.vectors[start]}
		header.SetIovlen(end - start)
		if end-start > 1 {
			slot.setSegmentSize(header, size)
		} else if !s.connected {
			slot.setPath(header, s.ipv6, &datagrams[start].Path)
		}
		start = end
	}
	return messages
}

func (s *slot) ipv4() *unix.RawSockaddrInet4 {
	return (*unix.RawSockaddrInet4)(unsafe.Pointer(&s.address))
}

// Offsets in struct in_pktinfo and struct in6_pktinfo.
const (
	ipv4SourceAt    = 4
	ipv4AskedAt     = 8
	ipv6InterfaceAt = 16
)

func (s *slot) path(ipv6, hasControl bool) (p Path) {
	port := networkOrder(s.address.Port)
	if !ipv6 {
		p.Peer = netip.AddrPortFrom(netip.AddrFrom4(s.ipv4().Addr), port)
		if hasControl && s.control.Type == unix.IP_PKTINFO {
			p.Local = netip.AddrFrom4([4]byte(s.control.data[ipv4AskedAt:]))
		}
		return p
	}
	p.Peer = netip.AddrPortFrom(netip.AddrFrom16(s.address.Addr).Unmap(), port)
	p.scope = s.address.Scope_id
	if hasControl && s.control.Type == unix.IPV6_PKTINFO {
		p.Local = netip.AddrFrom16([16]byte(s.control.data[:])).Unmap()
	}
	return p
}

func (s *slot) setPath(header *unix.Msghdr, ipv6 bool, p *Path) {
	port := networkOrder(p.Peer.Port())
	header.Name = (*byte)(unsafe.Pointer(&s.address))
	if ipv6 {
		s.address = unix.RawSockaddrInet6{Family: unix.AF_INET6, Port: port, Addr: p.Peer.Addr().As16(), Scope_id: p.scope}
		header.Namelen = unix.SizeofSockaddrInet6
	} else {
		*s.ipv4() = unix.RawSockaddrInet4{Family: unix.AF_INET, Port: port, Addr: p.Peer.Addr().As4()}
		header.Namelen = unix.SizeofSockaddrInet4
	}
	// The reply leaves from the address that was asked. Routing picks the
	// interface, unless the peer is link-local.
	switch {
	case !p.Local.IsValid():
	case ipv6:
		s.setControl(header, unix.IPPROTO_IPV6, unix.IPV6_PKTINFO, unix.SizeofInet6Pktinfo)
		*(*[16]byte)(s.control.data[:]) = p.Local.As16()
		binary.NativeEndian.PutUint32(s.control.data[ipv6InterfaceAt:], p.scope)
	default:
		s.setControl(header, unix.IPPROTO_IP, unix.IP_PKTINFO, unix.SizeofInet4Pktinfo)
		*(*[4]byte)(s.control.data[ipv4SourceAt:]) = p.Local.As4()
	}
}

func (s *slot) setSegmentSize(header *unix.Msghdr, size int) {
	s.setControl(header, unix.SOL_UDP, unix.UDP_SEGMENT, 2)
	binary.NativeEndian.PutUint16(s.control.data[:], uint16(size))
}

func (s *slot) setControl(header *unix.Msghdr, level, kind int32, size int) {
	clear(s.control.data[:])
	s.control.Level, s.control.Type = level, kind
	s.control.SetLen(unix.CmsgLen(size))
	header.Control = (*byte)(unsafe.Pointer(&s.control))
	header.SetControllen(unix.CmsgSpace(size))
}

// networkOrder converts a port to or from network byte order.
func networkOrder(port uint16) uint16 {
	if binary.NativeEndian.Uint16([]byte{0, 1}) == 1 {
		return port
	}
	return bits.ReverseBytes16(port)
}
