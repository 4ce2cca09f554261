package proxy

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
	"viewmerge/test/dnstest"
)

// sendRaw returns the reply to packet, or nil if none comes in time.
func sendRaw(t *testing.T, network string, server netip.AddrPort, prefix, packet []byte, wait time.Duration) *dns.Msg {
	t.Helper()
	conn := dnstest.Must(net.Dial(network, server.String()))
	defer conn.Close()
	if network == "tcp" {
		packet = wire.AppendFrame(nil, packet)
	}
	dnstest.Must(conn.Write(slices.Concat(prefix, packet)))
	dnstest.Check(t, conn.SetDeadline(time.Now().Add(wait)))
	reply, _ := (&dns.Conn{Conn: conn, UDPSize: 4096}).ReadMsg()
	return reply
}

// These are the tests of RFC 8906 8, and their neighbours.
func TestOddQueries(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{})
	unknownOption := func(m *dns.Msg) { m.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_LOCAL{Code: 100}} }
	qtype := func(qtype uint16) func(*dns.Msg) { return func(m *dns.Msg) { m.Question[0].Qtype = qtype } }
	for name, c := range map[string]struct {
		change func(*dns.Msg)
		rcode  int
	}{
		"no EDNS":      {func(m *dns.Msg) { m.Extra = nil }, dns.RcodeSuccess},
		"unknown type": {qtype(1000), dns.RcodeSuccess},
		"every flag": {func(m *dns.Msg) {
			m.CheckingDisabled = true
			m.AuthenticatedData = true
			m.Zero = true
			m.RecursionAvailable = true
		}, dns.RcodeSuccess},
		"no RD":              {func(m *dns.Msg) { m.RecursionDesired = false }, dns.RcodeSuccess},
		"DO":                 {func(m *dns.Msg) { m.IsEdns0().SetDo() }, dns.RcodeSuccess},
		"unknown option":     {unknownOption, dns.RcodeSuccess},
		"unknown flag":       {func(m *dns.Msg) { m.IsEdns0().SetZ(0x40) }, dns.RcodeSuccess},
		"tiny buffer":        {func(m *dns.Msg) { m.IsEdns0().SetUDPSize(1) }, dns.RcodeSuccess},
		"EDNS 1":             {func(m *dns.Msg) { m.IsEdns0().SetVersion(1); unknownOption(m) }, dns.RcodeBadVers},
		"unknown opcode":     {func(m *dns.Msg) { m.Opcode, m.Question = 15, nil }, dns.RcodeNotImplemented},
		"MAILB":              {qtype(dns.TypeMAILB), dns.RcodeNotImplemented},
		"UPDATE":             {func(m *dns.Msg) { m.Opcode = dns.OpcodeUpdate }, dns.RcodeRefused},
		"NOTIFY":             {func(m *dns.Msg) { m.Opcode = dns.OpcodeNotify }, dns.RcodeRefused},
		"AXFR":               {qtype(dns.TypeAXFR), dns.RcodeRefused},
		"IXFR":               {qtype(dns.TypeIXFR), dns.RcodeRefused},
		"other zone":         {func(m *dns.Msg) { m.Question[0].Name = "example.net." }, dns.RcodeRefused},
		"other class":        {func(m *dns.Msg) { m.Question[0].Qclass = dns.ClassCHAOS }, dns.RcodeRefused},
		"no question":        {func(m *dns.Msg) { m.Question = nil }, dns.RcodeFormatError},
		"two OPT records":    {func(m *dns.Msg) { m.SetEdns0(512, false) }, dns.RcodeFormatError},
		"a too short cookie": {func(m *dns.Msg) { dnstest.WithCookie(m, "0102") }, dns.RcodeFormatError},
	} {
		for _, network := range []string{"udp", "tcp"} { // the second time, from the cache
			query := dnstest.Query("eXaMpLe.", dns.TypeSOA, false)
			c.change(query)
			reply := dnstest.Send(t, network, r.address, query)
			asked, opt := query.IsEdns0(), reply.IsEdns0()
			if reply.Rcode != c.rcode || !slices.Equal(reply.Question, query.Question) || reply.Opcode != query.Opcode ||
				reply.AuthenticatedData || reply.RecursionAvailable || reply.Zero || reply.Truncated ||
				reply.RecursionDesired != query.RecursionDesired || reply.CheckingDisabled != query.CheckingDisabled ||
				(opt == nil) != (asked == nil) || opt != nil && (opt.Version() != 0 || opt.Z() != 0 || opt.Do() != asked.Do() || opt.UDPSize() != 1232) {
				t.Errorf("%s over %s:\n%v", name, network, reply)
			}
			if c.rcode == dns.RcodeRefused {
				wantExtendedError(t, reply, c.rcode)
			} else if opt != nil && len(opt.Option) > 0 {
				t.Errorf("%s over %s has options:\n%v", name, network, reply)
			}
		}
	}
}

