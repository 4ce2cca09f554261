package proxy

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
	"viewmerge/test/dnstest"
)

func TestScenarios(t *testing.T) {
	t.Parallel()
	paths := dnstest.Must(filepath.Glob("../testdata/scenarios/*.txt"))
	if len(paths) == 0 {
		t.Fatal("no scenarios")
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			t.Parallel()
			runScenario(t, parseScenario(t, dnstest.Read(path)))
		})
	}
}

func runScenario(t *testing.T, s *scenario) {
	t.Helper()
	signed := dnstest.Sign(t, dnstest.Zone(t, s.text("both", "secure")), s.style)
	zones := map[string][]*store.Zone{
		"secure": {dnstest.Union(signed, dnstest.Zone(t, s.text("unchained")))},
		"legacy": {dnstest.Zone(t, s.text("both", "legacy"))},
	}
	backends := map[string]*dnstest.Server{}
	for view := range zones {
		for _, text := range s.blocks[view+"-child"] {
			zones[view] = append(zones[view], dnstest.Zone(t, "$TTL 3600\n"+text))
		}
		backends[view] = dnstest.NewServer(t, zones[view]...)
	}
	options := setup{zone: fmt.Sprint("subset = ", s.subset), view: `timeout = "500ms"`}
	cached := startRig(t, servers(backends["secure"]), servers(backends["legacy"]), options)
	options.noCache = true
	uncached := startRig(t, cached.secure, cached.legacy, options)

	for _, c := range s.cases {
		t.Run(c.title, func(t *testing.T) {
			for _, network := range []string{"udp", "tcp"} {
				asked := watchViews(t, backends, c)
				before := tallies(uncached)
				c.check(t, dnstest.Send(t, network, uncached.address, c.query))
				if got := asked(); got != c.asks {
					t.Errorf("%s: asked %q, want %q", network, got, c.asks)
				}
				if got := risen(before, tallies(uncached)); got != c.outcome {
					t.Errorf("%s: counted %q, want %q", network, got, c.outcome)
				}
				if c.fault == "" {
					c.check(t, dnstest.Send(t, network, cached.address, c.query))
				}
			}
		})
	}
}

// watchViews plants the case's fault. asked lists the view of each question, without retries.
func watchViews(t *testing.T, backends map[string]*dnstest.Server, c *scenarioCase) (asked func() string) {
	t.Helper()
	var mu sync.Mutex
	var views, questions []string
	for view, server := range backends {
		server.BehaveButForChecks(func(x *dnstest.Exchange) {
			mu.Lock()
			if question := fmt.Sprint(view, x.Query.Question); !slices.Contains(questions, question) {
				views = append(views, view)
				questions = append(questions, question)
			}
			mu.Unlock()
			if x.Query.RecursionDesired || view == "secure" && !x.Query.IsEdns0().Do() {
				t.Errorf("the %s view was asked with RD, or without DO:\n%v", view, x.Query)
			}
			if view == c.faultyView {
				faults[c.fault](x)
			} else {
				x.Send(x.Reply)
			}
		})
	}
	return func() string {
		mu.Lock()
		defer mu.Unlock()
		return strings.Join(views, " ")
	}
}

var faults = map[string]func(*dnstest.Exchange){
	"silent":   silent,
	"servfail": func(x *dnstest.Exchange) { x.Send(new(dns.Msg).SetRcode(x.Query, dns.RcodeServerFailure)) },
	"refused":  func(x *dnstest.Exchange) { x.Send(new(dns.Msg).SetRcode(x.Query, dns.RcodeRefused)) },
	"lame": func(x *dnstest.Exchange) {
		x.Reply.Ns = []dns.RR{dnstest.Must(dns.NewRR(". NS a.root.invalid."))}
		x.Reply.Extra = nil
		x.Send(x.Reply)
	},
	"empty": func(x *dnstest.Exchange) {
		x.Reply.Authoritative = true
		x.Reply.Answer = nil
		x.Reply.Ns = nil
		x.Reply.Extra = nil
		x.Send(x.Reply)
	},
	"garbled": func(x *dnstest.Exchange) {
		packet := dnstest.Must(x.Reply.Pack())
		x.Write(packet[:len(packet)-3])
	},
	"unsigned": func(x *dnstest.Exchange) {
		isDNSSEC := func(rr dns.RR) bool { return wire.IsDNSSECType(rr.Header().Rrtype) }
		x.Reply.Answer = slices.DeleteFunc(x.Reply.Answer, isDNSSEC)
		x.Reply.Ns = slices.DeleteFunc(x.Reply.Ns, isDNSSEC)
		x.Send(x.Reply)
	},
	"old": func(x *dnstest.Exchange) {
		x.Reply.Authoritative = false
		x.Reply.Ns = []dns.RR{dnstest.Must(dns.NewRR(x.Query.Question[0].Name + " NS ns.example.net."))}
		x.Send(x.Reply)
	},
}

