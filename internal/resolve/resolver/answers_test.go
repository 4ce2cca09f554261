package resolver

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/resolve/anchor"
	"viewmerge/internal/transport/upstream"
	"viewmerge/test/dnstest"
)

// treeAnswers has "tagged" for what is insecure only if the spans of "example." may hide a delegation.
var treeAnswers = map[string]string{
	". SOA":                            "secure NOERROR SOA",
	". DS":                             "secure NOERROR",
	"nothing. A":                       "secure NXDOMAIN",
	"example. DNSKEY":                  "secure NOERROR DNSKEY",
	"example. DS":                      "secure NOERROR DS",
	"host.example. A":                  "secure NOERROR A",
	"host.example. AAAA":               "secure NOERROR",
	"host.example. DS":                 "secure NOERROR",
	"host.example. RRSIG":              "insecure NOERROR",
	"org.example. A":                   "secure NOERROR",
	"co.example. A":                    "tagged NOERROR",
	"nothing.example. A":               "tagged NXDOMAIN",
	"nothing.example. DS":              "tagged NXDOMAIN",
	"x.wild.example. A":                "tagged NOERROR A",
	"x.wild.example. MX":               "tagged NOERROR",
	"x.any.example. A":                 "tagged NOERROR CNAME A",
	"x.any.example. MX":                "tagged NOERROR CNAME",
	"signed.example. DS":               "secure NOERROR DS",
	"signed.example. TXT":              "secure NOERROR TXT",
	"signed.example. MX":               "secure NOERROR",
	"www.signed.example. A":            "secure NOERROR A",
	"www.signed.example. ANY":          "secure NOERROR A",
	"www.signed.example. NSEC":         "secure NOERROR NSEC",
	"deep.signed.example. A":           "secure NOERROR",
	"host.deep.signed.example. A":      "secure NOERROR A",
	"a.b.wild.signed.example. A":       "secure NOERROR A",
	"a.wild.signed.example. MX":        "secure NOERROR",
	"nothing.signed.example. A":        "secure NXDOMAIN",
	"out.signed.example. A":            "insecure NOERROR CNAME A",
	"out.signed.example. CNAME":        "secure NOERROR CNAME",
	"www.signed.org.example. A":        "secure NOERROR A",
	"a.wild.signed.org.example. A":     "secure NOERROR A",
	"nothing.signed.org.example. A":    "secure NXDOMAIN",
	"unsigned.example. DS":             "tagged NOERROR",
	"shop.co.example. DS":              "tagged NOERROR",
	"unsigned.example. TXT":            "insecure NOERROR TXT",
	"www.unsigned.example. A":          "insecure NOERROR A",
	"nothing.unsigned.example. A":      "insecure NXDOMAIN",
	"www.shop.co.example. A":           "insecure NOERROR A",
	"www.shop.wild.example. A":         "insecure NOERROR A",
	"to-signed.example. A":             "secure NOERROR CNAME A",
	"to-signed.example. MX":            "secure NOERROR CNAME",
	"to-signed.example. DS":            "secure NOERROR CNAME",
	"to-unsigned.example. A":           "insecure NOERROR CNAME A",
	"to-nothing.example. A":            "secure NXDOMAIN CNAME",
	"moved.example. DNAME":             "secure NOERROR DNAME",
	"www.moved.example. A":             "secure NOERROR DNAME CNAME A",
	"www.moved.example. CNAME":         "secure NOERROR DNAME CNAME",
	"out.moved.example. A":             "insecure NOERROR DNAME CNAME CNAME A",
	"nothing.moved.example. A":         "secure NXDOMAIN DNAME CNAME",
	"back.net. A":                      "insecure NOERROR CNAME A",
	"net. DS":                          "secure NOERROR",
	tooLongOnceMoved + "example. AAAA": "secure YXDOMAIN DNAME",
}

// It has 255 octets with "example.", and one more where "moved" leads.
var tooLongOnceMoved = strings.Repeat(strings.Repeat("x", 59)+".", 4) + "moved."

func wantedIn(style dnstest.Style, answer string) string {
	if style == dnstest.OptIn || style == dnstest.OptOut {
		return strings.Replace(answer, "tagged", "insecure", 1)
	}
	return strings.Replace(answer, "tagged", "secure", 1)
}

func TestEachKindOfAnswerColdWarmAndCached(t *testing.T) {
	t.Parallel()
	for _, style := range styles {
		t.Run(string(style), func(t *testing.T) {
			t.Parallel()
			tree := dnstest.NewTree(t, style)
			warm := newRig(t, tree)
			for question, answer := range treeAnswers {
				newRig(t, tree).want(question, wantedIn(style, answer))
				warm.want(question, wantedIn(style, answer))
			}
			warm.take()
			for question, answer := range treeAnswers {
				warm.want(question, wantedIn(style, answer))
			}
			warm.wantAsked()
		})
	}
}

