package wire_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/rdata"
	"viewmerge/internal/dns/wire"
	"viewmerge/test/dnstest"
)

func TestCanonicalOrder(t *testing.T) {
	ordered := []string{ // RFC 4034 6.1, and the octets that sort keys escape
		"example.", `\000.example.`, `\000\000.example.`, `\001.example.`, `\002.example.`, "a.example.", "yljkjljk.a.example.",
		"Z.a.example.", "zABC.a.EXAMPLE.", `a\000.example.`, "z.example.", `\001.z.example.`, "*.z.example.", `\200.z.example.`,
	}
	key := func(name wire.Name) []byte {
		buf := make([]byte, 32)
		name.PutSortKey(buf, dnstest.Name("example."))
		return buf
	}
	for i := 1; i < len(ordered); i++ {
		a, b := dnstest.Name(ordered[i-1]), dnstest.Name(ordered[i])
		if a.Compare(b) >= 0 || b.Compare(a) <= 0 || bytes.Compare(key(a), key(b)) >= 0 {
			t.Errorf("%s must sort before %s", a, b)
		}
	}
}

func TestOnlyASCIILettersFold(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 5000 {
		name := wire.Name{byte(1 + random.IntN(30))}
		for range name[0] {
			name = append(name, byte(random.IntN(256)))
		}
		name = append(name, 0)
		want := slices.Clone(name)
		for i, c := range want {
			if c >= 'A' && c <= 'Z' {
				want[i] += 'a' - 'A'
			}
		}
		other, at := slices.Clone(want), 1+random.IntN(int(name[0]))
		other[at] ^= 0x20
		if !bytes.Equal(wire.AppendLower(nil, name), want) || !name.Equal(want) || name.Equal(other) != (want[at] >= 'a' && want[at] <= 'z') {
			t.Fatalf("%q, changed at %d", []byte(name), at)
		}
	}
}

func TestWithinGoesByLabels(t *testing.T) {
	if dnstest.Name(`a\007example.`).Within(dnstest.Name("example.")) || !dnstest.Name("a.example.").Within(dnstest.Name(".")) {
		t.Error("Within does not walk labels")
	}
}

func message(lines ...string) *dns.Msg {
	m := new(dns.Msg).SetQuestion("www.child.example.", dns.TypeA)
	m.Response, m.Compress = true, true
	for _, line := range lines {
		section, text, _ := strings.Cut(line, " ")
		list := map[string]*[]dns.RR{"an": &m.Answer, "ns": &m.Ns, "ad": &m.Extra}[section]
		*list = append(*list, dnstest.Must(dns.NewRR(text)))
	}
	return m
}

var everyLayout = message(
	"an www.child.example. CNAME a.example.", "an a.example. MX 1 b.example.", "an a.example. SRV 1 2 3 b.example.",
	`an a.example. NAPTR 1 1 "a" "b" "c" b.example.`, "an a.example. MINFO b.example. c.example.", "an a.example. DNAME b.example.",
	`an a.example. TYPE999 \# 2 c00c`, "ns example. SOA a.example. b.example. 1 2 3 4 5", "ns a.example. NSEC b.example. A",
	"ns a.example. RRSIG NSEC 13 2 60 20300101000000 20200101000000 1 example. AAAA", "ad b.example. A 192.0.2.1",
)

func rewrite(t testing.TB, from *dns.Msg, limit int) (packet []byte, again *dns.Msg) {
	t.Helper()
	var m wire.Message
	dnstest.Check(t, m.Parse(dnstest.Must(from.Pack())))
	query := wire.NewQuery(m.Question.Name, m.Question.Type, true)
	reply := wire.Reply{Records: m.Records, Apex: dnstest.Name("example."), Authoritative: from.Authoritative}
	packet = new(wire.Writer).Append(nil, &query, &reply, wire.Envelope{Limit: limit, UDPSize: 1232})
	again = new(dns.Msg)
	if err := again.Unpack(packet); err != nil || len(packet) > limit || again.IsEdns0() == nil || len(again.Question) != 1 {
		t.Fatalf("%d octets, error %v:\n%v", len(packet), err, again)
	}
	again.Extra = again.Extra[:len(again.Extra)-1]
	return packet, again
}

func TestRebuiltReplyIsEqualAndCompressed(t *testing.T) {
	packet, again := rewrite(t, everyLayout, 1232)
	if got, want := fmt.Sprint(again.Answer, again.Ns, again.Extra), fmt.Sprint(everyLayout.Answer, everyLayout.Ns, everyLayout.Extra); got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
	// The question, and the data of SRV, NAPTR, DNAME, NSEC and RRSIG.
	if spelled := bytes.Count(packet, []byte("\x07example\x00")); spelled != 6 {
		t.Errorf("the apex is spelled out %d times", spelled)
	}
}

