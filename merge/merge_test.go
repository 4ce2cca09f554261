package merge_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
	"viewmerge/merge"
	"viewmerge/test/dnstest"
)

var example = merge.Zone{Name: dnstest.Name("example.")}

func registry(t testing.TB, style dnstest.Style) *pair {
	t.Helper()
	secure, legacy := dnstest.Views(t, dnstest.Registry, style)
	return &pair{views: [2]*store.Zone{secure, legacy}}
}

func packed(name string, qtype uint16, do bool) []byte {
	return dnstest.Must(dnstest.Query(name, qtype, do).Pack())
}

func TestOrdinaryQueriesAllocateNothing(t *testing.T) {
	for _, style := range []dnstest.Style{dnstest.OptOut, dnstest.OptIn} {
		p, buf := registry(t, style), make([]byte, 0, 4096)
		for _, name := range []string{"www.unsigned.example.", "www.signed.example.", "missing.example.", "co.example.", "shop.wild.example."} {
			query := packed(name, dns.TypeA, true)
			if allocations := testing.AllocsPerRun(50, func() { p.merge(buf, query) }); allocations != 0 {
				t.Errorf("%s, %s: %v allocations", style, name, allocations)
			}
		}
	}
}

func TestStartRefusesWhatIsNotAQueryForTheZone(t *testing.T) {
	chaos := dnstest.Query("example.", dns.TypeTXT, false)
	chaos.Question[0].Qclass = dns.ClassCHAOS
	for name, query := range map[string][]byte{
		"empty": nil, "other zone": packed("example.net.", dns.TypeA, false), "class": dnstest.Must(chaos.Pack()),
		"no question": dnstest.Must(new(dns.Msg).Pack()), "NOTIFY": dnstest.Must(new(dns.Msg).SetNotify("example.").Pack()),
	} {
		var m merge.Merger
		err := m.Start(example, query)
		if _, more := m.Next(); !errors.Is(err, merge.ErrQuery) || more {
			t.Errorf("%s: error %v, and more to ask: %t", name, err, more)
		}
	}
}

// script gives a Merger these replies in turn.
func script(t *testing.T, query []byte, replies ...*dns.Msg) *dns.Msg {
	t.Helper()
	var m merge.Merger
	dnstest.Check(t, m.Start(example, query))
	for _, reply := range replies {
		if _, more := m.Next(); !more {
			t.Fatal("the merge ended early")
		}
		m.Give(dnstest.Must(reply.Pack()))
	}
	if request, more := m.Next(); more {
		t.Fatalf("the merge also asks %+v", request)
	}
	merged := new(dns.Msg)
	dnstest.Check(t, merged.Unpack(m.AppendReply(nil, merge.Transport{Stream: true})))
	return merged
}

func TestOptInReferralWithoutItsNSECGetsOne(t *testing.T) {
	p := registry(t, dnstest.OptIn)
	query := dnstest.Query("www.unsigned.example.", dns.TypeA, true)
	bare := dnstest.Answer(query, p.views[merge.Legacy])
	beside := dnstest.Answer(dnstest.Query(`unsigned\000.example.`, 65279, true), p.views[merge.Secure])
	got := script(t, dnstest.Must(query.Pack()), bare, beside)
	want := dnstest.Answer(query, dnstest.Union(p.views[merge.Secure], p.views[merge.Legacy]))
	if dnstest.Essence(got, "example.") != dnstest.Essence(want, "example.") {
		t.Errorf("got\n%v\nwant\n%v", got, want)
	}
}

func TestAProofFromAnotherVersionIsNotJoinedToAWildcardAlias(t *testing.T) {
	const text = dnstest.Head + "*.alias CNAME ns\n"
	// The encloser's NSEC3 then covers the owners of several that the alias came with.
	before, _ := dnstest.Views(t, text+"$GENERATE 1-500 d$ TXT a\n", dnstest.OptOut)
	after, _ := dnstest.Views(t, text, dnstest.OptOut)
	mixed := 0
	for n := range 200 {
		name := fmt.Sprint("n", n, ".alias.example.")
		replies := []*store.Zone{before, dnstest.Zone(t, text+name+" NS ns"), after}
		var m merge.Merger
		dnstest.Check(t, m.Start(example, packed(name, dns.TypeA, true)))
		for request, more := m.Next(); more; request, more = m.Next() {
			m.Give(new(store.Responder).Append(nil, replies[0], request.Name, request.Type, request.DO))
			replies = replies[1:]
		}
		var reply wire.Message
		var spans denial.Set
		dnstest.Check(t, reply.Parse(m.AppendReply(nil, merge.Transport{Stream: true})))
		spans.Reset(example.Name)
		spans.Add(reply.Records)
		if m.Result().MixedVersions {
			mixed++
		}
		if !spans.Consistent() || m.Result().MixedVersions != (reply.Rcode == wire.ServFail) {
			t.Errorf("%s: got %+v, want consistent spans, and mixed versions only with SERVFAIL", name, m.Result())
		}
	}
	if mixed == 0 {
		t.Error("no two replies contradicted each other")
	}
}

func TestOptInDenialDropsTheWildcardProofOfStockServers(t *testing.T) {
	p := registry(t, dnstest.OptIn)
	query := dnstest.Query("zzz.example.", dns.TypeA, true)
	stock := dnstest.Answer(query, p.views[merge.Secure])
	want := len(stock.Ns)
	stock.Ns = append(stock.Ns, dnstest.Answer(dnstest.Query("example.", dns.TypeNSEC, true), p.views[merge.Secure]).Answer...)
	if got := script(t, dnstest.Must(query.Pack()), stock, dnstest.Answer(query, p.views[merge.Legacy])); len(got.Ns) != want {
		t.Errorf("want %d authority records:\n%v", want, got)
	}
}

