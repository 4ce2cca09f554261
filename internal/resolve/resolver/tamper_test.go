package resolver

import (
	"context"
	"flag"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/transport/upstream"
	"viewmerge/test/dnstest"
)

var seeds = flag.Uint64("seeds", dnstest.Rounds(8, 160), "how many seeds of random tampering to try")

func TestEachForgeryIsBogusAndSaysWhy(t *testing.T) {
	t.Parallel()
	const www, forged = "www.signed.example. A", "www.signed.example. 3600 A 192.0.2.66"
	tree := dnstest.NewTree(t, dnstest.OptIn)
	honest := newRig(t, tree)
	answering := func(records ...dns.RR) func(*dns.Msg) {
		return func(reply *dns.Msg) { reply.Rcode, reply.Answer = dns.RcodeSuccess, records }
	}
	denying := func(rcode int, proof []dns.RR) func(*dns.Msg) {
		return func(reply *dns.Msg) { reply.Rcode, reply.Answer, reply.Ns = rcode, nil, proof }
	}
	proofFor := func(question string) []dns.RR { return honest.truth(question).Ns }
	parentsNSEC := func(name string) []dns.RR {
		return dnstest.Answer(dnstest.Query(name, dns.TypeA, true), tree["example."]).Ns
	}
	expanded := honest.truth("x.wild.signed.example. A").Answer
	for _, rr := range expanded {
		rr.Header().Name = "y.wild.signed.example."
	}
	for name, c := range map[string]struct {
		question, at string
		change       func(*dns.Msg)
		code         string
	}{
		"other data":          {www, www, func(m *dns.Msg) { m.Answer[0] = record(forged) }, "6"},
		"one more record":     {www, www, func(m *dns.Msg) { m.Answer = append(m.Answer, record(forged)) }, "6"},
		"no signature":        {www, www, answering(record(forged)), "10"},
		"an unsigned alias":   {www, www, answering(record("www.signed.example. CNAME www.net.")), "10"},
		"an unsigned DNAME":   {www, www, answering(record("example. DNAME net.")), "10"},
		"a sibling's key":     {www, www, answering(signedBy(t, "signed.org.example.", forged)...), "6"},
		"a signer of no zone": {www, www, answering(signedBy(t, "www.signed.example.", forged)...), "6"},
		"the root's key":      {www, www, answering(signedBy(t, ".", forged)...), "6"},
		"NXDOMAIN with data":  {www, www, func(m *dns.Msg) { m.Rcode = dns.RcodeNameError }, "6"},
		"an empty reply":      {www, www, denying(dns.RcodeSuccess, nil), "12"},
		"a bare NXDOMAIN":     {www, www, denying(dns.RcodeNameError, nil), "12"},
		"another's NXDOMAIN":  {www, www, denying(dns.RcodeNameError, proofFor("nothing.signed.example. A")), "12"},
		"another's NODATA":    {www, www, denying(dns.RcodeSuccess, proofFor("www.signed.example. MX")), "12"},
		"NODATA for ANY":      {"www.signed.example. ANY", "www.signed.example. ANY", denying(dns.RcodeSuccess, proofFor("www.signed.example. MX")), "12"},
		"the parent's span":   {www, www, denying(dns.RcodeNameError, parentsNSEC("signed0.example.")), "12"},
		"the parent's NODATA": {"signed.example. TXT", "signed.example. TXT", denying(dns.RcodeSuccess, parentsNSEC("signed0.example.")), "12"},
		"the child's no DS":   {www, "signed.example. DS", denying(dns.RcodeSuccess, proofFor("signed.example. MX")), "9"},
		"a tagged no DS":      {www, "signed.example. DS", denying(dns.RcodeSuccess, proofFor("unsigned.example. DS")), "12"},
		"no DS by its NSEC":   {www, "signed.example. DS", denying(dns.RcodeSuccess, parentsNSEC("signed0.example.")), "6"},
		"an unsigned DS":      {www, "signed.example. DS", answering(record("signed.example. DS 1 200 2 00")), "10"},
		"no keys":             {www, "signed.example. DNSKEY", denying(dns.RcodeSuccess, nil), "9"},
		"no Opt-In keys":      {www, "example. DNSKEY", answering(record("example. DNSKEY 257 3 253 BW90aGVyB2V4YW1wbGUAAQID")), "9"},
		"no proof for a cut":  {"www.unsigned.example. A", "unsigned.example. DS", func(m *dns.Msg) { m.Ns = without(m.Ns, dns.TypeNSEC) }, "12"},
		"a bare wildcard":     {"y.wild.signed.example. A", "y.wild.signed.example. A", func(m *dns.Msg) { m.Answer, m.Ns = expanded, nil }, "12"},
		"a forged target":     {"back.net. A", "back.net. A", func(m *dns.Msg) { m.Answer = append(m.Answer[:1], record(forged)) }, "10"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, tree)
			r.edit(c.at, c.change)
			result := r.want(c.question, "bogus "+c.code)
			dnstest.WantText(t, result.Reason, "example.")
		})
	}
}

