package resolver

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/validate"
	"viewmerge/internal/dns/wire"
	"viewmerge/test/dnstest"
)

func (r *rig) wantGivingUp(question, reason string) {
	r.t.Helper()
	dnstest.WantText(r.t, r.want(question, "bogus 0").Reason, reason)
}

func TestAliasesAreBounded(t *testing.T) {
	t.Parallel()
	lines := []string{"loop CNAME pool", "pool CNAME loop", "a0 A 192.0.2.1"}
	for n := range maxAliases + 1 {
		lines = append(lines, fmt.Sprintf("a%d CNAME a%d", n+1, n))
	}
	r := newRig(t, dnstest.NewTree(t, dnstest.OptIn, lines...))
	r.want(fmt.Sprintf("a%d.example. A", maxAliases), "secure NOERROR"+strings.Repeat(" CNAME", maxAliases)+" A")
	r.wantGivingUp(fmt.Sprintf("a%d.example. A", maxAliases+1), "16 aliases")
	r.wantGivingUp("loop.example. A", "lead back to loop.example.")
}

func TestTheSearchForACutIsBounded(t *testing.T) {
	t.Parallel()
	name := strings.Repeat("x.", 100) + "signed.example."
	r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
	r.edit(name+" A", func(reply *dns.Msg) { reply.Ns = nil })
	r.wantGivingUp(name+" A", "64 queries")
	if asked := len(r.take()); asked != maxQueries {
		t.Errorf("the upstream got %d queries", asked)
	}
	r.want("x.x.signed.example. A", "secure NXDOMAIN")
}

func TestSignaturesAreBoundedForAnRRsetAndForAQuestion(t *testing.T) {
	t.Parallel()
	const question = "www.signed.example. A"
	for wrong, want := range map[int]string{7: "secure NOERROR A", 8: "bogus 6"} {
		r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
		r.edit(question, func(reply *dns.Msg) {
			for n := range wrong {
				sig, _ := dns.Copy(reply.Answer[len(reply.Answer)-1]).(*dns.RRSIG)
				sig.Signature = base64.StdEncoding.EncodeToString(slices.Repeat([]byte{byte(n + 1)}, 64))
				reply.Answer = slices.Insert(reply.Answer, 1, dns.RR(sig))
			}
		})
		r.want(question, want)
	}
	r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
	r.edit("nothing.signed.example. A", func(reply *dns.Msg) {
		for n := range maxSignatures {
			reply.Ns = append(reply.Ns, signedBy(t, "signed.example.", fmt.Sprintf("z%d.signed.example. 60 NSEC z%[1]d-.signed.example. A", n))...)
		}
	})
	r.wantGivingUp("nothing.signed.example. A", "too much work")
}

func TestKeysDSRecordsAndRepliesAreBounded(t *testing.T) {
	t.Parallel()
	many := func(count int, format string) (lines []string) {
		for n := range count {
			lines = append(lines, fmt.Sprintf(format, n))
		}
		return lines
	}
	for _, c := range [][4]string{
		{"signed.example. DNSKEY", "signed.example. 60 DNSKEY 256 3 13 %04d", "bogus 6", "over 64 keys"},
		{"signed.example. DS", "signed.example. 60 DS %d 13 200 00", "bogus 6", "over 64 DS"},
	} {
		r := newRig(t, dnstest.NewTree(t, dnstest.OptOut))
		r.edit(c[0], func(reply *dns.Msg) { reply.Answer = signedBy(t, "example.", many(validate.MaxKeys+1, c[1])...) })
		dnstest.WantText(t, r.want("www.signed.example. A", c[2]).Reason, c[3])
	}
	r := newRig(t, dnstest.NewTree(t, dnstest.OptOut, "big TXT 0"))
	r.edit("big.example. TXT", func(reply *dns.Msg) {
		reply.Answer = signedBy(t, "example.", many(maxRecords, "big.example. 60 TXT %d")...)
	})
	dnstest.WantText(t, r.want("big.example. TXT", "unresolved 24").Reason, "over 1024 records")
}

