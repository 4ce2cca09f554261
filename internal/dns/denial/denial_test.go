package denial_test

import (
	"encoding/hex"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/rdata"
	"viewmerge/internal/dns/wire"
	"viewmerge/test/dnstest"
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

func TestAMemoNeverGivesAnotherInputsHash(t *testing.T) {
	var memo denial.Memo
	random := rand.New(rand.NewPCG(1, 2))
	label := strings.Repeat("x", 60) + "."
	names := []string{"a.", "b.", "a.b.", label, label + "a." + label, label + "b." + label, strings.Repeat(label, 4)}
	salts := []string{"", "\x00", "\x01b\x00", strings.Repeat("s", 42), strings.Repeat("s", 43), strings.Repeat("s", 255)}
	for range 5000 {
		name, salt := names[random.IntN(len(names))], salts[random.IntN(len(salts))]
		params := denial.Params{Salt: []byte(salt), Iterations: uint16(random.IntN(2))}
		want := strings.ToLower(dns.HashName(name, dns.SHA1, params.Iterations, hex.EncodeToString(params.Salt))) + "."
		if got := memo.Hash(&params, dnstest.Name(name)).Owner(wire.Name{0}).String(); got != want {
			t.Fatalf("%s with %+v: got %s, want %s", name, params, got, want)
		}
	}
	longest, params := dnstest.Name(names[len(names)-1]), denial.Params{Salt: []byte(salts[len(salts)-1]), Iterations: 1}
	if allocations := testing.AllocsPerRun(10, func() { memo.Hash(&params, longest) }); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestHashWorkIsBounded(t *testing.T) {
	if _, _, ok := denial.ParseParams(denial.Params{Iterations: denial.MaxIterations + 1}.Append(nil, 0)); ok {
		t.Error("too many iterations were accepted")
	}
}

func nsec(t *testing.T, text string) *denial.Span {
	t.Helper()
	record, span := dnstest.Pack(dnstest.Must(dns.NewRR(text))), new(denial.Span)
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

func TestOnlyTheZonesOwnLastNSECWrapsAround(t *testing.T) {
	for record, want := range map[string]bool{
		"a.example. NSEC example. A":                true,
		"a.example. NSEC i.example. A":              true,
		"z.child.example. NSEC child.example. A":    false,
		"child.example. NSEC child.example. NS SOA": false,
	} {
		var set denial.Set
		set.Reset(dnstest.Name("example."))
		set.Add([]wire.Record{*nsec(t, record).Record})
		if _, got := set.Prove(dnstest.Name("host.example.")); got != want {
			t.Errorf("%s denies host.example.: %t", record, got)
		}
	}
}

func TestBitmapAgreesWithMiekg(t *testing.T) {
	want := nsec(t, "a.example. NSEC c.example. A RRSIG CAA TYPE65279").Types
	got := denial.Bitmap(rdata.AppendBitmap(nil, []uint16{65279, dns.TypeCAA, dns.TypeA, dns.TypeRRSIG, dns.TypeA}))
	if string(got) != string(want) || !got.Has(dns.TypeCAA) || got.Has(dns.TypeNSEC) || got.Has(256) {
		t.Errorf("got %x, want %x", got, want)
	}
}