func TestAZoneCannotSignAtAKnownChildsApex(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.NewTree(t, dnstest.OptOut))
	r.want("www.signed.example. A", "secure NOERROR A")
	r.edit("signed.example. TXT", func(reply *dns.Msg) { reply.Answer = signedBy(t, "example.", "signed.example. 60 TXT forged") })
	dnstest.WantText(t, r.want("signed.example. TXT", "bogus 6").Reason, "signed by example., but is in the zone signed.example.")
}

func TestADNAMEFromAboveTheAnchorLeadsNowhere(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
	r.trustOnly(dnstest.AnchorLine(t, "signed.example.", dnstest.PlainNSEC))
	r.edit("www.signed.example. A", func(reply *dns.Msg) {
		reply.Answer = []dns.RR{record("example. DNAME net."), record("www.signed.example. CNAME www.signed.net."), record("www.signed.net. A 192.0.2.66")}
	})
	r.want("www.signed.example. A", "bogus 10")
}

func TestWhatWasNotAskedForIsNeitherPassedOnNorCached(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
	junk := []dns.RR{record("www.net. A 192.0.2.66"), record("www.signed.example. AAAA 2001:db8::66"), record("example. NS evil.net.")}
	r.tamper = func(_ string, reply *dns.Msg) error {
		reply.Answer = append(reply.Answer, junk...)
		reply.Ns = append(reply.Ns, junk[:2]...)
		reply.Extra = append(reply.Extra, junk...)
		return nil
	}
	for question, records := range map[string]int{"www.signed.example. A": 2, "www.unsigned.example. A": 1, "www.signed.example. MX": 4} {
		if result := r.get(question); result.Failed() || len(result.Records) != records {
			t.Errorf("%s is %s with %v", question, summary(&result), result.Records)
		}
	}
	r.tamper = nil
	if result := r.want("www.net. A", "insecure NOERROR A"); result.Records[0].Brief() != "A 192.0.2.99" {
		t.Errorf("www.net. is %v", result.Records)
	}
}

func TestAnotherZonesSignatureBesideTheRightOneIsDropped(t *testing.T) {
	t.Parallel()
	for _, zone := range []string{"example.", "signed.org.example."} {
		r := newRig(t, dnstest.NewTree(t, dnstest.OptOut))
		foreign := signedBy(t, zone, "www.signed.example. 3600 A 192.0.2.80")[1:]
		r.edit("www.signed.example. A", func(reply *dns.Msg) { reply.Answer = append(foreign, reply.Answer...) })
		if result := r.want("www.signed.example. A", "secure NOERROR A"); len(result.Records) != 2 {
			t.Errorf("the answer is %v", result.Records)
		}
	}
}

func TestAWildcardMakesNoSignedZone(t *testing.T) {
	t.Parallel()
	const zone = "x.wild.signed.example."
	r := newRig(t, dnstest.NewTree(t, dnstest.OptOut))
	r.tree[zone] = dnstest.Whole(t, dnstest.Apex(zone)+dnstest.Child, dnstest.PlainNSEC)
	ds := signedBy(t, "signed.example.", strings.Replace(dnstest.AnchorLine(t, zone, dnstest.PlainNSEC), "x.", "*.", 1))
	for _, rr := range ds {
		rr.Header().Name = zone
	}
	r.edit(zone+" DS", func(reply *dns.Msg) { reply.Answer = ds })
	dnstest.WantText(t, r.want("www."+zone+" A", "bogus 6").Reason, "is in the zone signed.example.")
}

// forger has seen every true reply, and has no key.
type forger struct {
	random  *rand.Rand
	replies []*dns.Msg
}

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }

func (f *forger) thin(records []dns.RR) []dns.RR {
	return slices.DeleteFunc(records, func(dns.RR) bool { return f.random.IntN(3) == 0 })
}

