package forwarder

import (
	"fmt"
	"net/http"
	"slices"
	"sync"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/internal/resolve/resolver"
	"viewmerge/test/dnstest"
)

const secureHost, secureReply = "www.signed.example. A ad", "NOERROR ad A / /"

func isHealthCheck(x *dnstest.Exchange) bool {
	return x.Query.Question[0].Name == "." && x.Query.Question[0].Qtype == dns.TypeSOA
}

func questions(upstream *dnstest.Server) []*dnstest.Exchange {
	return slices.DeleteFunc(upstream.Take(), isHealthCheck)
}

func butForChecks(behave func(*dnstest.Exchange)) func(*dnstest.Exchange) {
	return func(x *dnstest.Exchange) {
		if isHealthCheck(x) {
			x.Send(x.Reply)
		} else {
			behave(x)
		}
	}
}

func failWith(rcode int) func(*dnstest.Exchange) {
	return func(x *dnstest.Exchange) { x.Send(new(dns.Msg).SetRcode(x.Query, rcode)) }
}

func TestEachQueryHasDOAndCDAndItsOwnPortAndID(t *testing.T) {
	t.Parallel()
	upstream := newUpstream(t)
	r := start(t, optionsFor(t, upstream))
	const names = 40
	for n := range names {
		r.want(fmt.Sprintf("N%d.net. A", n), "NXDOMAIN / SOA /")
	}
	ports, steps := map[string]bool{}, map[uint16]bool{}
	var last uint16
	for _, x := range questions(upstream) {
		if !x.Query.RecursionDesired || !x.Query.CheckingDisabled || !x.Query.IsEdns0().Do() {
			t.Fatalf("the upstream got\n%s", x.Query)
		}
		ports[x.From] = true
		steps[x.Query.Id-last] = true
		last = x.Query.Id
	}
	if len(ports) < names-5 || len(steps) < names-5 {
		t.Errorf("%d queries had %d ports, and %d different steps between their IDs", names, len(ports), len(steps))
	}
}

func TestRepliesThatAreLostOrNotOursChangeNothing(t *testing.T) {
	t.Parallel()
	for name, behave := range map[string]func(*dnstest.Exchange){
		"no UDP": func(x *dnstest.Exchange) {
			if x.TCP {
				x.Send(x.Reply)
			}
		},
		"forgeries first": func(x *dnstest.Exchange) {
			otherID, otherName := new(dns.Msg).SetRcode(x.Query, dns.RcodeNameError), new(dns.Msg).SetRcode(x.Query, dns.RcodeNameError)
			otherID.Id++
			otherName.Question = []dns.Question{{Name: "other.", Qtype: dns.TypeA, Qclass: dns.ClassINET}}
			x.Send(otherID)
			x.Send(otherName)
			x.Write([]byte("junk"))
			x.Send(x.Reply)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			upstream := newUpstream(t)
			upstream.Behave(behave)
			start(t, optionsFor(t, upstream)).want("www.net. A", "NOERROR A / /")
		})
	}
}

func TestOneGoodUpstreamIsEnough(t *testing.T) {
	t.Parallel()
	stripping := func(x *dnstest.Exchange) {
		x.Reply.Answer = slices.DeleteFunc(x.Reply.Answer, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeRRSIG })
		x.Send(x.Reply)
	}
	for name, behave := range map[string]func(*dnstest.Exchange){
		"silent": func(*dnstest.Exchange) {}, "failing": failWith(dns.RcodeServerFailure), "without EDNS": failWith(dns.RcodeFormatError),
		"stripping": stripping, "closed": nil,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			bad := newUpstream(t)
			if behave == nil {
				bad.Close()
			}
			bad.Behave(butForChecks(behave))
			r := start(t, optionsFor(t, bad, newUpstream(t)))
			for n := range 12 {
				r.want(fmt.Sprintf("n%d.wild.signed.example. A ad", n), secureReply)
			}
			if slices.ContainsFunc(bad.Take(), func(x *dnstest.Exchange) bool { return x.Query.IsEdns0() == nil }) {
				t.Error("a query without EDNS, and so without DO, was sent")
			}
		})
	}
}

func TestAnUpstreamThatFailsItsChecksIsTheLastResort(t *testing.T) {
	t.Parallel()
	healthy, ailing := newUpstream(t), newUpstream(t)
	healthy.Behave(butForChecks(failWith(dns.RcodeServerFailure)))
	ailing.Behave(func(x *dnstest.Exchange) {
		if isHealthCheck(x) {
			x.Reply.Rcode = dns.RcodeRefused
		}
		x.Send(x.Reply)
	})
	r := start(t, optionsFor(t, ailing, healthy))
	<-r.pool.Checked()
	r.want(secureHost, secureReply)
}

