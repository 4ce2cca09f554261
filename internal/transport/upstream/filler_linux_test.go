//go:build !portable

package upstream

import (
	"net/netip"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
	"viewmerge/test/dnstest"
)

func isFilled(x *dnstest.Exchange) bool { return dnstest.Option[*dns.EDNS0_LOCAL](x.Query) != nil }

func refusesFiller(rcode int) func(*dnstest.Exchange) {
	return func(x *dnstest.Exchange) {
		switch {
		case !isFilled(x):
			x.Send(x.Reply)
		case rcode >= 0:
			x.Send(new(dns.Msg).SetRcode(x.Query, rcode).SetEdns0(wire.DefaultUDPSize, false))
		}
	}
}

var refusals = []int{dns.RcodeFormatError, dns.RcodeBadVers, dns.RcodeRefused, -1} // -1 is silence

type fillerRig struct {
	*Pool
	t      *testing.T
	server *dnstest.Server
}

func newFillerRig(t *testing.T, fill bool) fillerRig {
	t.Helper()
	server := dnstest.NewServer(t, dnstest.Zone(t, dnstest.Registry))
	p := dnstest.Must(NewPool(Options{Zone: dnstest.Name("example."), Servers: []netip.AddrPort{server.Address}, Fill: fill, Unchecked: true}))
	t.Cleanup(p.Close)
	return fillerRig{p, t, server}
}

// ask wants a referral, and reports whether the first attempt was filled.
func (r fillerRig) ask(busy bool) bool {
	r.t.Helper()
	r.server.Take()
	done := make(chan error)
	r.loop.Post(func() {
		r.loop.Busy = busy
		r.client.Start(&Exchange{Pool: r.Pool, Name: dnstest.Name("unsigned.example."), Type: wire.TypeA, Done: func(reply Reply) { done <- reply.Err }})
	})
	dnstest.Check(r.t, <-done)
	first := r.server.Take()[0]
	if isFilled(first) && first.Query.Len() != filledSize {
		r.t.Errorf("filled to %d octets", first.Query.Len())
	}
	return isFilled(first)
}

func (r fillerRig) probe() {
	r.t.Helper()
	s, probing := r.servers[0], make(chan bool)
	r.loop.Post(func() { r.probeFiller(s) })
	dnstest.Eventually(r.t, dnstest.Timeout, "the end of the probe", func() bool {
		r.loop.Post(func() { probing <- s.filler.probing })
		return !<-probing
	})
}

func TestOnlyABusyLoopFillsQueriesAndOnlyAfterAProbe(t *testing.T) {
	t.Parallel()
	for _, allowed := range []bool{true, false} {
		r := newFillerRig(t, allowed)
		r.ask(false)
		r.probe()
		if r.ask(true) {
			t.Error("filled, or probed, with no load")
		}
		r.probe()
		if r.ask(true) != allowed || r.ask(false) {
			t.Errorf("wrong after a probe, where filling is allowed: %t", allowed)
		}
		r.probe()
		r.probe()
		if r.ask(true) {
			t.Error("an old probe is still believed")
		}
	}
}

func TestAServerThatFailsTheProbeIsLeftAlone(t *testing.T) {
	t.Parallel()
	for _, rcode := range refusals {
		r := newFillerRig(t, true)
		r.server.Behave(refusesFiller(rcode))
		r.ask(true)
		r.probe()
		if r.servers[0].silent.Load() || r.ask(true) {
			t.Errorf("rcode %d: the server is taken for silent, or gets filled queries", rcode)
		}
		r.server.Behave(nil)
		r.probe()
		if r.ask(true) {
			t.Errorf("rcode %d: probed again at once", rcode)
		}
	}
}

func TestAFilledQueryThatIsRefusedIsStillAnswered(t *testing.T) {
	t.Parallel()
	for _, rcode := range refusals {
		r := newFillerRig(t, true)
		r.ask(true)
		r.probe()
		r.server.Behave(refusesFiller(rcode))
		if !r.ask(true) {
			t.Errorf("rcode %d: the query was not filled", rcode)
		}
	}
}
