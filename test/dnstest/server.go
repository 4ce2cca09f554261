package dnstest

import (
	"bytes"
	"crypto/tls"
	"encoding/binary"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

// Exchange is one query to a mock Server.
type Exchange struct {
	Query  *dns.Msg
	Packet []byte
	TCP    bool
	From   string
	Reply  *dns.Msg // what the zones say, at any size
	Write  func(packet []byte)
}

// Send writes m, truncated if UDP cannot carry it.
func (x *Exchange) Send(m *dns.Msg) {
	m.Compress = true
	packet, limit := Must(m.Pack()), wire.MinUDPSize
	if opt := x.Query.IsEdns0(); opt != nil {
		limit = int(opt.UDPSize())
	}
	if !x.TCP && len(packet) > limit {
		cut := new(dns.Msg).SetReply(x.Query)
		cut.Truncated = true
		packet = Must(cut.Pack())
	}
	x.Write(packet)
}

// IsHealthCheck reports whether the query is for the SOA of "example.".
func (x *Exchange) IsHealthCheck() bool {
	return x.Query.Question[0].Qtype == dns.TypeSOA && x.Query.Question[0].Name == "example."
}

// Server is a name server on loopback that a test can make misbehave.
type Server struct {
	Address netip.AddrPort

	mu       sync.Mutex
	zones    []*store.Zone
	behave   func(*Exchange)
	recurses bool
	seen     []*Exchange
	accepted int
	closers  []func() error
	closed   bool
	running  sync.WaitGroup
}

// Listen binds one free loopback port for both UDP and TCP.
func Listen(t testing.TB) (*net.UDPConn, *net.TCPListener, netip.AddrPort) {
	t.Helper()
	for range 50 {
		stream := Must(net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}))
		address := netip.MustParseAddrPort(stream.Addr().String())
		if datagrams, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(address)); err == nil {
			return datagrams, stream, address
		}
		Check(t, stream.Close())
	}
	t.Fatal("no free port")
	return nil, nil, netip.AddrPort{}
}

// NewServer serves zones until the test ends.
func NewServer(t testing.TB, zones ...*store.Zone) *Server {
	t.Helper()
	datagrams, stream, address := Listen(t)
	return serve(t, datagrams, stream, address, zones)
}

// NewServerAt is NewServer at an address in the test's own network namespace.
func NewServerAt(t testing.TB, address netip.AddrPort, zones ...*store.Zone) *Server {
	t.Helper()
	datagrams := Must(net.ListenUDP("udp", net.UDPAddrFromAddrPort(address)))
	stream := Must(net.ListenTCP("tcp", net.TCPAddrFromAddrPort(address)))
	return serve(t, datagrams, stream, address, zones)
}

func serve(t testing.TB, datagrams *net.UDPConn, stream *net.TCPListener, address netip.AddrPort, zones []*store.Zone) *Server {
	t.Helper()
	Check(t, datagrams.SetReadBuffer(4<<20))
	s := &Server{Address: address, zones: zones, closers: []func() error{datagrams.Close, stream.Close}}
	s.running.Go(func() { s.serveUDP(datagrams) })
	s.running.Go(func() { s.serveTCP(stream) })
	t.Cleanup(s.Close)
	return s
}

// NewUnboundServer is a server with no socket, which gets its queries through Handle.
func NewUnboundServer(t testing.TB, address netip.AddrPort, zones ...*store.Zone) *Server {
	s := &Server{Address: address, zones: zones}
	t.Cleanup(s.Close)
	return s
}

// Close frees the port, so that queries meet ICMP errors.
func (s *Server) Close() {
	s.mu.Lock()
	for _, closer := range s.closers {
		_ = closer() // it may be closed already
	}
	s.closers = nil
	s.closed = true
	s.mu.Unlock()
	s.running.Wait()
}

// Load replaces the zones.
func (s *Server) Load(zones ...*store.Zone) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.zones = zones
}

// Behave replaces the sending of each reply; nil restores it. It runs on a
// goroutine of its own for each query.
func (s *Server) Behave(behave func(*Exchange)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.behave = behave
}

