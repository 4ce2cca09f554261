package resolver

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/transport/upstream"
	"viewmerge/test/dnstest"
)

func (r *rig) wantTTL(question string, ttl uint32) {
	r.t.Helper()
	result := r.get(question)
	if result.Failed() || len(result.Records) == 0 || slices.ContainsFunc(result.Records, func(record wire.Record) bool { return record.TTL != ttl }) {
		r.t.Errorf("%s is %s with %v, want a TTL of %d", question, summary(&result), result.Records, ttl)
	}
}

func TestTTLsCountDown(t *testing.T) {
	t.Parallel()
	for question, ttl := range map[string]uint32{
		"www.signed.example. A": 3600, "www.unsigned.example. A": 3600, "www.moved.example. A": 3600,
		"nothing.signed.example. A": 600, "nothing.unsigned.example. A": 600,
	} {
		r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
		r.wantTTL(question, ttl)
		r.take()
		r.pass(time.Duration(ttl-1) * time.Second)
		r.wantTTL(question, 1)
		r.wantAsked()
		r.pass(time.Second)
		r.wantTTL(question, ttl)
		r.take()
		r.pass(-time.Minute)
		r.get(question)
		if !slices.Contains(r.take(), question) {
			t.Errorf("%s was still cached after the clock went back", question)
		}
	}
}

func TestAnUpstreamCannotStretchATTL(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
	r.tamper = func(_ string, reply *dns.Msg) error {
		for _, rr := range slices.Concat(reply.Answer, reply.Ns) {
			rr.Header().Ttl = 1 << 30
		}
		return nil
	}
	r.wantTTL("www.signed.example. A", 3600)
	r.wantTTL("www.moved.example. CNAME", 3600)
	r.wantTTL("nothing.signed.example. A", 600)
	r.wantTTL("www.unsigned.example. A", maxTTL)
}

func TestNothingOutlivesASignatureThatItRestsOn(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		zone     string
		style    dnstest.Style
		question string
	}{
		{"signed.example.", dnstest.PlainNSEC, "www.signed.example. A"},
		{"signed.example.", dnstest.PlainNSEC, "nothing.signed.example. A"},
		{"example.", dnstest.OptIn, "www.signed.example. A"},
		{"example.", dnstest.OptIn, "www.unsigned.example. A"},
		{".", dnstest.PlainNSEC, "www.signed.example. A"},
	} {
		r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
		r.tree[c.zone] = dnstest.Resign(t, r.tree[c.zone], c.style, r.time().Add(100*time.Second))
		r.wantTTL(c.question, 100)
		r.pass(101 * time.Second)
		r.want(c.question, "bogus 7")
	}
}

func TestADenialWithoutAnSOAIsNotCached(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
	r.edit("www.net. A", func(reply *dns.Msg) { reply.Answer, reply.Ns = nil, nil })
	r.want("www.net. A", "insecure NOERROR")
	r.tamper = nil
	r.want("www.net. A", "insecure NOERROR A")
}

func TestTheChainIsFetchedOnce(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
	r.get("www.signed.example. A")
	r.wantAsked("www.signed.example. A", ". DNSKEY", "example. DS", "example. DNSKEY", "signed.example. DS", "signed.example. DNSKEY")
	r.get("www.unsigned.example. A")
	r.wantAsked("www.unsigned.example. A", "unsigned.example. DS")
	r.get("signed.example. TXT")
	r.get("x.y.signed.example. A")
	r.get("x.y.unsigned.example. A")
	r.wantAsked("signed.example. TXT", "x.y.signed.example. A", "x.y.unsigned.example. A")
}

func TestAFailureIsRememberedLongerEachTimeAndThenForgotten(t *testing.T) {
	t.Parallel()
	const question = "www.signed.example. A"
	spoil := func(_ string, reply *dns.Msg) error {
		reply.Answer = without(reply.Answer, dns.TypeRRSIG)
		return nil
	}
	silence := func(string, *dns.Msg) error { return upstream.ErrTimeout }
	for _, c := range []struct {
		at     string
		fail   func(string, *dns.Msg) error
		result string
	}{
		{question, spoil, "bogus 10"}, {question, silence, "unresolved 23"},
		{"signed.example. DNSKEY", spoil, "bogus 10"}, {"example. DS", silence, "unresolved 23"},
	} {
		r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
		r.tamper = func(asked string, reply *dns.Msg) error {
			if asked == c.at {
				return c.fail(asked, reply)
			}
			return nil
		}
		for _, seconds := range []int{3, 6, 12, 24, 30, 30} {
			r.want(question, c.result)
			if !slices.Contains(r.take(), c.at) {
				t.Fatalf("%s was not asked again before the pause of %d s", c.at, seconds)
			}
			r.pass(time.Duration(seconds-1) * time.Second)
			r.want(question, c.result)
			r.wantAsked()
			r.pass(time.Second)
		}
		r.tamper = nil
		r.want(question, "secure NOERROR A")
	}
}

