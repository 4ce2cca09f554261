package proxy

import (
	"fmt"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/test/dnstest"
)

func TestForwardKeepsToItsZonesAndClients(t *testing.T) {
	t.Parallel()
	others := dnstest.NewServer(t, dnstest.Zone(t, dnstest.Apex("public.")), dnstest.Zone(t, dnstest.Apex("internal.")))
	for keys, want := range map[string][2]int{
		"":                         {dns.RcodeNameError, dns.RcodeNameError},
		`zones = ["Public"]`:       {dns.RcodeNameError, dns.RcodeRefused},
		`zones = []`:               {dns.RcodeRefused, dns.RcodeRefused},
		`allow = ["127.0.0.0/8"]`:  {dns.RcodeNameError, dns.RcodeNameError},
		`allow = ["192.0.2.0/24"]`: {dns.RcodeRefused, dns.RcodeRefused},
		`allow = []`:               {dns.RcodeRefused, dns.RcodeRefused},
	} {
		r := newRig(t, dnstest.Registry, setup{after: fmt.Sprintf("[forward]\nservers = [%q]\n%s", others.Address, keys)})
		if got := [2]int{r.ask("a.b.public.", dns.TypeA).Rcode, r.ask("a.internal.", dns.TypeA).Rcode}; got != want {
			t.Errorf("with %q: got the rcodes %v, want %v", keys, got, want)
		}
		r.wantReferral("unsigned.example.")
	}
}

func TestForwardPassesOnNothingFromAResolversCache(t *testing.T) {
	t.Parallel()
	others := dnstest.NewServer(t, dnstest.Zone(t, dnstest.Apex("other.")+"www A 192.0.2.1\nchild NS ns.example.net."))
	others.Behave(func(x *dnstest.Exchange) {
		x.Reply.Authoritative = false
		x.Reply.RecursionAvailable = true
		if x.Reply.Rcode == dns.RcodeRefused {
			x.Reply.Rcode = dns.RcodeSuccess
			x.Reply.Ns = []dns.RR{dnstest.Must(dns.NewRR(". NS a.root."))}
		}
		x.Send(x.Reply)
	})
	r := newRig(t, dnstest.Registry, setup{after: fmt.Sprintf("[forward]\nservers = [%q]", others.Address)})
	for _, name := range []string{"www.other.", "missing.other.", "other.", "elsewhere."} {
		dnstest.WantRcode(t, r.ask(name, dns.TypeA), dns.RcodeRefused)
	}
	r.wantReferral("www.child.other.")

	// A server that should have a listed zone has no business to refer to it.
	dnstest.Check(t, r.reloadWith(setup{after: fmt.Sprintf("[forward]\nservers = [%q]\nzones = [\"child.other.\"]", others.Address)}))
	dnstest.WantRcode(t, r.ask("www.child.other.", dns.TypeA), dns.RcodeRefused)
}

func TestTheNSIDIsGivenInClassCH(t *testing.T) {
	t.Parallel()
	named, unnamed := newRig(t, dnstest.Registry, setup{top: `nsid = "one"`}), newRig(t, dnstest.Registry, setup{})
	ask := func(r *rig, name string) *dns.Msg {
		query := dnstest.Query(name, dns.TypeTXT, false)
		query.Question[0].Qclass = dns.ClassCHAOS
		return dnstest.Send(t, "udp", r.address, query)
	}
	for _, name := range []string{"ID.server.", "hostname.bind."} {
		dnstest.WantText(t, fmt.Sprint(ask(named, name).Answer), name+"\t0\tCH\tTXT\t\"one\"")
		dnstest.WantRcode(t, ask(unnamed, name), dns.RcodeRefused)
	}
	dnstest.WantRcode(t, ask(named, "version.bind."), dns.RcodeRefused)
}

func TestListsThatCouldForwardNothingAreRefused(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{})
	for keys, want := range map[string]string{
		`zones = ["other."]`: "forward.servers: missing",
		"servers = [\"127.0.0.1:9\"]\nzones = [\"*.other.\"]": "is a wildcard",
	} {
		dnstest.WantError(t, r.reloadWith(setup{after: "[forward]\n" + keys}), want)
	}
}