func TestRandomZonesAreNeverBogus(t *testing.T) {
	t.Parallel()
	for seed := range dnstest.Rounds(24, 240) {
		random, style := rand.New(rand.NewPCG(seed, 0)), styles[seed%4]
		r := newRig(t, dnstest.Tree{"example.": dnstest.Whole(t, dnstest.RandomZone(random, "example.", 1), style)})
		r.trustOnly(dnstest.AnchorLine(t, "example.", style))
		for range 150 {
			name, qtype := dnstest.RandomQuestion(random, "example.")
			question := name + " " + wire.TypeName(qtype)
			// The children of these zones do not exist, and their aliases may loop.
			result, truth := r.get(question), r.truth(question)
			leavesZone := result.Status == Unresolved && (dnstest.Has(truth.Ns, dns.TypeNS) || truth.Rcode == dns.RcodeRefused)
			if !leavesZone && !result.gaveUp() && (result.Failed() || int(result.Rcode) != truth.Rcode) {
				t.Fatalf("seed %d, %s: %s is %s: %s\n%s", seed, style, question, summary(&result), result.Reason, truth)
			}
		}
	}
}

func TestAChainThatTheUpstreamLeavesUnfinishedIsFollowed(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
	r.edit("to-signed.example. A", func(reply *dns.Msg) { reply.Answer = reply.Answer[:2] })
	r.want("to-signed.example. A", "secure NOERROR CNAME A")
}

func TestAReferralIsNoDenial(t *testing.T) {
	t.Parallel()
	tree := dnstest.NewTree(t, dnstest.OptIn)
	delete(tree, "unsigned.example.")
	result := newRig(t, tree).want("www.unsigned.example. A", "unresolved 22")
	dnstest.WantText(t, result.Reason, "recursive resolver")
}

func TestAnNXDOMAINThatIsMadeUpForADSDeniesNothing(t *testing.T) {
	t.Parallel()
	for _, order := range [][]string{{"unsigned.example. DS", "www.unsigned.example. A"}, {"www.unsigned.example. A", "unsigned.example. DS"}} {
		r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
		r.edit("unsigned.example. DS", func(reply *dns.Msg) { reply.Rcode = dns.RcodeNameError })
		for _, question := range order {
			r.want(question, wantedIn(dnstest.OptIn, treeAnswers[question]))
		}
	}
}

func TestTheCoveringNSECIsKeptWithAnInsecureDelegation(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
	r.want("www.unsigned.example. A", "insecure NOERROR A")
	r.take()
	r.pass(100 * time.Second)
	result := r.want("unsigned.example. DS", "insecure NOERROR")
	r.wantAsked()
	nsec, signatures := wire.FindSet(result.Records, dnstest.Name("to-unsigned.example."), wire.TypeNSEC)
	if len(nsec) != 1 || len(signatures) != 1 || nsec[0].TTL != 500 {
		t.Errorf("the proof is %v", result.Records)
	}
}

func TestATaggedSpanDeniesOnlyTheNameThatWasAsked(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
	r.want("unsigned2.example. A", "insecure NXDOMAIN")
	r.want("www.unsigned.example. A", "insecure NOERROR A")
	r.want("new.example. A", "insecure NXDOMAIN")
	r.tree = dnstest.NewTree(t, dnstest.OptIn, "new NS ns.net.")
	r.tree["new.example."] = dnstest.Zone(t, dnstest.Apex("new.example.")+dnstest.Child)
	r.want("www.new.example. A", "insecure NOERROR A")
}

func TestOptInCountsOnlyUnderItsPrivateAlgorithms(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.NewTree(t, dnstest.IllegalOptIn))
	r.want("www.signed.example. A", "secure NOERROR A")
	r.want("www.unsigned.example. A", "bogus 10")
	r.want("unsigned.example. DS", "bogus 12")
}

func TestWhatCannotBeValidatedIsInsecure(t *testing.T) {
	t.Parallel()
	const digest = " 0000000000000000000000000000000000000000000000000000000000000001"
	otherKey := record("odd.example. 3600 DNSKEY 257 3 253 BW90aGVyB2V4YW1wbGUAAQID").(*dns.DNSKEY) // other.example.
	otherDS := "DS " + strings.Join(strings.Fields(otherKey.ToDS(dns.SHA256).String())[4:], " ")
	for records, want := range map[string]struct {
		answer string
		code   uint16
	}{
		"DS 1 200 2" + digest:              {"insecure NOERROR A", wire.EDEUnknownAlgorithm},
		"DS 1 13 200" + digest:             {"insecure NOERROR A", wire.EDEUnknownDigest},
		otherDS:                            {"insecure NOERROR A", wire.EDEUnknownAlgorithm},
		"DS 1 253 2" + digest:              {"bogus 9", wire.EDEKeyMissing},
		otherDS + "\n DS 1 253 2" + digest: {"bogus 10", wire.EDESignaturesMissing},
		"DS 1 200 2" + digest + "\n DS 1 13 2" + digest: {"bogus 9", wire.EDEKeyMissing},
	} {
		tree := dnstest.NewTree(t, dnstest.OptOut, "odd NS ns.net.\n "+records)
		tree["odd.example."] = dnstest.Zone(t, dnstest.Apex("odd.example.")+dnstest.Child+otherKey.String())
		if result := newRig(t, tree).want("www.odd.example. A", want.answer); result.Code != want.code {
			t.Errorf("%s: the Extended DNS Error is %d, want %d", records, result.Code, want.code)
		}
	}
}

