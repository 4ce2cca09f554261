package store_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
	"viewmerge/test/dnstest"
)

var long = strings.Repeat("x", 63)

var shapes = dnstest.Head + `
*         TXT   "wildcard"
sub.*     TXT   "below the wildcard"
a.b.ent   A     192.0.2.1
x.*.empty A     192.0.2.2
mail      MX    1 ns
mail      MX    2 ns.child
child     NS    ns.child
ns.child  A     192.0.2.3
deep.child NS   ns.example.net.
child     TXT   "hidden"
one       CNAME two
two       CNAME ns
ping      CNAME pong
pong      CNAME ping
dangling  CNAME no.ent
into      CNAME www.child
moved     DNAME ent
x.moved   A     192.0.2.4
grows     DNAME ` + long + "." + long + "." + long + "\n"

func outline(m *dns.Msg) string {
	text := dnstest.Rcode(m)
	if m.Authoritative {
		text += " aa"
	}
	for _, section := range [][]dns.RR{m.Answer, m.Ns, m.Extra[:len(m.Extra)-1]} {
		text += ";"
		for _, rr := range section {
			text += fmt.Sprintf(" %s/%s", strings.TrimSuffix(rr.Header().Name, ".example."), dns.Type(rr.Header().Rrtype))
		}
	}
	return text
}

func TestResponder(t *testing.T) {
	z := dnstest.Zone(t, shapes)
	const noData, nameError = "NOERROR aa;; example./SOA;", "NXDOMAIN aa;; example./SOA;"
	for question, want := range map[string]string{
		"any TXT":         "NOERROR aa; any/TXT;;",
		"two.labels TXT":  "NOERROR aa; two.labels/TXT;;",
		"any A":           noData,
		"sub.* A":         noData,
		"ghost.* TXT":     nameError, // RFC 4592 2.2.1
		"b.ent TXT":       noData,
		"c.ent TXT":       nameError,
		"any.empty A":     noData,
		"mail MX":         "NOERROR aa; mail/MX mail/MX;; ns/A",
		"mail ANY":        "NOERROR aa; mail/MX mail/MX;; ns/A",
		"child TXT":       "NOERROR;; child/NS; ns.child/A",
		"ns.child A":      "NOERROR;; child/NS; ns.child/A",
		"deep.child DS":   "NOERROR;; child/NS; ns.child/A",
		"child DS":        noData,
		"one A":           "NOERROR aa; one/CNAME two/CNAME ns/A;;",
		"one CNAME":       "NOERROR aa; one/CNAME;;",
		"one MX":          "NOERROR aa; one/CNAME two/CNAME; example./SOA;",
		"ping A":          "NOERROR aa; ping/CNAME pong/CNAME;;",
		"dangling A":      "NXDOMAIN aa; dangling/CNAME; example./SOA;",
		"into A":          "NOERROR aa; into/CNAME; child/NS; ns.child/A",
		"a.b.moved A":     "NOERROR aa; moved/DNAME a.b.moved/CNAME a.b.ent/A;;",
		"x.moved A":       "NXDOMAIN aa; moved/DNAME x.moved/CNAME; example./SOA;",
		"moved A":         noData,
		long + ".grows A": "YXDOMAIN aa; grows/DNAME;;",
	} {
		name, qtype, _ := strings.Cut(question, " ")
		if got := outline(dnstest.Answer(dnstest.Query(name+".example.", dns.StringToType[qtype], true), z)); got != want {
			t.Errorf("%s:\n got %s\nwant %s", question, got, want)
		}
	}
}

func TestNSEC3OwnersAreNotNames(t *testing.T) {
	secure, _ := dnstest.Views(t, dnstest.Registry, dnstest.OptOut)
	for link := range secure.Chain() {
		dnstest.WantRcode(t, dnstest.Answer(dnstest.Query(link.Owner.String(), dns.TypeNSEC3, true), secure), dns.RcodeNameError)
	}
}

func TestNegativeRepliesUseTheSOAsMinimum(t *testing.T) {
	z := dnstest.Zone(t, "example. 3600 SOA a. b. 1 1 1 1 60")
	if ttl := dnstest.Answer(dnstest.Query("x.example.", dns.TypeA, false), z).Ns[0].Header().Ttl; ttl != 60 {
		t.Errorf("TTL %d", ttl)
	}
}

func TestSecureViewMayOnlySkipInsecureDelegations(t *testing.T) {
	for _, c := range []struct {
		style       dnstest.Style
		added, want string
	}{
		{dnstest.OptIn, "extra NS ns.example.net.", ""},
		{dnstest.OptOut, "extra.co NS ns.example.net.", ""},
		{dnstest.OptIn, "extra A 192.0.2.1", "extra.example. A"},
		{dnstest.OptOut, "extra NS ns\nextra DS " + dnstest.DS, "extra.example. DS"},
		{dnstest.PlainNSEC, "extra NS ns", "not tagged"},
		{dnstest.PlainNSEC3, "extra NS ns", "not tagged"},
	} {
		secure, _ := dnstest.Views(t, dnstest.Registry, c.style)
		err := dnstest.Union(secure, dnstest.Zone(t, dnstest.Head+c.added)).CheckSecureView()
		if c.want == "" {
			dnstest.Check(t, err)
		} else {
			dnstest.WantError(t, err, c.want)
		}
	}
	dnstest.WantError(t, dnstest.Zone(t, dnstest.Head).CheckSecureView(), "must be signed")
}

func TestEqualSeesTTLsAndSurplus(t *testing.T) {
	z := dnstest.Zone(t, dnstest.Head)
	shorter := dnstest.Edit(z, func(r *wire.Record) bool { r.TTL--; return true })
	more := dnstest.Zone(t, dnstest.Head+"z TXT a")
	if z.Equal(shorter) || z.Equal(more) || more.Equal(z) || !z.Equal(more, dns.TypeTXT) {
		t.Error("Equal is wrong")
	}
}

// So many names are sorted on two cores. Those that share a long start have one sort key.
func TestALargeZoneComesOutInOrder(t *testing.T) {
	const names = 10_000
	var text strings.Builder
	for _, n := range rand.New(rand.NewPCG(1, 17)).Perm(names) {
		fmt.Fprintf(&text, "%s%d TXT a\n", []string{"a", strings.Repeat("m", 40), "z"}[n%3], n)
	}
	z := dnstest.Zone(t, text.String()+dnstest.Head)
	previous := wire.Name{0}
	for p := range z.Walk() {
		if previous.Compare(p.Owner) >= 0 {
			t.Fatalf("%s comes before %s", previous, p.Owner)
		}
		previous = p.Owner
	}
	if z.Len() != names+dnstest.Zone(t, dnstest.Head).Len() {
		t.Errorf("%d names", z.Len())
	}
}

func TestAReferralThatCannotFitIsLeftUnfinished(t *testing.T) {
	z := dnstest.Zone(t, dnstest.Head+"$GENERATE 1-1000 wide NS n$.wide\n$GENERATE 1-1000 n$.wide A 192.0.2.1\n")
	reply := new(store.Responder).Respond(z, &store.Question{Name: dnstest.Name("wide.example."), Type: wire.TypeA, Limit: wire.MinUDPSize})
	if got, want := len(reply.Section(wire.Authority)), wire.MostRecordsIn(wire.MinUDPSize)+1; got != want {
		t.Errorf("got %d servers, want %d, which is just too many", got, want)
	}
}