// loneNSEC3 denies every name of "signed.org.example." but the apex.
func loneNSEC3(t *testing.T, flags, iterations int) []dns.RR {
	t.Helper()
	const zone = "signed.org.example."
	hash := dns.HashName(zone, dns.SHA1, uint16(iterations), "")
	return signedBy(t, zone, fmt.Sprintf("%s.%s 60 NSEC3 1 %d %d - %[1]s NS SOA", hash, zone, flags, iterations))
}

func TestNSEC3Parameters(t *testing.T) {
	t.Parallel()
	const question = "x.signed.org.example. A"
	for _, c := range []struct {
		flags, iterations int
		want              string
		code              uint16
	}{
		{0, 150, "secure NXDOMAIN", wire.EDEOther}, {0, 151, "insecure NXDOMAIN", wire.EDEIterations},
		{0, 5000, "insecure NXDOMAIN", wire.EDEIterations}, {2, 0, "bogus 12", wire.EDEProofMissing},
	} {
		r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
		r.edit(question, func(reply *dns.Msg) { reply.Ns = loneNSEC3(t, c.flags, c.iterations) })
		if result := r.want(question, c.want); result.Code != c.code {
			t.Errorf("%+v: the Extended DNS Error is %d", c, result.Code)
		}
	}
}

func TestManyIterationsCountOnlyIfTheZoneHasSignedThem(t *testing.T) {
	t.Parallel()
	const question = "www.signed.org.example. A"
	r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
	r.edit(question, func(reply *dns.Msg) {
		reply.Rcode, reply.Answer, reply.Ns = dns.RcodeNameError, nil, loneNSEC3(t, 0, 0)
		reply.Ns[0].(*dns.NSEC3).Iterations = 5000
	})
	r.want(question, "bogus 6")

	r = newRig(t, r.tree)
	r.edit(question, func(reply *dns.Msg) {
		unsignedSOA := without(r.truth("signed.org.example. SOA").Answer, dns.TypeRRSIG)
		reply.Rcode, reply.Answer, reply.Ns = dns.RcodeNameError, nil, slices.Concat(unsignedSOA, loneNSEC3(t, 0, 5000))
	})
	r.want(question, "bogus 10")
}

func TestHashingIsBounded(t *testing.T) {
	t.Parallel()
	name := strings.Repeat("x.", 50) + "signed.org.example."
	r := newRig(t, dnstest.NewTree(t, dnstest.OptIn))
	proof := loneNSEC3(t, 0, validate.MaxIterations)
	r.tamper = func(question string, reply *dns.Msg) error {
		if question == name+" A" {
			reply.Ns = nil
		} else if strings.HasPrefix(question, "x.") {
			reply.Ns = proof
		}
		return nil
	}
	r.wantGivingUp(name+" A", "too much work")
}

func TestParseUpstream(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		"192.0.2.1": "{192.0.2.1:53 }", "192.0.2.1@5353": "{192.0.2.1:5353 }", "TLS://2001:db8::1": "{[2001:db8::1]:853 2001:db8::1}",
		"tls://192.0.2.1:443#DNS.example": "{192.0.2.1:443 dns.example}",
	} {
		if got, err := ParseUpstream(text); err != nil || fmt.Sprint(got) != want {
			t.Errorf("%q is %v, %v", text, got, err)
		}
	}
	for text, want := range map[string]string{
		"dns.example": "not an IP address", "https://192.0.2.1": "not an IP address", "192.0.2.1#53": "write a port as",
		"tls://192.0.2.1#": "certificate's name", "0.0.0.0": "no server's address", "192.0.2.1:0": "no server's address",
	} {
		_, err := ParseUpstream(text)
		dnstest.WantError(t, err, want)
	}
}