func TestABrokenZoneIsNotAskedForItsKeysForEachName(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
	r.edit("signed.example. DNSKEY", func(reply *dns.Msg) { reply.Answer = without(reply.Answer, dns.TypeRRSIG) })
	r.want("www.signed.example. A", "bogus 10")
	r.take()
	r.pass(2 * time.Second)
	r.want("signed.example. TXT", "bogus 10")
	r.wantAsked("signed.example. TXT")
	r.tamper = nil
	r.pass(time.Second)
	r.want("signed.example. TXT", "secure NOERROR TXT")
}

func TestAFailureIsRememberedHoweverLargeItsReply(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
	r.edit("host.example. TXT", func(reply *dns.Msg) {
		reply.Answer = []dns.RR{record("host.example. TXT " + strings.Repeat(strings.Repeat("x", 250)+" ", 200))}
	})
	r.want("host.example. TXT", "bogus 10")
	r.take()
	r.want("host.example. TXT", "bogus 10")
	r.wantAsked()
}

func TestAChangeOfKeysOrDelegationIsFollowedAtOnce(t *testing.T) {
	t.Parallel()
	child := dnstest.Apex("new.example.") + dnstest.Child
	versions := map[string]dnstest.Tree{
		"absent":   dnstest.NewTree(t, dnstest.PlainNSEC, "www.new A 192.0.2.1"),
		"unsigned": dnstest.NewTree(t, dnstest.PlainNSEC, "new NS ns.net."),
	}
	versions["unsigned"]["new.example."] = dnstest.Zone(t, child)
	for _, style := range []dnstest.Style{dnstest.OptIn, dnstest.PlainNSEC} {
		tree := dnstest.NewTree(t, dnstest.PlainNSEC, "new NS ns.net.", dnstest.AnchorLine(t, "new.example.", style))
		tree["new.example."] = dnstest.Whole(t, child, style)
		versions[string(style)] = tree
	}
	for _, change := range [][3]string{
		{"nsec", "opt-in", "secure NOERROR"}, {"nsec", "unsigned", "insecure NOERROR"}, {"nsec", "absent", "secure NOERROR"},
		{"absent", "nsec", "secure NOERROR"}, {"absent", "unsigned", "insecure NOERROR"},
	} {
		r := newRig(t, versions[change[0]])
		r.want("www.new.example. A", "secure NOERROR A")
		r.pass(refreshAfter * time.Second)
		r.tree = versions[change[1]]
		r.want("www.new.example. MX", change[2])
	}
}

func TestBogusDataCannotDislodgeAGoodChain(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
	r.want("www.signed.example. A", "secure NOERROR A")
	r.pass(time.Minute)
	r.tamper = func(_ string, reply *dns.Msg) error {
		reply.Answer = without(reply.Answer, dns.TypeRRSIG)
		return nil
	}
	r.want("signed.example. TXT", "bogus 10")
	r.tamper = nil
	r.take()
	r.want("nothing.signed.example. A", "secure NXDOMAIN")
	r.wantAsked("nothing.signed.example. A")
	if problem := r.Trust().Anchors()[0].Problem(); problem != "" {
		t.Errorf("the anchor, whose keys are known, has the problem %q", problem)
	}
}

func TestBogusDataIsSoughtFromAnotherUpstream(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
	r.tamper = func(_ string, reply *dns.Msg) error {
		if r.shunned == 0 {
			reply.Answer = without(reply.Answer, dns.TypeRRSIG)
		}
		return nil
	}
	r.want("www.signed.example. A", "secure NOERROR A")
}

func TestQuestionsAtOneTimeShareTheirQueries(t *testing.T) {
	t.Parallel()
	tree := dnstest.NewTree(t, dnstest.OptIn)
	r := newRig(t, tree)
	synctest.Test(t, func(t *testing.T) {
		r.t = t
		r.tamper = func(string, *dns.Msg) error {
			time.Sleep(time.Millisecond)
			return nil
		}
		var clients sync.WaitGroup
		for n := range 20 {
			clients.Go(func() { r.want(fmt.Sprintf("%d.wild.signed.example. A", n%2), "secure NOERROR A") })
		}
		clients.Wait()
		if asked := r.take(); len(asked) != 2+5 {
			t.Errorf("the upstream was asked %q", asked)
		}
	})
}

func TestWhatIsInUseSurvivesAFloodOfNames(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
	const names = 4000 // their proofs fill the cache three times
	for n := range names {
		r.want(fmt.Sprintf("n%d.example. A", n), "insecure NXDOMAIN")
		r.want("www.unsigned.example. A", "insecure NOERROR A")
	}
	if asked := len(r.take()); asked > names+10 {
		t.Errorf("%d names took %d queries", names, asked)
	}
	r.get("n0.example. A")
	r.wantAsked("n0.example. A")
}