func TestSHA1CountsOnlyWithoutABetterDigest(t *testing.T) {
	t.Parallel()
	key := dnstest.Keys(t, dnstest.Name("old.example."), dnstest.PlainNSEC)[0].Record(3600)
	sha1 := record(key.String()).(*dns.DNSKEY).ToDS(dns.SHA1).String()
	for more, want := range map[string]string{"": "secure NOERROR A", "old DS " + dnstest.DS: "bogus 9"} {
		tree := dnstest.NewTree(t, dnstest.OptOut, "old NS ns.net.", sha1, more)
		tree["old.example."] = dnstest.Whole(t, dnstest.Apex("old.example.")+dnstest.Child, dnstest.PlainNSEC)
		newRig(t, tree).want("www.old.example. A", want)
	}
}

func TestTheClosestAnchorOrExceptionDecides(t *testing.T) {
	t.Parallel()
	tree := dnstest.NewTree(t, dnstest.OptIn)
	tree["example."] = dnstest.Resign(t, tree["example."], dnstest.OptIn, time.Now().Add(-time.Hour))
	r := newRig(t, tree)
	r.want("host.example. A", "bogus 7")

	anchors := dnstest.AnchorLine(t, ".", dnstest.PlainNSEC) + dnstest.AnchorLine(t, "signed.example.", dnstest.PlainNSEC)
	r.trustOnly(anchors, anchor.Exception{Name: dnstest.Name("example."), Until: r.time().Add(time.Minute)})
	r.want("host.example. A", "insecure NOERROR A")
	r.want("signed.example. DS", "insecure NOERROR DS")
	r.want("www.signed.example. A", "secure NOERROR A")
	r.want("example. DS", "secure NOERROR DS")
	r.pass(time.Minute)
	r.want("host.example. A", "bogus 7")

	r.trustOnly(dnstest.AnchorLine(t, "signed.example.", dnstest.PlainNSEC))
	r.want("nothing. A", "insecure NXDOMAIN")
	r.want("back.net. A", "insecure NOERROR CNAME A")
}

func TestAnUnprovenNXDOMAINForADSNeedsASecondWitness(t *testing.T) {
	t.Parallel()
	for name, witness := range map[string]func(*dns.Msg) error{
		"no reply": func(*dns.Msg) error { return upstream.ErrTimeout },
		"an alias": func(reply *dns.Msg) error {
			reply.Answer = []dns.RR{record("nothing.example. CNAME nothing.net.")}
			return nil
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
			r.tamper = func(question string, reply *dns.Msg) error {
				if question == "nothing.example. NS" {
					return witness(reply)
				}
				return nil
			}
			r.want("nothing.example. DS", "insecure NOERROR")
		})
	}
}

func TestACacheMayAnswerFromTheParentsSideOfACut(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.NewTree(t, dnstest.OptOut))
	r.want("www.signed.example. A", "secure NOERROR A")
	ds := r.truth("signed.example. DS").Answer
	r.edit("signed.example. ANY", func(reply *dns.Msg) { reply.Answer = slices.Concat(ds, r.truth("signed.example. TXT").Answer) })
	r.want("signed.example. ANY", "secure NOERROR TXT")
	r.edit("signed.example. NSEC", func(reply *dns.Msg) {
		reply.Answer = signedBy(t, "example.", "signed.example. 60 NSEC z.example. NS DS RRSIG NSEC")
	})
	r.want("signed.example. NSEC", "secure NOERROR NSEC")
}

func TestTheDSOfAZoneThatCannotBeValidatedIsSecure(t *testing.T) {
	t.Parallel()
	tree := dnstest.NewTree(t, dnstest.OptOut, "odd NS ns.net.", "odd DS 1 200 200 00")
	tree["odd.example."] = dnstest.Zone(t, dnstest.Apex("odd.example.")+dnstest.Child)
	r := newRig(t, tree)
	r.want("www.odd.example. A", "insecure NOERROR A")
	r.want("odd.example. DS", "secure NOERROR DS")
}

func TestAWildcardAliasInATaggedSpanMayHideADelegation(t *testing.T) {
	t.Parallel()
	for style, want := range map[dnstest.Style]string{dnstest.OptOut: "insecure NOERROR A", dnstest.PlainNSEC3: "bogus 10"} {
		r := newRig(t, dnstest.NewTree(t, style))
		r.edit("x.any.example. A", func(reply *dns.Msg) { reply.Answer = []dns.RR{record("x.any.example. A 192.0.2.1")} })
		r.want("x.any.example. A", want)
	}
}
