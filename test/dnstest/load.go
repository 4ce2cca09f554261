package dnstest

import (
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
)

// Load is a bounded stream of UDP queries, none of which is sent twice.
type Load struct {
	Server    netip.AddrPort
	Count     int // at most 65,536, since a query's number is its ID
	PerSecond int
	Sockets   int
	Query     func(n int) *dns.Msg
	Check     func(n int, reply *dns.Msg) bool
	Stop      <-chan struct{} // ends it early; optional
}

// RegistryLoad asks for ever new names under Registry's delegations, and for
// names that do not exist.
func RegistryLoad(server netip.AddrPort, count, perSecond int) Load {
	suffixes := []string{".unsigned.example.", ".signed.example.", ".hosted.example.", "-missing.example."}
	return Load{
		Server: server, Count: count, PerSecond: perSecond, Sockets: 8,
		Query: func(n int) *dns.Msg { return Query(fmt.Sprint("n", n, suffixes[n%4]), dns.TypeA, true) },
		Check: func(n int, reply *dns.Msg) bool {
			return Has(reply.Ns, dns.TypeRRSIG) && (n%4 == 3 && reply.Rcode == dns.RcodeNameError || n%4 != 3 && IsReferral(reply))
		},
	}
}

// Start sends the queries in the background. wait reports any that got a wrong reply or none.
func (l Load) Start() (wait func() error) {
	good := make([]atomic.Bool, l.Count)
	var received atomic.Int64
	var firstWrong atomic.Pointer[dns.Msg]
	var readers sync.WaitGroup
	conns := make([]*net.UDPConn, l.Sockets)
	for i := range conns {
		conns[i] = Must(net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(l.Server)))
		_ = conns[i].SetReadBuffer(4 << 20) // the default serves where this is refused
		readers.Go(func() {
			for buf := make([]byte, 4096); ; received.Add(1) {
				size, err := conns[i].Read(buf)
				if err != nil {
					return
				}
				if reply := new(dns.Msg); reply.Unpack(buf[:size]) == nil && int(reply.Id) < l.Count && l.Check(int(reply.Id), reply) {
					good[reply.Id].Store(true)
				} else {
					firstWrong.CompareAndSwap(nil, reply)
				}
			}
		})
	}
	done := make(chan int)
	go func() { done <- l.send(conns) }()
	return func() error {
		sent, failed := <-done, 0
		for deadline := time.Now().Add(Timeout); int(received.Load()) < sent && time.Now().Before(deadline); {
			time.Sleep(10 * time.Millisecond)
		}
		for _, conn := range conns {
			_ = conn.Close() // ends its reader
		}
		readers.Wait()
		for n := range sent {
			if !good[n].Load() {
				failed++
			}
		}
		if failed > 0 || sent == 0 || firstWrong.Load() != nil {
			return fmt.Errorf("%d of %d queries failed; the first wrong reply: %v", failed, sent, firstWrong.Load())
		}
		return nil
	}
}

func (l Load) send(conns []*net.UDPConn) (sent int) {
	for start := time.Now(); sent < l.Count; sent++ {
		time.Sleep(time.Until(start.Add(time.Duration(sent) * time.Second / time.Duration(l.PerSecond))))
		select {
		case <-l.Stop:
			return sent
		default:
		}
		query := l.Query(sent)
		query.Id = uint16(sent)
		_, _ = conns[sent%len(conns)].Write(Must(query.Pack())) // a lost query counts as failed
	}
	return sent
}