// BehaveButForChecks is Behave for a server that still passes its health checks.
func (s *Server) BehaveButForChecks(behave func(*Exchange)) {
	s.Behave(func(x *Exchange) {
		if x.IsHealthCheck() {
			x.Send(x.Reply)
		} else {
			behave(x)
		}
	})
}

// Take returns the queries since the last call, health checks excepted.
func (s *Server) Take() []*Exchange {
	s.mu.Lock()
	defer s.mu.Unlock()
	seen := slices.DeleteFunc(s.seen, (*Exchange).IsHealthCheck)
	s.seen = nil
	return seen
}

// Connections counts the TCP connections so far.
func (s *Server) Connections() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.accepted
}

func (s *Server) serveUDP(conn *net.UDPConn) {
	for buf := make([]byte, wire.MaxUDPSize); ; {
		size, from, err := conn.ReadFromUDPAddrPort(buf)
		if err != nil {
			return
		}
		s.Handle(&Exchange{Packet: bytes.Clone(buf[:size]), From: from.String(), Write: func(packet []byte) { _, _ = conn.WriteToUDPAddrPort(packet, from) }})
	}
}

// ServeTLS also serves over TLS, with the files that Certificate wrote to dir, and returns where.
func (s *Server) ServeTLS(t testing.TB, dir string) netip.AddrPort {
	t.Helper()
	pair := Must(tls.LoadX509KeyPair(filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")))
	listener := Must(tls.Listen("tcp4", "127.0.0.1:0", &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS13}))
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closers = append(s.closers, listener.Close)
	s.running.Go(func() { s.serveTCP(listener) })
	return netip.MustParseAddrPort(listener.Addr().String())
}

func (s *Server) serveTCP(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		s.mu.Lock()
		s.accepted++
		if s.closed {
			_ = conn.Close()
		} else {
			s.closers = append(s.closers, conn.Close)
		}
		s.mu.Unlock()
		s.running.Go(func() {
			defer conn.Close()
			for packet, err := wire.ReadFrame(conn, nil); err == nil; packet, err = wire.ReadFrame(conn, nil) {
				s.Handle(&Exchange{Packet: packet, TCP: true, From: conn.RemoteAddr().String(), Write: func(packet []byte) {
					if packet == nil {
						_ = conn.Close()
					}
					_, _ = conn.Write(wire.AppendFrame(nil, packet))
				}})
			}
		})
	}
}

// Handle answers x.Packet through x.Write.
func (s *Server) Handle(x *Exchange) {
	x.Query = new(dns.Msg)
	if x.Query.Unpack(x.Packet) != nil || len(x.Query.Question) != 1 {
		return
	}
	s.mu.Lock()
	zones, behave, recurses := s.zones, s.behave, s.recurses
	s.seen = append(s.seen, x)
	s.mu.Unlock()
	if recurses {
		x.Reply = Resolve(x.Query, zones...)
	} else {
		x.Reply = Answer(x.Query, zones...)
	}
	if behave == nil {
		x.Send(x.Reply)
	} else {
		s.start(func() { behave(x) })
	}
}

// start drops work that comes late. A simulated network may deliver a query while Close waits.
func (s *Server) start(work func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.closed {
		s.running.Go(work)
	}
}

// Answer is what a server with these zones says. DS at an apex comes from the parent.
func Answer(query *dns.Msg, zones ...*store.Zone) *dns.Msg {
	question := query.Question[0]
	name := Name(question.Name)
	nearness := func(z *store.Zone) int {
		if question.Qtype == dns.TypeDS && name.Equal(z.Apex()) {
			return 0 // a DS is the parent's
		}
		return len(z.Apex())
	}
	var best *store.Zone
	for _, z := range zones {
		if name.Within(z.Apex()) && (best == nil || nearness(z) > nearness(best)) {
			best = z
		}
	}
	reply := new(dns.Msg)
	if best == nil {
		return reply.SetRcode(query, dns.RcodeRefused)
	}
	opt := query.IsEdns0()
	packet := new(store.Responder).Append(nil, best, name, question.Qtype, opt != nil && opt.Do())
	binary.BigEndian.PutUint16(packet, query.Id)
	Must(0, reply.Unpack(packet))
	reply.Question = query.Question
	if opt == nil {
		reply.Extra = reply.Extra[:len(reply.Extra)-1]
	}
	return reply
}
