package dnstest

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
)

// Timeout is far longer than any reply takes, so that a busy machine fails no test.
const Timeout = 5 * time.Second

// Query makes a query with EDNS.
func Query(name string, qtype uint16, do bool) *dns.Msg {
	return new(dns.Msg).SetQuestion(name, qtype).SetEdns0(1232, do)
}

// Try sends one query over "udp" or "tcp".
func Try(network string, server netip.AddrPort, query *dns.Msg, timeout time.Duration) (*dns.Msg, error) {
	reply, _, err := (&dns.Client{Net: network, Timeout: timeout, UDPSize: 4096}).Exchange(query, server.String())
	return reply, err
}

// Send is Try where a reply is a must.
func Send(t testing.TB, network string, server netip.AddrPort, query *dns.Msg) *dns.Msg {
	t.Helper()
	reply, err := Try(network, server, query, Timeout)
	if err != nil {
		t.Fatalf("%v over %s: %v", query.Question, network, err)
	}
	return reply
}

// Ask sends a query over UDP, and again over TCP if the reply is truncated.
func Ask(t testing.TB, server netip.AddrPort, name string, qtype uint16, do bool) *dns.Msg {
	t.Helper()
	reply := Send(t, "udp", server, Query(name, qtype, do))
	if reply.Truncated {
		return Send(t, "tcp", server, Query(name, qtype, do))
	}
	return reply
}

// Rcode gives a reply's response code.
func Rcode(m *dns.Msg) string { return dns.RcodeToString[m.Rcode] }

// WantRcode fails unless the reply has this response code.
func WantRcode(t testing.TB, m *dns.Msg, rcode int) {
	t.Helper()
	if m.Rcode != rcode {
		t.Fatalf("got %s, want %s:\n%v", Rcode(m), dns.RcodeToString[rcode], m)
	}
}

// Has reports whether a section holds the type.
func Has(section []dns.RR, rtype uint16) bool {
	return slices.ContainsFunc(section, func(rr dns.RR) bool { return rr.Header().Rrtype == rtype })
}

// IsReferral reports whether m sends the client on to a child.
func IsReferral(m *dns.Msg) bool {
	return m.Rcode == dns.RcodeSuccess && !m.Authoritative && Has(m.Ns, dns.TypeNS)
}

// Option returns a reply's EDNS option of type T, or nil.
func Option[T dns.EDNS0](m *dns.Msg) (none T) {
	if opt := m.IsEdns0(); opt != nil {
		for _, option := range opt.Option {
			if found, ok := option.(T); ok {
				return found
			}
		}
	}
	return none
}

// Essence is a reply without what servers may choose: order, letter case, the
// apex's NS as a courtesy, and additional records other than a referral's glue.
func Essence(m *dns.Msg, apex string) string {
	lines := []string{fmt.Sprintf("%s aa=%t", Rcode(m), m.Authoritative)}
	add := func(section string, rr dns.RR) { lines = append(lines, section+" "+strings.ToLower(rr.String())) }
	var hosts []string
	for _, rr := range m.Answer {
		add("answer", rr)
	}
	for _, rr := range m.Ns {
		ns, isNS := rr.(*dns.NS)
		sig, isSig := rr.(*dns.RRSIG)
		if (isNS || isSig && sig.TypeCovered == dns.TypeNS) && strings.EqualFold(rr.Header().Name, apex) {
			continue
		}
		add("authority", rr)
		if isNS {
			hosts = append(hosts, strings.ToLower(ns.Ns))
		}
	}
	for _, rr := range m.Extra {
		if rr.Header().Rrtype != dns.TypeRRSIG && rr.Header().Rrtype != dns.TypeOPT && slices.Contains(hosts, strings.ToLower(rr.Header().Name)) {
			add("glue", rr)
		}
	}
	slices.Sort(lines)
	return strings.Join(lines, "\n")
}

// ProxyHeader is a PROXY protocol version 2 header that names client.
func ProxyHeader(client string) []byte {
	addr, family := netip.MustParseAddr(client), byte(0x12)
	if addr.Is6() {
		family = 0x22
	}
	body := slices.Concat(addr.AsSlice(), addr.AsSlice(), []byte{0, 1, 0, 53})
	return slices.Concat([]byte("\r\n\r\n\x00\r\nQUIT\n\x21"), []byte{family, 0, byte(len(body))}, body)
}

// WithCookie adds a cookie, in hexadecimal, to a query from Query.
func WithCookie(query *dns.Msg, cookie string) *dns.Msg {
	opt := query.IsEdns0()
	opt.Option = append(opt.Option, &dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: cookie})
	return query
}

// Update sends a dynamic update for "example.", with records as lines of a master file.
func Update(server netip.AddrPort, added, removed []string) error {
	parse := func(lines []string) (records []dns.RR) {
		for _, line := range lines {
			records = append(records, Must(dns.NewRR(line)))
		}
		return records
	}
	request := new(dns.Msg).SetUpdate("example.")
	request.Remove(parse(removed))
	request.Insert(parse(added))
	reply, err := Try("tcp", server, request, Timeout)
	if err == nil && reply.Rcode != dns.RcodeSuccess {
		return fmt.Errorf("the update has got %s", Rcode(reply))
	}
	return err
}