func TestNamesBeyondTheReachOfCompressionSurvive(t *testing.T) {
	var lines []string
	for i := range 400 { // more names than are remembered, and more octets than a pointer spans
		owner := fmt.Sprintf("an host-%d.%s.example. ", i, strings.Repeat("x", 1+i%60))
		lines = append(lines, owner+"MX 1 mail.example.", owner+`TXT "`+strings.Repeat("t", 40)+`"`)
	}
	large := message(append(lines, "an . NS a.example.", "an . NS b.example.")...)
	if packet, again := rewrite(t, large, wire.MaxMessageSize); len(packet) < 1<<15 || fmt.Sprint(again.Answer) != fmt.Sprint(large.Answer) {
		t.Errorf("%d octets:\n%v", len(packet), again)
	}
}

func TestNothingPointsIntoAnRRsetThatWasDropped(t *testing.T) {
	long := `TXT "` + strings.Repeat("t", 250) + `"`
	kept := []string{"ad host.other. A 192.0.2.1", "ad b.host.other. A 192.0.2.2"}
	_, reply := rewrite(t, message(append([]string{"an www.child.example. " + long, "ad host.other. TXT short", "ad host.other. " + long}, kept...)...), 512)
	if want := message(kept...).Extra; fmt.Sprint(reply.Extra) != fmt.Sprint(want) {
		t.Errorf("got %v, want %v", reply.Extra, want)
	}
}

func wideReferral(hostsIn string) *dns.Msg {
	var lines []string
	for i := range 8 {
		host := fmt.Sprintf("server-number-%d.%s", i, hostsIn)
		lines = append(lines, "ns child.example. NS "+host)
		for n := range 2 {
			lines = append(lines, fmt.Sprintf("ad %s AAAA 2001:db8::%d", host, n))
		}
	}
	return message(lines...)
}

func TestFitting(t *testing.T) {
	if _, reply := rewrite(t, wideReferral("child.example."), 512); !reply.Truncated || len(reply.Ns) > 0 {
		t.Errorf("in-domain glue that does not fit must set TC:\n%v", reply)
	}
	for limit := 512; limit < 600; limit++ {
		if _, reply := rewrite(t, wideReferral("sibling.example."), limit); reply.Truncated || len(reply.Extra)%2 != 0 || len(reply.Extra) == 0 {
			t.Fatalf("other glue must go by whole RRsets, without TC:\n%v", reply)
		}
	}
	answer := wideReferral("example.")
	answer.Authoritative, answer.Answer = true, message("an www.child.example. A 192.0.2.1").Answer
	if _, reply := rewrite(t, answer, 100); reply.Truncated || len(reply.Answer) != 1 || len(reply.Ns) > 0 {
		t.Errorf("a courtesy NS RRset is optional:\n%v", reply)
	}
	if _, reply := rewrite(t, message("ns child.example. NS a.example.", "ns CHILD.example. NS A.example."), 512); len(reply.Ns) != 1 {
		t.Errorf("a record appears twice:\n%v", reply)
	}
}

// The codec keeps outlines only for the early types, so a later one must need none.
func TestEveryOutlinedTypeIsChecked(t *testing.T) {
	for rtype := range 1 << 16 {
		isOpaque := rdata.OutlineOf(uint16(rtype)) == rdata.Outline{OpenTail: true}
		if wire.ValidData(uint16(rtype), nil) != isOpaque {
			t.Errorf("%s without data is judged wrongly", wire.TypeName(uint16(rtype)))
		}
	}
}

func TestMalformedMessages(t *testing.T) {
	const header, fields = "\x00\x01\x80\x00\x00\x01\x00\x01\x00\x00\x00\x00\x01a\x00\x00\x01\x00\x01", "\x00\x01\x00\x01\x00\x00\x00\x00"
	for _, c := range []struct {
		name, packet string
		want         error
	}{
		{"sound", header + "\xc0\x0c" + fields + "\x00\x04abcd", nil},
		{"header only", header[:12], wire.ErrName},
		{"pointer to itself", header + "\xc0\x13" + fields + "\x00\x04abcd", wire.ErrName},
		{"pointer forward", header + "\xc0\x15" + fields + "\x00\x04abcd", wire.ErrName},
		{"long name", header + strings.Repeat("\x01a", 127) + "\xc0\x0c" + fields + "\x00\x04abcd", wire.ErrName},
		{"short address", header + "\xc0\x0c" + fields + "\x00\x03abc", wire.ErrData},
		{"cut", header + "\xc0\x0c" + fields + "\x00\x04abc", wire.ErrShort},
		{"trailing", header + "\xc0\x0c" + fields + "\x00\x04abcde", wire.ErrTrailing},
	} {
		if err := new(wire.Message).Parse([]byte(c.packet)); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", c.name, err, c.want)
		}
	}
}

