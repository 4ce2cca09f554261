package probe_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/resolve/probe"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/zone/store"
	"viewmerge/test/dnstest"
)

var example = dnstest.Name("example.")

func whole(t *testing.T, style dnstest.Style) *store.Zone {
	t.Helper()
	return dnstest.Union(dnstest.Views(t, dnstest.Registry+"kept NS ns.kept\nns.kept A 192.0.2.9\n@ NS ns.kept\n", style))
}

func judge(t *testing.T, server *dnstest.Server, style dnstest.Style, question string, at time.Time) probe.Result {
	t.Helper()
	questions := dnstest.Must(probe.ParseQuestions(strings.Fields(question), "A", example))
	return dnstest.Must(probe.Run(t.Context(), server.Address, dnstest.Anchor(t, example, style), questions, at)).Results[0]
}

func TestSoundReplies(t *testing.T) {
	// Status and AD under a tagged chain, then under a plain one.
	for question, want := range map[string][2]string{
		"ns.example":               {"secure true", "secure true"},
		"ns.example TXT":           {"secure true", "secure true"},
		"www.signed.example":       {"secure true", "secure true"},
		"signed.example/DS":        {"secure true", "secure true"},
		"wild.example":             {"secure true", "secure true"},
		"www.kept.example":         {"insecure true", "insecure true"},
		"kept.example DS":          {"secure true", "secure true"},
		"missing.example":          {"insecure false", "secure true"},
		"any.wild.example TXT":     {"insecure false", "secure true"},
		"any.wild.example":         {"insecure false", "secure true"},
		"www.unsigned.example":     {"insecure false", "bogus false"},
		"unsigned.example DS":      {"insecure false", "bogus false"},
		"co.example":               {"insecure false", "bogus false"},
		"www.example":              {"insecure false", "bogus false"},
		"www.shop.wild.example ns": {"insecure false", "bogus false"},
	} {
		for i, style := range []dnstest.Style{dnstest.OptOut, dnstest.OptIn, dnstest.PlainNSEC3, dnstest.PlainNSEC} {
			got := judge(t, dnstest.NewServer(t, whole(t, style)), style, question, time.Now())
			if fmt.Sprint(got.Status, " ", got.AD) != want[i/2] || got.Status == "bogus" && !strings.Contains(got.Reason, "not tagged") {
				t.Errorf("%s, %s: %+v, want %s", style, question, got, want[i/2])
			}
		}
	}
}

func without(rtype uint16) func(*dns.Msg) {
	return func(m *dns.Msg) {
		gone := func(rr dns.RR) bool {
			sig, ok := rr.(*dns.RRSIG)
			return rr.Header().Rrtype == rtype || ok && sig.TypeCovered == rtype
		}
		m.Answer = slices.DeleteFunc(m.Answer, gone)
		m.Ns = slices.DeleteFunc(m.Ns, gone)
	}
}

