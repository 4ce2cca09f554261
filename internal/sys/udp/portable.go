//go:build !linux || portable

package udp

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"runtime"
	"sync"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

const (
	queueSize   = 256
	maxDatagram = 65535
)

// Socket has a goroutine that reads ahead into a bounded queue.
type Socket struct {
	conn                      *net.UDPConn
	ipv6, wildcard, connected bool
	queue                     chan arrival
	closed                    chan struct{}
	once                      sync.Once
}

type arrival struct {
	Datagram
	err error
}

// Listen binds one socket to addr, since only Linux spreads clients over several.
func Listen(addr netip.AddrPort, count int) ([]*Socket, error) {
	conn, err := net.ListenUDP(Network("udp", addr.Addr()), net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	return Adopt(conn, count)
}

// Adopt takes conn over, as one socket.
func Adopt(conn *net.UDPConn, _ int) ([]*Socket, error) {
	local := localAddress(conn).Addr().Unmap()
	s := &Socket{conn: conn, ipv6: local.Is6(), connected: conn.RemoteAddr() != nil, queue: make(chan arrival, queueSize), closed: make(chan struct{})}
	for size := bufferSize; size > maxDatagram && conn.SetReadBuffer(size) != nil; {
		size /= 2 // the BSDs refuse a size that Linux would clamp
	}
	// x/net has no control messages on Windows, where the kernel then picks the source.
	s.wildcard = local.IsUnspecified() && runtime.GOOS != "windows"
	if s.wildcard {
		var err error
		if s.ipv6 {
			err = ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagDst, true)
		} else {
			err = ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagDst, true)
		}
		if err != nil {
			return nil, errors.Join(err, conn.Close())
		}
	}
	return []*Socket{s}, nil
}

// Segments reports whether datagrams of one size leave in one send.
func (*Socket) Segments() bool { return false }

// BufferClamped is false, because the size cannot be read back here.
func (s *Socket) BufferClamped() bool { return false }

// Close closes a socket that no Poller has.
func (s *Socket) Close() {
	s.once.Do(func() {
		close(s.closed)
		_ = s.conn.Close() // a datagram socket has nothing left to flush
	})
}

func (s *Socket) readAhead(wake func()) {
	buf, control := make([]byte, maxDatagram), make([]byte, 128)
	for {
		size, controlSize, _, peer, err := s.conn.ReadMsgUDPAddrPort(buf, control)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		next := arrival{err: err}
		if err == nil {
			next.Data = bytes.Clone(buf[:size])
			next.Path = Path{Peer: netip.AddrPortFrom(peer.Addr().Unmap(), peer.Port()), Local: s.asked(control[:controlSize])}
		}
		select {
		case s.queue <- next:
			wake()
		case <-s.closed:
			return
		}
	}
}

func (s *Socket) asked(control []byte) netip.Addr {
	var v4 ipv4.ControlMessage
	var v6 ipv6.ControlMessage
	var asked net.IP
	if s.wildcard && s.ipv6 && v6.Parse(control) == nil {
		asked = v6.Dst
	} else if s.wildcard && v4.Parse(control) == nil {
		asked = v4.Dst
	}
	addr, _ := netip.AddrFromSlice(asked)
	return addr.Unmap()
}

func (s *Socket) send(d *Datagram) error {
	if s.connected {
		_, err := s.conn.Write(d.Data)
		return err
	}
	var control []byte
	if d.Local.IsValid() && s.ipv6 {
		control = (&ipv6.ControlMessage{Src: d.Local.AsSlice(), IfIndex: int(d.scope)}).Marshal()
	} else if d.Local.IsValid() {
		control = (&ipv4.ControlMessage{Src: d.Local.AsSlice()}).Marshal()
	}
	_, _, err := s.conn.WriteMsgUDPAddrPort(d.Data, control, d.Peer)
	return err
}

// Batch holds the datagrams of one goroutine.
type Batch struct {
	datagrams []Datagram
	size      int
}

// NewBatch makes room for count datagrams of up to size octets.
func NewBatch(count, size int) *Batch { return &Batch{make([]Datagram, 0, count), size} }

// Read returns the datagrams that are waiting, and any error that ICMP reported.
func (b *Batch) Read(s *Socket) ([]Datagram, error) {
	datagrams := b.datagrams
	for len(datagrams) < cap(datagrams) && len(s.queue) > 0 {
		next := <-s.queue
		if next.err != nil {
			return datagrams, next.err
		}
		next.Data, next.Cut = next.Data[:min(len(next.Data), b.size)], len(next.Data) > b.size
		datagrams = append(datagrams, next.Datagram)
	}
	return datagrams, nil
}

// Write sends datagrams. It returns how many failed, and the last error.
func (b *Batch) Write(s *Socket, datagrams []Datagram) (failed int, err error) {
	for i := range datagrams {
		if sendErr := s.send(&datagrams[i]); sendErr != nil {
			failed, err = failed+1, sendErr
		}
	}
	return failed, err
}

// Poller waits for any of many sockets.
type Poller struct {
	heard   map[*Socket]bool // false once muted
	wake    chan struct{}
	ready   []*Socket
	readers sync.WaitGroup
}

// CanDedicate says that NewPoller ignores its argument.
const CanDedicate = false

// NewPoller makes an empty poller.
func NewPoller(bool) (*Poller, error) {
	return &Poller{heard: map[*Socket]bool{}, wake: make(chan struct{}, 1)}, nil
}

// Add takes s over.
func (p *Poller) Add(s *Socket) error {
	p.heard[s] = true
	p.readers.Go(func() { s.readAhead(p.Wake) })
	return nil
}

// Mute stops reporting s, which can still send.
func (p *Poller) Mute(s *Socket) { p.heard[s] = false }

// Remove closes s.
func (p *Poller) Remove(s *Socket) {
	delete(p.heard, s)
	s.Close()
}

// Wait returns the sockets that have datagrams, once there is one or Wake was called.
func (p *Poller) Wait(time.Duration) []*Socket {
	p.collect()
	if len(p.ready) == 0 {
		<-p.wake
		p.collect()
	}
	return p.ready
}

func (p *Poller) collect() {
	p.ready = p.ready[:0]
	for s, heard := range p.heard {
		if heard && len(s.queue) > 0 {
			p.ready = append(p.ready, s)
		}
	}
}

// Wake ends the present or the next Wait. Any goroutine may call it.
func (p *Poller) Wake() {
	select {
	case p.wake <- struct{}{}:
	default:
	}
}

// Close closes the poller and its sockets.
func (p *Poller) Close() {
	for s := range p.heard {
		s.Close()
	}
	p.readers.Wait()
}