func TestAHitAllocatesNothing(t *testing.T) {
	r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
	r.get("www.signed.example. A")
	reader, name, now := r.NewReader(), wire.Name("\x03WWW\x06signed\x07example\x00"), r.time()
	allocations := testing.AllocsPerRun(100, func() {
		if reader.Cached(name, wire.TypeA, now) == nil {
			t.Fatal("a miss")
		}
	})
	if allocations > 0 {
		t.Errorf("a hit allocates %v times", allocations)
	}
}

func TestAFailureLongAgoIsForgiven(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
	r.tamper = func(string, *dns.Msg) error { return upstream.ErrTimeout }
	r.want("www.net. A", "unresolved 23")
	r.pass(time.Minute)
	r.want("www.net. A", "unresolved 23")
	r.tamper = nil
	r.pass(firstFailure * time.Second)
	r.want("www.net. A", "insecure NOERROR A")
}

func TestASecondTryRenewsOnlyOlderLinksAndDoesWithoutThoseThatFail(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
	r.want("host.example. A", "secure NOERROR A")
	r.tamper = func(question string, reply *dns.Msg) error {
		switch {
		case question == ". DNSKEY":
			return upstream.ErrTimeout
		case r.shunned == 0:
			reply.Ns = without(reply.Ns, dns.TypeNSEC)
		}
		return nil
	}
	r.take()
	r.want("host.example. MX", "secure NOERROR")
	r.wantAsked("host.example. MX", "host.example. MX")
	r.pass(refreshAfter * time.Second)
	r.want("host.example. TXT", "secure NOERROR")
	r.wantAsked("host.example. TXT", "host.example. TXT", ". DNSKEY", "example. DS", "example. DNSKEY")
}

func TestASecondTryThatGetsNoReplyLeavesTheFirstVerdict(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
	r.tamper = func(question string, reply *dns.Msg) error {
		if r.shunned != 0 {
			return upstream.ErrTimeout
		}
		if question == "host.example. A" {
			reply.Answer = without(reply.Answer, dns.TypeRRSIG)
		}
		return nil
	}
	if result := r.want("host.example. A", "bogus 10"); len(result.Records) != 1 {
		t.Errorf("a client with CD would get %v", result.Records)
	}
}

func TestOneQuestionsLimitFailsNoOther(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
	synctest.Test(t, func(t *testing.T) {
		r.t = t
		r.tamper = func(question string, _ *dns.Msg) error {
			if question == ". DNSKEY" {
				time.Sleep(2 * time.Second)
			}
			return nil
		}
		hurried, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		var first sync.WaitGroup
		first.Go(func() {
			if result, _ := r.Resolve(hurried, dnstest.Name("host.example."), wire.TypeA); !result.gaveUp() {
				t.Errorf("the hurried question is %s", summary(&result))
			}
		})
		synctest.Wait()
		r.want("www.signed.example. A", "secure NOERROR A")
		first.Wait()
	})
	r.t = t
	r.tamper = nil
	spent := r.newResolution(r.Trust())
	spent.isSecondTry = true
	spent.work.Signatures = 0
	if result := spent.follow(t.Context(), dnstest.Name("www.unsigned.example."), wire.TypeA); !result.gaveUp() {
		t.Errorf("with no work left, the answer is %s", summary(&result))
	}
	r.want("unsigned.example. TXT", "insecure NOERROR TXT")
}

func TestASignatureThatWasGoodOnceNeedsItsKeyAndItsTimeStill(t *testing.T) {
	t.Parallel()
	const question = "www.new.example. A"
	treeWith := func(style dnstest.Style) dnstest.Tree {
		tree := dnstest.NewTree(t, dnstest.OptOut, "new NS ns.net.", dnstest.AnchorLine(t, "new.example.", style))
		tree["new.example."] = dnstest.Whole(t, dnstest.Apex("new.example.")+dnstest.Child, style)
		return tree
	}
	old := signedBy(t, "new.example.", "www.new.example. 60 A 192.0.2.66")
	for want, change := range map[string]func(*rig){
		"bogus 9": func(r *rig) { r.tree = treeWith(dnstest.OptIn) },
		"bogus 7": func(r *rig) { r.pass(8 * 24 * time.Hour) },
	} {
		r := newRig(t, treeWith(dnstest.PlainNSEC))
		r.edit(question, func(reply *dns.Msg) { reply.Answer = old })
		r.want(question, "secure NOERROR A")
		r.pass(time.Hour)
		change(r)
		r.want(question, want)
	}
}