func TestForgedRepliesAreBogus(t *testing.T) {
	for style, proofType := range map[dnstest.Style]uint16{dnstest.OptOut: dns.TypeNSEC3, dnstest.OptIn: dns.TypeNSEC} {
		z := whole(t, style)
		proofOf := func(name string, qtype uint16) []dns.RR {
			reply := dnstest.Answer(dnstest.Query(name, qtype, true), z)
			without(dns.TypeSOA)(reply)
			return reply.Ns
		}
		denyWith := func(rcode int, name string, qtype uint16) func(*dns.Msg) {
			return func(m *dns.Msg) {
				m.Rcode = rcode
				m.Answer = nil
				m.Ns = dnstest.Answer(dnstest.Query(name, qtype, true), z).Ns
			}
		}
		signedLink, _ := z.Link(dnstest.Name("signed.example."))
		var ownProof []dns.RR
		for r := range signedLink.Records() {
			if r.SetType() == proofType {
				ownProof = append(ownProof, dnstest.Must(dns.NewRR(r.String())))
			}
		}
		for _, c := range []struct {
			question string
			forge    func(*dns.Msg)
			reason   string
		}{
			{"www.signed.example", without(dns.TypeDS), "no signed DS"},
			{"www.signed.example", func(m *dns.Msg) { m.Ns = append(m.Ns[:1], ownProof...) }, "lacks the DS"},
			{"www.unsigned.example", func(m *dns.Msg) { m.Ns = append(m.Ns[:1], proofOf("ns.example.", dns.TypeTXT)...) }, "no proof"},
			{"www.unsigned.example", without(proofType), "no proof"},
			{"www.unsigned.example", without(dns.TypeRRSIG), "no RRSIG"},
			{"ns.example", without(dns.TypeRRSIG), "no RRSIG"},
			{"ns.example", func(m *dns.Msg) { m.Answer[0] = dnstest.Must(dns.NewRR("ns.example. A 192.0.2.66")) }, "does not match"},
			{"ns.example", denyWith(dns.RcodeSuccess, "ns.example.", dns.TypeTXT), "lists A"},
			{"ns.example", denyWith(dns.RcodeNameError, "missing.example.", dns.TypeA), "no proof"},
			{"kept.example", denyWith(dns.RcodeSuccess, "kept.example.", dns.TypeDS), "shows a delegation"},
			{"any.wild.example TXT", without(proofType), "no proof"},
			{"ns.example TXT", func(m *dns.Msg) { m.Rcode = dns.RcodeYXDomain }, "no DNAME"},
			{"ns.example", func(m *dns.Msg) { m.Rcode = dns.RcodeServerFailure }, "SERVFAIL"},
		} {
			server := dnstest.NewServer(t, z)
			server.Behave(func(x *dnstest.Exchange) {
				if x.Query.Question[0].Qtype != dns.TypeDNSKEY {
					c.forge(x.Reply)
				}
				x.Send(x.Reply)
			})
			if got := judge(t, server, style, c.question, time.Now()); got.Status != "bogus" || got.AD || !strings.Contains(got.Reason, c.reason) {
				t.Errorf("%s, %s: %+v, want bogus for %q", style, c.question, got, c.reason)
			}
		}
	}
}

func TestBadSigningIsBogus(t *testing.T) {
	sound := dnstest.NewServer(t, whole(t, dnstest.OptOut))
	for reason, got := range map[string]probe.Result{
		"expired":            judge(t, sound, dnstest.OptOut, "ns.example", time.Now().AddDate(0, 1, 0)),
		"trust anchor":       judge(t, sound, dnstest.OptIn, "ns.example", time.Now()),
		"standard algorithm": judge(t, dnstest.NewServer(t, whole(t, dnstest.IllegalOptIn)), dnstest.IllegalOptIn, "www.unsigned.example", time.Now()),
	} {
		if got.Status != "bogus" || !strings.Contains(got.Reason, reason) {
			t.Errorf("%+v, want bogus for %q", got, reason)
		}
	}
}

func TestChildZonesOnTheSameServer(t *testing.T) {
	child := func(origin string) *store.Zone {
		return dnstest.Zone(t, strings.Replace(dnstest.Head, "example.", origin, 1))
	}
	ds := keys.DSText(dnstest.Keys(t, dnstest.Name("sec.example."), dnstest.OptOut), time.Now())
	parent := dnstest.Union(dnstest.Views(t, dnstest.Registry+"sec NS ns\n"+ds, dnstest.OptOut))
	server := dnstest.NewServer(t, parent, child("hosted.example."), child("signed.example."), dnstest.Sign(t, child("sec.example."), dnstest.OptOut))
	for question, want := range map[string]string{"ns.hosted.example": "insecure", "no.hosted.example": "insecure", "ns.sec.example": "secure", "ns.signed.example": "bogus"} {
		if got := judge(t, server, dnstest.OptOut, question, time.Now()); string(got.Status) != want {
			t.Errorf("%+v, want %s", got, want)
		}
	}
}