func TestMalformedPackets(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{})
	sound := dnstest.Must(dnstest.Query("example.", dns.TypeSOA, false).Pack())
	response := bytes.Clone(sound)
	response[2] |= 0x80
	for _, network := range []string{"udp", "tcp"} {
		for _, packet := range [][]byte{sound[:12], sound[:len(sound)-1], append(bytes.Clone(sound), 0)} {
			dnstest.WantRcode(t, sendRaw(t, network, r.address, nil, packet, dnstest.Timeout), dns.RcodeFormatError)
		}
		for _, packet := range [][]byte{response, sound[:11]} {
			if reply := sendRaw(t, network, r.address, nil, packet, 100*time.Millisecond); reply != nil {
				t.Errorf("%x got a reply over %s", packet, network)
			}
		}
	}
	r.wantDrops("not_a_query")
}

func wideDelegation(hosts int) string {
	return dnstest.Registry + fmt.Sprintf("$GENERATE 1-%d wide NS a-name-server-with-a-long-name-$.wide\n"+
		"$GENERATE 1-%[1]d a-name-server-with-a-long-name-$.wide A 192.0.2.$\n$GENERATE 1-%[1]d a-name-server-with-a-long-name-$.wide AAAA 2001:db8::$\n", hosts)
}

func TestTruncation(t *testing.T) {
	t.Parallel()
	r := newRig(t, wideDelegation(13), setup{})
	for _, c := range []struct {
		name      string
		size      uint16
		truncated bool
	}{{"wide.example.", 4096, true}, {"missing.example.", 512, true}, {"missing.example.", 1232, false}} {
		reply := dnstest.Send(t, "udp", r.address, new(dns.Msg).SetQuestion(c.name, dns.TypeA).SetEdns0(c.size, true))
		if reply.Truncated != c.truncated || len(reply.Question) != 1 || reply.IsEdns0() == nil {
			t.Errorf("want the question, EDNS, and TC as in %+v; got:\n%v", c, reply)
		}
	}
	if reply := dnstest.Send(t, "tcp", r.address, dnstest.Query("wide.example.", dns.TypeA, true)); len(reply.Extra) != 2*13+1 {
		t.Errorf("glue is missing:\n%v", reply)
	}
}

func TestWildcardListenerRepliesFromTheAddressThatWasAsked(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has all of 127.0.0.0/8 on loopback")
	}
	r := newRig(t, dnstest.Registry, setup{listen: `"0.0.0.0:0"`, after: "[zone.transfer]\nallow = [\"127.0.0.0/8\"]"})
	// A connected client hears nothing from any other address.
	r.address = netip.AddrPortFrom(netip.MustParseAddr("127.0.0.2"), r.address.Port())
	r.wantReferral("unsigned.example.")
	r.wantReferral("cached.unsigned.example.")
	dnstest.WantRcode(t, r.ask("example.net.", dns.TypeA), dns.RcodeRefused)
	dnstest.WantRcode(t, dnstest.Send(t, "udp", r.address, new(dns.Msg).SetNotify("example.")), dns.RcodeSuccess)
}

