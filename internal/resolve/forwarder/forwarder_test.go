package forwarder

import (
	"context"
	"io"
	"log/slog"
	"net/http"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"
	"go.uber.org/goleak"

	"viewmerge/internal/operate/status"
	"viewmerge/internal/resolve/anchor"
	"viewmerge/internal/resolve/resolver"
	"viewmerge/test/dnstest"
)

func TestMain(m *testing.M) {
	dnstest.OverlapWaits()
	goleak.VerifyTestMain(m)
}

var anyPort = []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:0")}

type rig struct {
	*Server
	t       *testing.T
	address netip.AddrPort
}

func newUpstream(t *testing.T, more ...string) *dnstest.Server {
	t.Helper()
	return dnstest.NewResolver(t, dnstest.NewTree(t, dnstest.OptIn, more...).Zones()...)
}

func optionsFor(t *testing.T, upstreams ...*dnstest.Server) Options {
	t.Helper()
	options := Options{
		Listen: anyPort, Admin: anyPort, Trust: anchor.Source{Files: []string{dnstest.RootAnchor(t)}},
		CacheSize: 1 << 20, Log: slog.New(slog.DiscardHandler),
	}
	for _, upstream := range upstreams {
		options.Upstreams.Servers = append(options.Upstreams.Servers, resolver.Upstream{Address: upstream.Address})
	}
	return options
}

func start(t *testing.T, options Options) *rig {
	t.Helper()
	server, err := Start(options)
	dnstest.Check(t, err)
	t.Cleanup(func() { server.Shutdown(context.Background()) })
	return &rig{Server: server, t: t, address: server.front.Addresses[0]}
}

// summary is like "NOERROR ad A RRSIG / SOA ede=6".
func summary(reply *dns.Msg) string {
	words := []string{dnstest.Rcode(reply)}
	for flag, isSet := range map[string]bool{"aa": reply.Authoritative, "ad": reply.AuthenticatedData, "cd": reply.CheckingDisabled, "tc": reply.Truncated} {
		if isSet {
			words = append(words, flag)
		}
	}
	slices.Sort(words[1:])
	for _, section := range [][]dns.RR{reply.Answer, reply.Ns} {
		for _, rr := range section {
			words = append(words, dns.TypeToString[rr.Header().Rrtype])
		}
		words = append(words, "/")
	}
	if ede := dnstest.Option[*dns.EDNS0_EDE](reply); ede != nil {
		words = append(words, dns.ExtendedErrorCodeToString[ede.InfoCode])
	}
	return strings.Join(words, " ")
}

// want takes a query like "example. SOA do cd".
func (r *rig) want(query, wanted string) *dns.Msg {
	r.t.Helper()
	words := strings.Fields(query)
	m := dnstest.Query(words[0], dns.StringToType[words[1]], slices.Contains(words, "do"))
	m.AuthenticatedData = slices.Contains(words, "ad")
	m.CheckingDisabled = slices.Contains(words, "cd")
	network := "udp"
	if slices.Contains(words, "tcp") {
		network = "tcp"
	}
	reply := dnstest.Send(r.t, network, r.address, m)
	if got := summary(reply); got != wanted || !reply.RecursionAvailable || reply.Question[0] != m.Question[0] {
		r.t.Errorf("%s gets %q, want %q:\n%s", query, got, wanted, reply)
	}
	return reply
}

func (r *rig) get(path string) (string, int) {
	r.t.Helper()
	request := dnstest.Must(http.NewRequestWithContext(r.t.Context(), http.MethodGet, "http://"+r.front.Admin.Addr().String()+path, nil))
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	dnstest.Check(r.t, err)
	defer response.Body.Close()
	return string(dnstest.Must(io.ReadAll(response.Body))), response.StatusCode
}

func (r *rig) awaitMetric(line string) {
	r.t.Helper()
	dnstest.Eventually(r.t, 4*dnstest.Timeout, line, func() bool {
		metrics, _ := r.get("/metrics")
		return strings.Contains(metrics, "\nviewmerge_"+line+"\n")
	})
}