func TestRepliesOfOldLegacyServersAreReferrals(t *testing.T) {
	p := registry(t, dnstest.OptOut)
	for name, age := range map[string]func(*dns.Msg){
		"AA on a referral": func(m *dns.Msg) { m.Authoritative = true },
		"NS as the answer": func(m *dns.Msg) { m.Answer, m.Ns = m.Ns, nil },
	} {
		query := dnstest.Query("unsigned.example.", dns.TypeNS, true)
		old := dnstest.Answer(query, p.views[merge.Legacy])
		age(old)
		got := script(t, dnstest.Must(query.Pack()), dnstest.Answer(query, p.views[merge.Secure]), old)
		if !dnstest.IsReferral(got) || len(got.Answer) > 0 || !dnstest.Has(got.Extra, dns.TypeA) {
			t.Errorf("%s:\n%v", name, got)
		}
	}
}

func TestDenialFromAnotherZoneOrWithoutAAIsNotBelieved(t *testing.T) {
	p := registry(t, dnstest.OptOut)
	query := dnstest.Query("unsigned.example.", dns.TypeA, true)
	root := dnstest.Answer(query, dnstest.Zone(t, ". 60 SOA a. b. 1 1 1 1 1"))
	cached := dnstest.Answer(query, dnstest.Zone(t, dnstest.Head))
	cached.Authoritative = false
	for _, denial := range []*dns.Msg{root, cached} {
		got := script(t, dnstest.Must(query.Pack()), dnstest.Answer(query, p.views[merge.Secure]), denial)
		dnstest.WantRcode(t, got, dns.RcodeServerFailure)
	}
}

func TestANYGetsOneRRset(t *testing.T) {
	z := registry(t, dnstest.OptOut).views[merge.Secure]
	everything := dnstest.Answer(dnstest.Query("example.", dns.TypeDNSKEY, true), z)
	keysOnly := everything.Copy()
	for _, qtype := range []uint16{dns.TypeNS, dns.TypeSOA} {
		everything.Answer = append(everything.Answer, dnstest.Answer(dnstest.Query("example.", qtype, true), z).Answer...)
	}
	for _, c := range []struct {
		from        *dns.Msg
		do          bool
		first, size int
	}{{everything, true, int(dns.TypeDNSKEY), 2}, {everything, false, int(dns.TypeNS), 1}, {keysOnly, false, int(dns.TypeHINFO), 1}} {
		got := script(t, packed("example.", dns.TypeANY, c.do), c.from)
		if len(got.Answer) != c.size || int(got.Answer[0].Header().Rrtype) != c.first {
			t.Errorf("want %d records, the first of type %d:\n%v", c.size, c.first, got)
		}
	}
}

// FuzzMerge holds that whatever the views say, the merge ends with a
// well-formed reply, and denies no name unless a view did.
func FuzzMerge(f *testing.F) {
	for _, style := range []dnstest.Style{dnstest.OptOut, dnstest.OptIn} {
		p := registry(f, style)
		for _, name := range []string{"www.unsigned.example.", "missing.example.", "a.shop.wild.example.", "www.example.", "co.example."} {
			query := dnstest.Query(name, dns.TypeA, true)
			answer := func(side merge.View) []byte { return dnstest.Must(dnstest.Answer(query, p.views[side]).Pack()) }
			f.Add(dnstest.Must(query.Pack()), answer(merge.Secure), answer(merge.Legacy), false)
		}
	}
	var m merge.Merger
	f.Fuzz(func(t *testing.T, query, secure, legacy []byte, subset bool) {
		if m.Start(merge.Zone{Name: example.Name, Subset: subset}, query) != nil {
			return
		}
		replies, asked := [2][]byte{secure, legacy}, 0
		for request, more := m.Next(); more; request, more = m.Next() {
			asked++
			if asked > 600 || len(wire.LeadingName(request.Name)) != len(request.Name) {
				t.Fatalf("request %d: %+v", asked, request)
			}
			m.Give(replies[request.View])
		}
		var merged, a, b wire.Message
		packet := m.AppendReply(nil, merge.Transport{})
		if err := merged.Parse(packet); err != nil || len(packet) > wire.DefaultUDPSize {
			t.Fatalf("a reply of %d octets: %v", len(packet), err)
		}
		secureErr, legacyErr := a.Parse(secure), b.Parse(legacy)
		if merged.Rcode == wire.NXDomain && (secureErr != nil || a.Rcode != wire.NXDomain) && (legacyErr != nil || b.Rcode != wire.NXDomain) {
			t.Fatal("NXDOMAIN from nowhere")
		}
		if m.Result().Outcome == merge.OutcomeNXDomain && (legacyErr != nil || b.Rcode != wire.NXDomain) {
			t.Fatal("NXDOMAIN without the legacy view's")
		}
	})
}

func BenchmarkReferral(b *testing.B) {
	p, query := registry(b, dnstest.OptOut), packed("www.unsigned.example.", dns.TypeA, true)
	var replies [2][]byte
	for side, z := range p.views {
		replies[side] = p.responder.Append(nil, z, dnstest.Name("www.unsigned.example."), dns.TypeA, true)
	}
	var m merge.Merger
	for buf := make([]byte, 0, 4096); b.Loop(); {
		dnstest.Must(0, m.Start(example, query))
		for request, more := m.Next(); more; request, more = m.Next() {
			m.Give(replies[request.View])
		}
		m.AppendReply(buf, merge.Transport{})
	}
}