func TestIPv6(t *testing.T) {
	t.Parallel()
	probe, err := net.Listen("tcp6", "[::1]:0")
	if err != nil {
		t.Skip("no IPv6 loopback")
	}
	dnstest.Check(t, probe.Close())
	r := newRig(t, dnstest.Registry, setup{listen: `"[::1]:0", "[::]:0"`})
	for _, listener := range r.Addresses() {
		for _, network := range []string{"udp", "tcp"} {
			server := netip.AddrPortFrom(netip.IPv6Loopback(), listener.Port())
			dnstest.WantRcode(t, dnstest.Send(t, network, server, dnstest.Query("missing.example.", dns.TypeA, true)), dns.RcodeNameError)
		}
	}
}

func TestChoiceOfZone(t *testing.T) {
	t.Parallel()
	secure, legacy := dnstest.Views(t, dnstest.Registry, dnstest.OptOut)
	elsewhere := func(origin string) string { return strings.Replace(dnstest.Head, "example.", origin, 1) }
	others := dnstest.NewServer(t, dnstest.Zone(t, elsewhere("test.")))
	r := startConfig(t, fmt.Sprintf(`listen = ["127.0.0.1:0"]
forward.servers = ["%s"]
[[zone]]
name = "example."
secure.file = %q
legacy.file = %q
[[zone]]
name = "signed.example."
mode = "legacy"
legacy.file = %q`, others.Address, dnstest.File(t, dnstest.Text(secure)), dnstest.File(t, dnstest.Text(legacy)), dnstest.File(t, elsewhere("signed.example."))))
	for name, qtype := range map[string]uint16{"ns.signed.example.": dns.TypeA, "signed.example.": dns.TypeDS, "ns.test.": dns.TypeA} {
		if reply := r.ask(name, qtype); !dnstest.Has(reply.Answer, qtype) {
			t.Errorf("no answer:\n%v", reply)
		}
	}
	r.wantReferral("www.unsigned.example.")
	wantExtendedError(t, r.ask("invalid.", dns.TypeA), dns.RcodeRefused)
}

func TestAQueryForACookieTellsWhetherTheOldOneIsGood(t *testing.T) { // RFC 7873 5.4
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{})
	exchange := func(cookie string, wantRcode int) string {
		query := dnstest.WithCookie(dnstest.Query("example.", dns.TypeA, false), cookie)
		query.Question = nil
		reply := dnstest.Send(t, "udp", r.address, query)
		dnstest.WantRcode(t, reply, wantRcode)
		return dnstest.Option[*dns.EDNS0_COOKIE](reply).Cookie
	}
	fresh := exchange("0102030405060708"+strings.Repeat("ab", 16), dns.RcodeBadCookie)
	exchange(fresh, dns.RcodeSuccess)
}

func TestTwoQuestionsGetFormErrWithOPT(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{})
	query := dnstest.Query("example.", dns.TypeSOA, true)
	query.Question = append(query.Question, dns.Question{Name: "www.example.", Qtype: dns.TypeA, Qclass: dns.ClassINET})
	query.Compress = true
	reply := dnstest.Send(t, "udp", r.address, query)
	dnstest.WantRcode(t, reply, dns.RcodeFormatError)
	if reply.IsEdns0() == nil {
		t.Errorf("no OPT:\n%v", reply)
	}
}

func TestCookiesAndNSID(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{top: `nsid = "one"`})
	for _, client := range []string{"0102030405060708", "1112131415161718"} {
		query := dnstest.WithCookie(dnstest.Query("unsigned.example.", dns.TypeA, true), client)
		query.IsEdns0().Option = append(query.IsEdns0().Option, &dns.EDNS0_NSID{Code: dns.EDNS0NSID})
		for range 2 {
			reply := dnstest.Send(t, "udp", r.address, query)
			cookie, nsid := dnstest.Option[*dns.EDNS0_COOKIE](reply), dnstest.Option[*dns.EDNS0_NSID](reply)
			if reply.Rcode != dns.RcodeSuccess || len(cookie.Cookie) != 48 || cookie.Cookie[:16] != client || nsid.Nsid != "6f6e65" {
				t.Errorf("want NOERROR, a server cookie after %s, and the NSID; got:\n%v", client, reply)
			}
			query.Question = nil // RFC 7873 5.4
		}
	}
	for _, x := range r.legacy[0].Take() {
		if len(x.Query.IsEdns0().Option) > 0 {
			t.Errorf("an option reached a back end:\n%v", x.Query)
		}
	}
}