func TestAnUpstreamThatIsDownShowsAndIsUsedOnceItIsBack(t *testing.T) {
	t.Parallel()
	upstream := newUpstream(t)
	upstream.Behave(failWith(dns.RcodeRefused))
	r := start(t, optionsFor(t, upstream))
	r.want("www.net. A", "SERVFAIL / / No Reachable Authority")
	r.want("www.net. A cd", "SERVFAIL cd / / No Reachable Authority")
	<-r.pool.Checked()
	r.awaitMetric(fmt.Sprintf(`resolve_upstream_up{upstream="%s"} 0`, upstream.Address))
	dnstest.WantText(t, r.status().Text(), "down: the upstream answered REFUSED")
	if body, code := r.get("/readyz"); code != http.StatusServiceUnavailable || body != "not ready: every upstream is down\n" {
		t.Errorf("/readyz answers %d, %s", code, body)
	}
	upstream.Behave(nil)
	r.want(secureHost, secureReply)
	r.awaitMetric(fmt.Sprintf(`resolve_upstream_up{upstream="%s"} 1`, upstream.Address))
	upstream.Close()
	r.want(secureHost, secureReply)
	r.want("host.example. A", "SERVFAIL / / Network Error")
}

func TestOverTLSNothingGoesInPlainText(t *testing.T) {
	t.Parallel()
	dir, upstream := t.TempDir(), newUpstream(t)
	options := optionsFor(t)
	options.Upstreams.Authorities = dnstest.Certificate(t, dir)
	options.Upstreams.Servers = []resolver.Upstream{{Address: upstream.ServeTLS(t, dir), TLSName: "127.0.0.1"}}
	r := start(t, options)
	r.want(secureHost, secureReply)
	if upstream.Connections() != 1 || slices.ContainsFunc(upstream.Take(), func(x *dnstest.Exchange) bool { return !x.TCP }) {
		t.Errorf("the queries took %d connections, or UDP", upstream.Connections())
	}
	var hangUp sync.Once
	upstream.Behave(butForChecks(func(x *dnstest.Exchange) {
		hangUp.Do(func() { x.Write(nil) })
		x.Send(x.Reply)
	}))
	r.want("host.example. A ad", secureReply)
	r.Shutdown(t.Context())
	upstream.Take()

	options.Upstreams.Servers = []resolver.Upstream{{Address: options.Upstreams.Servers[0].Address, TLSName: "other.example"}}
	reply := start(t, options).want(secureHost, "SERVFAIL / / Network Error")
	dnstest.WantText(t, dnstest.Option[*dns.EDNS0_EDE](reply).ExtraText, "TLS handshake failed", "other.example")
	if asked := questions(upstream); len(asked) > 0 {
		t.Errorf("a server with the wrong certificate was asked %v", asked[0].Query)
	}
}

// hold keeps the upstream's replies back until release is called.
func hold(t *testing.T, upstream *dnstest.Server) (release func()) {
	t.Helper()
	held := make(chan struct{})
	upstream.Behave(butForChecks(func(x *dnstest.Exchange) {
		<-held
		x.Send(x.Reply)
	}))
	release = sync.OnceFunc(func() { close(held) })
	t.Cleanup(release)
	return release
}

func TestWaitingQueriesAreBoundedAndDoNotHoldUpTheCache(t *testing.T) {
	t.Parallel()
	upstream := newUpstream(t)
	r := start(t, optionsFor(t, upstream))
	r.want(secureHost, secureReply)
	release := hold(t, upstream)
	r.waiting.Add(r.maxWaiting - 1)
	var client sync.WaitGroup
	client.Go(func() { r.want("host.example. A ad", secureReply) })
	r.awaitMetric("queries_in_flight 1")
	r.want("www.net. A", "SERVFAIL / / Other")
	r.want(secureHost, secureReply)
	release()
	client.Wait()
	r.waiting.Add(1 - r.maxWaiting)
	r.awaitMetric(`drops_total{reason="in_flight_limit"} 1`)
	r.want("www.net. A", "NOERROR A / /")
}

func TestShutdownFinishesWhatIsInFlight(t *testing.T) {
	t.Parallel()
	upstream := newUpstream(t)
	r := start(t, optionsFor(t, upstream))
	release := hold(t, upstream)
	var running sync.WaitGroup
	running.Go(func() { r.want(secureHost, secureReply) })
	running.Go(func() { r.want(secureHost+" tcp", secureReply) })
	r.awaitMetric("queries_in_flight 2")
	running.Go(func() { r.Shutdown(t.Context()) })
	dnstest.Eventually(t, dnstest.Timeout, "it shuts down", r.draining.Load)
	release()
	running.Wait()
}
