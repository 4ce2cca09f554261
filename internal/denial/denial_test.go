package denial_test

import (
	"strings"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/internal/denial"
	"viewmerge/internal/dnstest"
	"viewmerge/internal/wire"
)

func TestHashAgreesWithMiekg(t *testing.T) {
	params := denial.Params{Salt: []byte{0xaa, 0xbb}, Iterations: 12}
	for _, name := range []string{".", "example.", "*.w.example.", `a\000.example.`} {
		hash := params.Hash(dnstest.Name(name))
		owner := hash.Owner(wire.Name{0})
		if want := strings.ToLower(dns.HashName(name, dns.SHA1, 12, "aabb")) + "."; owner.String() != want {
			t.Errorf("%s: got %s, want %s", name, owner, want)
		}
		if back := new(denial.Hash); !back.ParseOwner(wire.Name(strings.ToUpper(string(owner)))) || *back != hash {
			t.Errorf("%s does not decode", owner)
		}
	}
	if new(denial.Hash).ParseOwner(dnstest.Name(strings.Repeat("w", 32))) {
		t.Error("w is no digit of base32hex")
	}
}

func TestHashWorkIsBounded(t *testing.T) {
	if _, _, ok := denial.ParseParams(denial.Params{Iterations: denial.MaxIterations + 1}.Append(nil, 0)); ok {
		t.Error("too many iterations were accepted")
	}
}

func nsec(t *testing.T, text string) *denial.Span {
	t.Helper()
	record, span := dnstest.Must(wire.PackRecord(make([]byte, 512), dnstest.Must(dns.NewRR(text)))), new(denial.Span)
	if !span.Parse(&record, dnstest.Name("example.")) {
		t.Fatalf("%s does not parse", text)
	}
	return span
}

func TestWhatAnNSECCovers(t *testing.T) {
	for _, c := range []struct {
		record, name string
		want         bool
	}{
		{"a.example. NSEC c.example. A", "b.example.", true},
		{"a.example. NSEC c.example. A", "x.a.example.", true},
		{"a.example. NSEC c.example. A", "a.example.", false},
		{"a.example. NSEC c.example. A", "c.example.", false},
		{"a.example. NSEC c.example. NS", "x.a.example.", false},
		{"a.example. NSEC c.example. DNAME", "x.a.example.", false},
		{"c.example. NSEC example. A", "d.example.", true},
		{"example. NSEC example. NS SOA", "d.example.", true},
	} {
		if got := nsec(t, c.record).CoversName(dnstest.Name(c.name)); got != c.want {
			t.Errorf("%s covers %s: %t", c.record, c.name, got)
		}
	}
}

func TestBitmapAgreesWithMiekg(t *testing.T) {
	want := nsec(t, "a.example. NSEC c.example. A RRSIG CAA TYPE65279").Types
	got := denial.Bitmap(denial.AppendBitmap(nil, []uint16{65279, dns.TypeCAA, dns.TypeA, dns.TypeRRSIG, dns.TypeA}))
	if string(got) != string(want) || !got.Has(dns.TypeCAA) || got.Has(dns.TypeNSEC) || got.Has(256) {
		t.Errorf("got %x, want %x", got, want)
	}
}