func (r *rig) status() *status.Report {
	return dnstest.Must(status.Fetch(r.t.Context(), netip.MustParseAddrPort(r.front.Admin.Addr().String())))
}

func spoil(name string) func(*dnstest.Exchange) {
	return func(x *dnstest.Exchange) {
		if x.Query.Question[0].Name == name && x.Query.Question[0].Qtype == dns.TypeA {
			x.Reply.Answer[0] = dnstest.Must(dns.NewRR(name + " A 192.0.2.66"))
		}
		x.Send(x.Reply)
	}
}

func TestDOAndCDAndAD(t *testing.T) {
	t.Parallel()
	upstream := newUpstream(t)
	upstream.Behave(spoil("host.example."))
	cases := [][2]string{
		{"WWW.Signed.example. A do", "NOERROR ad A RRSIG / /"},
		{"www.signed.example. A", "NOERROR A / /"},
		{"www.signed.example. A ad tcp", "NOERROR ad A / /"},
		{"www.signed.example. A do cd", "NOERROR ad cd A RRSIG / /"},
		{"signed.example. DS", "NOERROR DS / /"},
		{"signed.example. MX", "NOERROR / SOA /"},
		{"signed.example. MX do", "NOERROR ad / SOA RRSIG NSEC RRSIG /"},
		{"www.unsigned.example. A do ad", "NOERROR A / /"},
		// RFC 4956 4.2.4
		{"unsigned.example. DS do", "NOERROR / SOA RRSIG NSEC RRSIG /"},
		{"nothing.example. A ad", "NXDOMAIN / SOA /"},
		{"host.example. A do", "SERVFAIL / / DNSSEC Bogus"},
		{"host.example. A do cd", "NOERROR cd A RRSIG / / DNSSEC Bogus"},
		{"host.example. A cd", "NOERROR cd A / / DNSSEC Bogus"},
	}
	// In each order, so that no kind of query leaves something in the cache for another.
	for range 2 {
		r := start(t, optionsFor(t, upstream))
		for _, c := range cases {
			r.want(c[0], c[1])
		}
		slices.Reverse(cases)
	}
}

func TestAFailureSaysWhy(t *testing.T) {
	t.Parallel()
	upstream := newUpstream(t)
	upstream.Behave(spoil("host.example."))
	reply := start(t, optionsFor(t, upstream)).want("host.example. A", "SERVFAIL / / DNSSEC Bogus")
	dnstest.WantText(t, dnstest.Option[*dns.EDNS0_EDE](reply).ExtraText, "host.example. A: the RRSIG does not match the data")
}

func TestALargeAnswerComesAndGoesOverTCP(t *testing.T) {
	t.Parallel()
	r := start(t, optionsFor(t, newUpstream(t, "big TXT "+strings.Repeat(strings.Repeat("x", 250)+" ", 40))))
	r.want("big.example. TXT do", "NOERROR ad tc / /")
	r.want("big.example. TXT do tcp", "NOERROR ad TXT RRSIG / /")
	r.awaitMetric(`cache_lookups_total{result="hit"} 1`)
}

