package proxy

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/merge"
	"viewmerge/test/dnstest"
)

// Each wildcard alias costs five questions to the legacy view, which is made to
// show an empty non-terminal at each label.
func TestALongMergeAsksEachQuestionOnceAndIsBounded(t *testing.T) {
	t.Parallel()
	const aliases, tripsEach = 14, 5
	text := dnstest.Head + fmt.Sprintf("*.w%d A 192.0.2.1\n", aliases)
	for n := 1; n < aliases; n++ {
		text += fmt.Sprintf("*.w%d CNAME a.b.c.d.e.w%d\n", n, n+1)
	}
	r := newRig(t, text, setup{noCache: true})
	noData := dnstest.Answer(dnstest.Query("example.", dns.TypeMX, false), dnstest.Zone(t, text))
	r.legacy[0].BehaveButForChecks(func(x *dnstest.Exchange) {
		if !strings.HasPrefix(x.Query.Question[0].Name, "a.") {
			x.Reply.Answer = nil
			x.Reply.Ns = noData.Ns
			x.Reply.Truncated = false
		}
		x.Send(x.Reply)
	})
	overUDP := func(server *dnstest.Server) (count int) {
		for _, x := range server.Take() {
			if !x.TCP {
				count++
			}
		}
		return count
	}

	const within = 12
	reply := dnstest.Send(t, "tcp", r.address, dnstest.Query(fmt.Sprintf("a.b.c.d.e.w%d.example.", aliases-within+1), dns.TypeA, true))
	if !dnstest.Has(reply.Answer, dns.TypeA) {
		t.Errorf("the chain does not reach its end:\n%v", reply)
	}
	if secure, legacy := overUDP(r.secure[0]), overUDP(r.legacy[0]); secure != 1 || legacy != (within-1)*tripsEach+1 {
		t.Errorf("%d and %d trips", secure, legacy)
	}

	wantExtendedError(t, r.ask("a.b.c.d.e.w1.example.", dns.TypeA), dns.RcodeServerFailure)
	if trips := overUDP(r.secure[0]) + overUDP(r.legacy[0]); trips != maxReplies {
		t.Errorf("gave up after %d trips", trips)
	}
}

func TestLargeRepliesFillATranscriptAndAreNotKept(t *testing.T) {
	var kept transcript
	for n := range uint16(2) {
		if kept.full() {
			t.Fatalf("full after %d replies", n)
		}
		kept.begin(&merge.Request{Name: dnstest.Name("example."), Type: n})
		kept.complete(make([]byte, dns.MaxMsgSize), nil)
	}
	if !kept.full() {
		t.Error("not full after two of the largest replies")
	}
	kept.reset()
	if kept.full() || cap(kept.memory) > maxIdleTranscript || kept.last.reply != nil {
		t.Errorf("%d octets are left behind", cap(kept.memory)+len(kept.last.reply))
	}
}

func TestTheSecureViewMayChangeWhileAQueryWaits(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{zone: "subset = true", view: `timeout = "10s"`})
	r.ask("unsigned.example.", dns.TypeDS) // brings the span, but no referral
	signed, _ := dnstest.Views(t, dnstest.Registry+"unsigned DS "+dnstest.DS, dnstest.OptOut)
	r.legacy[0].BehaveButForChecks(func(x *dnstest.Exchange) {
		r.secure[0].Load(signed)
		r.settings.Load().zones[0].Views[merge.Secure].Servers().Invalidate()
		x.Send(x.Reply)
	})
	r.forgetTrips()
	if reply := r.ask("www.unsigned.example.", dns.TypeA); !dnstest.IsReferral(reply) || !dnstest.Has(reply.Ns, dns.TypeDS) {
		t.Errorf("want the signed referral, got:\n%v", reply)
	}
	r.wantTrips(1, 1)
}

func TestAQueryThatWaitsCountsEachLookUpOnce(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{zone: "subset = true"})
	r.ask("a.missing.example.", dns.TypeA) // misses both views
	r.ask("b.missing.example.", dns.TypeA) // hits the span
	if c := r.report().Cache; c.Hits != 1 || c.Misses != 3 {
		t.Errorf("got %d hits and %d misses, want 1 and 3", c.Hits, c.Misses)
	}
}