func wantSameFlat(t *testing.T, m *wire.Message) {
	t.Helper()
	var flat wire.Message
	flat.AddFlat(wire.AppendFlat(nil, m.Flags, m.Records))
	for section := wire.Answer; section <= wire.Additional; section++ {
		got, want := flat.Section(section), m.Section(section)
		if flat.Flags != m.Flags || len(got)+len(want) > 0 && !reflect.DeepEqual(got, want) {
			t.Fatalf("the flat form changed the flags or the %s: got %v, want %v", section, got, want)
		}
	}
}

// FuzzMessage holds the codec against miekg/dns: what both accept, they read
// alike, and what we write again reads the same.
func FuzzMessage(f *testing.F) {
	f.Add(dnstest.Must(everyLayout.Pack()))
	f.Add(dnstest.Must(wideReferral("child.example.").Pack()))
	f.Fuzz(func(t *testing.T, packet []byte) {
		var ours, again wire.Message
		if len(packet) > 2048 || ours.Parse(packet) != nil {
			return
		}
		wantSameFlat(t, &ours)
		query := wire.NewQuery(wire.Name{0}, wire.TypeA, true)
		written := new(wire.Writer).Append(nil, &query, &wire.Reply{Records: ours.Records}, wire.Envelope{Limit: wire.MaxMessageSize})
		dnstest.Check(t, again.Parse(written))
		for _, r := range again.Records {
			rdata.Canonicalize(r.Type, r.Data)
		}
		for _, r := range ours.Records {
			r = r.Clone()
			rdata.Canonicalize(r.Type, r.Data)
			if !slices.ContainsFunc(again.Records, func(other wire.Record) bool { return r.Same(&other) }) {
				t.Fatalf("lost in writing: %s", r.String())
			}
		}
		var theirs dns.Msg
		if theirs.Unpack(packet) != nil {
			return
		}
		records := slices.DeleteFunc(slices.Concat(theirs.Answer, theirs.Ns, theirs.Extra), func(rr dns.RR) bool {
			return rr.Header().Rrtype == dns.TypeOPT || rr.Header().Rrtype == dns.TypeTSIG
		})
		if len(records) != len(ours.Records) {
			t.Fatalf("%d records, want %d", len(ours.Records), len(records))
		}
		for i, want := range records {
			// Later types are opaque (RFC 3597 4), where miekg/dns follows pointers in them too.
			got, _, err := dns.UnpackRR(ours.Records[i].Append(nil), 0)
			if want.Header().Rrtype <= dns.TypeDNSKEY && want.Header().Rrtype != dns.TypeNSAPPTR && want.Header().Rrtype != dns.TypeIPSECKEY &&
				(err != nil || got.String() != want.String()) {
				t.Fatalf("got %v (%v), want %v", got, err, want)
			}
		}
	})
}

func FuzzQuery(f *testing.F) {
	withOptions := dnstest.Query("Www.example.", dns.TypeA, true)
	withOptions.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_NSID{Code: dns.EDNS0NSID}, &dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: "0102030405060708"}}
	f.Add(dnstest.Must(withOptions.Pack()))
	f.Add(dnstest.Must(new(dns.Msg).SetIxfr("example.", 1, "a.", "b.").Pack()))
	f.Fuzz(func(t *testing.T, packet []byte) {
		var ours wire.Query
		var theirs dns.Msg
		err := ours.Parse(packet)
		if errors.Is(err, wire.ErrNotQuery) {
			return
		}
		reply := new(wire.Writer).Append(nil, &ours, &wire.Reply{Rcode: wire.FormErr}, wire.Envelope{Limit: 512})
		if new(dns.Msg).Unpack(reply) != nil || len(reply) > len(packet) {
			t.Fatalf("the error reply %x is malformed, or larger than the query", reply)
		}
		if err != nil || ours.Name == nil || theirs.Unpack(packet) != nil {
			return
		}
		question, opt := theirs.Question[0], theirs.IsEdns0()
		if ours.Name.String() != question.Name || ours.Type != question.Qtype || ours.Class != question.Qclass || ours.EDNS != (opt != nil) ||
			opt != nil && (ours.DO != opt.Do() || ours.Version != opt.Version() || ours.UDPSize != opt.UDPSize()) {
			t.Fatalf("got %+v, want %v", ours, &theirs)
		}
	})
}