func (f *forger) change(reply *dns.Msg) {
	other, qname := pick(f.random, f.replies).Copy(), reply.Question[0].Name
	switch f.random.IntN(10) {
	case 0:
		reply.Rcode = pick(f.random, []int{dns.RcodeSuccess, dns.RcodeNameError, dns.RcodeYXDomain})
	case 1:
		reply.Answer = f.thin(reply.Answer)
	case 2:
		reply.Ns = f.thin(reply.Ns)
	case 3:
		reply.Answer = without(reply.Answer, dns.TypeRRSIG)
		reply.Ns = without(reply.Ns, dns.TypeRRSIG)
	case 4:
		reply.Rcode, reply.Answer, reply.Ns = other.Rcode, other.Answer, other.Ns
	case 5:
		reply.Answer = append(other.Answer, reply.Answer...)
		reply.Ns = append(other.Ns, reply.Ns...)
	case 6:
		for _, rr := range other.Answer {
			rr.Header().Name = qname
		}
		reply.Answer = other.Answer
		reply.Ns = append(reply.Ns, other.Ns...)
	case 7:
		above := dnstest.Name(qname).Suffix(f.random.IntN(3)).String()
		reply.Answer = []dns.RR{record(pick(f.random, []string{qname + " A 192.0.2.66", qname + " CNAME www.net.", above + " DNAME net."}))}
	default:
		// All the proofs that one zone has given, for any denial.
		reply.Answer, reply.Ns = nil, nil
		reply.Rcode = pick(f.random, []int{dns.RcodeSuccess, dns.RcodeNameError})
		for _, seen := range f.replies {
			if len(seen.Ns) > 0 && len(other.Ns) > 0 && seen.Ns[0].String() == other.Ns[0].String() {
				reply.Ns = dns.Dedup(append(reply.Ns, seen.Copy().Ns...), nil)
			}
		}
	}
}

func data(result *Result) (lines []string) {
	for _, r := range result.Records {
		if line := strings.ToLower(r.Owner.String() + " " + r.Brief()); r.Section == wire.Answer && r.Type != wire.TypeRRSIG && !slices.Contains(lines, line) {
			lines = append(lines, line)
		}
	}
	return lines
}

func TestRandomTamperingYieldsTheTruthOrAFailureAndLeavesNoTrace(t *testing.T) {
	t.Parallel()
	questions := slices.Sorted(maps.Keys(treeAnswers))
	// An answer to ANY may be any subset.
	questions = slices.DeleteFunc(questions, func(q string) bool { return strings.HasSuffix(q, " ANY") || len(q) > 100 })
	for seed := range *seeds {
		style := styles[seed%4]
		tree := dnstest.NewTree(t, style)
		honest, r := newRig(t, tree), newRig(t, tree)
		f := forger{random: rand.New(rand.NewPCG(seed, 1))}
		for _, question := range questions {
			f.replies = append(f.replies, honest.truth(question))
		}
		failures := 0
		for range 400 {
			question := pick(f.random, questions)
			oneIn := 1 + f.random.IntN(5)
			r.tamper = func(asked string, reply *dns.Msg) error {
				for n := 0; n < 3 && (f.random.IntN(oneIn) == 0 || n == 0 && asked == question); n++ {
					f.change(reply)
				}
				return nil
			}
			got, want := r.get(question), honest.get(question)
			switch {
			case got.Failed():
				failures++
			case got.Status != Secure && want.Status != Secure:
			case summary(&got) != summary(&want) || !slices.Equal(data(&got), data(&want)):
				t.Fatalf("seed %d, %s: %s is %s %v (%s), but in truth %s", seed, style, question, summary(&got), data(&got), got.Reason, summary(&want))
			}
			r.tamper = nil
			r.pass(longestFailure * time.Second)
			if other := pick(f.random, questions); honest.get(other).Status == Secure {
				r.want(other, wantedIn(style, treeAnswers[other]))
			}
			r.pass(pick(f.random, []time.Duration{0, 10 * time.Minute, time.Hour}))
		}
		if failures < 100 {
			t.Errorf("seed %d: only %d forgeries were noticed, so few were made", seed, failures)
		}
	}
}

// FuzzUpstream replaces the reply to one of the queries that a question takes.
func FuzzUpstream(f *testing.F) {
	tree := dnstest.NewTree(f, dnstest.OptOut)
	questions := []string{"www.signed.org.example. A", "a.wild.signed.example. A", "nothing.moved.example. A", "signed.example. MX"}
	for which, question := range questions {
		r := newRig(f, tree)
		r.get(question)
		for turn, asked := range r.take() {
			f.Add(uint8(which), uint8(turn), dnstest.Must(r.truth(asked).Pack()))
		}
	}
	f.Fuzz(func(t *testing.T, which, turn uint8, packet []byte) {
		forged := new(wire.Message)
		if forged.Parse(packet) != nil {
			return
		}
		question, r := questions[int(which)%len(questions)], newRig(t, tree)
		want := newRig(t, tree).get(question)
		r.upstreams = func(ctx context.Context, name wire.Name, qtype uint16, shunned upstream.ServerSet) (*wire.Message, upstream.ServerSet, error) {
			if r.Asked.Load() == uint64(turn)+1 {
				return forged, 1, nil
			}
			return r.answer(ctx, name, qtype, shunned)
		}
		if got := r.get(question); !got.Failed() && (summary(&got) != summary(&want) || !slices.Equal(data(&got), data(&want))) {
			t.Errorf("%s is %s %v", question, summary(&got), data(&got))
		}
	})
}