// tallies gives the counts of outcomes, then those of conflicts.
func tallies(r *rig) [2]map[string]uint64 {
	report, outcomes := r.report(), map[string]uint64{}
	for kind, count := range report.Replies["example."] {
		outcomes[kind.Outcome] += count
	}
	return [2]map[string]uint64{outcomes, report.Zones[0].Conflicts}
}

func risen(before, after [2]map[string]uint64) string {
	var names []string
	for i := range after {
		for name, count := range after[i] {
			if count > before[i][name] {
				names = append(names, name)
			}
		}
	}
	return strings.Join(names, " ")
}

func (c *scenarioCase) check(t *testing.T, reply *dns.Msg) {
	t.Helper()
	summary := dnstest.Rcode(reply)
	if reply.Authoritative {
		summary += " aa"
	}
	if reply.Rcode == dns.RcodeServerFailure {
		wantExtendedError(t, reply, dns.RcodeServerFailure)
	}
	var got []string
	for section, records := range map[string][]dns.RR{"answer": reply.Answer, "authority": reply.Ns, "additional": reply.Extra} {
		for _, rr := range records {
			got = append(got, c.describe(section, rr, records)...)
		}
	}
	want := slices.Sorted(slices.Values(c.records))
	slices.Sort(got)
	if summary != c.summary || !slices.Equal(got, want) {
		t.Errorf("got %s\n  %s\nwant %s\n  %s", summary, strings.Join(got, "\n  "), c.summary, strings.Join(want, "\n  "))
	}
	if dnstest.Has(reply.Ns, dns.TypeNS) && reply.Ns[0].Header().Rrtype != dns.TypeNS {
		t.Errorf("the NS RRset is not first:\n%v", reply)
	}
}

// describe words a record as the lines of a scenario that it fulfils.
func (c *scenarioCase) describe(section string, rr dns.RR, neighbours []dns.RR) []string {
	header := rr.Header()
	has := func(match func(dns.RR) bool) bool {
		return slices.ContainsFunc(neighbours, func(other dns.RR) bool { return other.Header().Name == header.Name && match(other) })
	}
	signed := ""
	if has(func(other dns.RR) bool { sig, ok := other.(*dns.RRSIG); return ok && sig.TypeCovered == header.Rrtype }) {
		signed = " (signed)"
	}
	data := " " + strings.TrimPrefix(rr.String(), header.String())
	switch rr := rr.(type) {
	case *dns.OPT:
		return nil
	case *dns.RRSIG:
		if has(func(other dns.RR) bool { return other.Header().Rrtype == rr.TypeCovered }) {
			return nil
		}
	case *dns.SOA, *dns.DS, *dns.DNSKEY:
		data = ""
	case *dns.NSEC3:
		var lines []string
		for _, line := range c.records {
			if f := strings.Fields(line); f[1] == "NSEC3" && (f[2] == "matching") == rr.Match(f[3]) && (rr.Match(f[3]) || rr.Cover(f[3])) {
				lines = append(lines, fmt.Sprintf("%s NSEC3 %s %s%s", section, f[2], f[3], signed))
			}
		}
		if lines != nil {
			return lines
		}
	}
	return []string{fmt.Sprintf("%s %s %s%s%s", section, header.Name, dns.Type(header.Rrtype), data, signed)}
}