func TestWhatIsNoQuestionForAResolver(t *testing.T) {
	t.Parallel()
	upstream := newUpstream(t)
	r := start(t, optionsFor(t, upstream))
	for name, c := range map[string]struct {
		change func(*dns.Msg)
		rcode  int
	}{
		"NOTIFY":      {func(m *dns.Msg) { m.Opcode = dns.OpcodeNotify }, dns.RcodeNotImplemented},
		"no question": {func(m *dns.Msg) { m.Question = nil }, dns.RcodeFormatError},
		"two OPTs":    {func(m *dns.Msg) { m.Extra = append(m.Extra, m.Extra[0]) }, dns.RcodeFormatError},
		"EDNS 1":      {func(m *dns.Msg) { m.IsEdns0().SetVersion(1) }, dns.RcodeBadVers},
		"class CH":    {func(m *dns.Msg) { m.Question[0].Qclass = dns.ClassCHAOS }, dns.RcodeRefused},
		"AXFR":        {func(m *dns.Msg) { m.Question[0].Qtype = dns.TypeAXFR }, dns.RcodeRefused},
		"MAILB":       {func(m *dns.Msg) { m.Question[0].Qtype = dns.TypeMAILB }, dns.RcodeNotImplemented},
	} {
		query := dnstest.Query("host.example.", dns.TypeA, true)
		c.change(query)
		if reply := dnstest.Send(t, "udp", r.address, query); reply.Rcode != c.rcode {
			t.Errorf("%s gets %s", name, dnstest.Rcode(reply))
		}
	}
	if asked := questions(upstream); len(asked) > 0 {
		t.Errorf("the upstream was asked %v", asked[0].Query)
	}
}

func TestAnchorsAreReadAgainWhenTheyChange(t *testing.T) {
	t.Parallel()
	options := optionsFor(t, newUpstream(t))
	r, path := start(t, options), options.Trust.Files[0]
	good := dnstest.Read(path)
	r.want("host.example. A ad", "NOERROR ad A / /")

	dnstest.Write(t, path, ". DS "+dnstest.DS)
	r.awaitMetric(`reloads_total{result="success"} 1`)
	r.want("host.example. A ad", "SERVFAIL / / DNSKEY Missing")
	r.awaitMetric(`resolve_anchor_problem{zone="."} 1`)
	dnstest.WantText(t, r.status().Text(), ". does not validate: . DNSKEY: no key of . matches")

	dnstest.Write(t, path, good)
	r.awaitMetric(`resolve_anchor_problem{zone="."} 0`)
	r.want("host.example. A ad", "NOERROR ad A / /")

	dnstest.Check(t, os.Remove(path))
	r.awaitMetric("last_reload_successful 0")
	r.want("www.signed.example. A ad", "NOERROR ad A / /")
	if report := r.status(); report.AllReady() || !strings.Contains(report.Text(), "no such file") {
		t.Errorf("the status is:\n%s", report.Text())
	}

	dnstest.Write(t, path, "; the same\n"+good)
	r.awaitMetric("last_reload_successful 1")
	asked := r.resolver.Asked.Load()
	r.want("www.signed.example. A ad", "NOERROR ad A / /")
	if r.resolver.Asked.Load() != asked || !r.status().AllReady() {
		t.Errorf("the same anchors have emptied the cache, or left a problem:\n%s", r.status().Text())
	}
}

func TestItsOwnAddressIsNoUpstream(t *testing.T) {
	t.Parallel()
	upstream := newUpstream(t)
	upstream.Close()
	options := optionsFor(t, upstream)
	options.Listen = []netip.AddrPort{netip.AddrPortFrom(netip.MustParseAddr("127.0.0.77"), upstream.Address.Port())}
	options.Upstreams.Servers[0].Address = options.Listen[0]
	_, err := Start(options)
	dnstest.WantError(t, err, "this server's own address")
}

func TestEveryMetricIsInTheManual(t *testing.T) {
	t.Parallel()
	r := start(t, optionsFor(t, newUpstream(t)))
	r.want("host.example. A", "NOERROR A / /")
	r.awaitMetric(`resolve_queries_total{outcome="secure",rcode="NOERROR",transport="udp"} 1`)
	r.awaitMetric("resolve_upstream_queries_total 4")
	metrics, _ := r.get("/metrics")
	manual := dnstest.Read("../../../docs/monitoring.md")
	for _, match := range regexp.MustCompile(`(?m)^# TYPE viewmerge_(\w+)`).FindAllStringSubmatch(metrics, -1) {
		dnstest.WantText(t, manual, "`"+match[1]+"`")
	}
}
