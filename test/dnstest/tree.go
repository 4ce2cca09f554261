package dnstest

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/internal/zone/store"
)

// Apex starts the text of a zone. Its records last an hour, and its denials ten minutes.
func Apex(origin string) string {
	return fmt.Sprintf("$ORIGIN %s\n$TTL 3600\n@ SOA ns.net. hostmaster.net. 1 7200 900 604800 600\n@ NS ns.net.\n", origin)
}

// AnchorLine is the DS for Keys, as a line of a master file.
func AnchorLine(t testing.TB, origin string, style Style) string {
	t.Helper()
	return Anchor(t, Name(origin), style)[0].String() + "\n"
}

// Whole signs a zone, and keeps its insecure delegations: out of the chain if the style allows.
func Whole(t testing.TB, text string, style Style) *store.Zone {
	t.Helper()
	if style == PlainNSEC || style == PlainNSEC3 {
		return Sign(t, Zone(t, text), style)
	}
	return Union(Views(t, text, style))
}

// Child is the content of each child in a Tree.
const Child = `@ TXT apex
www A 192.0.2.80
host.deep A 192.0.2.81
*.wild A 192.0.2.82
out CNAME www.net.
`

const treeRegistry = `host A 192.0.2.1
*.wild A 192.0.2.2
*.any CNAME www.signed
to-signed CNAME www.signed
to-unsigned CNAME www.unsigned
to-nothing CNAME nothing.signed
moved DNAME signed
signed NS ns.net.
signed.org NS ns.net.
unsigned NS ns.net.
shop.co NS ns.net.
shop.wild NS ns.net.
`

// Tree is a private DNS, by the zones' names. A signed root has the unsigned "net.",
// and "example." in some style, which has signed and unsigned children.
type Tree map[string]*store.Zone

// NewTree makes one. More lines may be given for "example.".
func NewTree(t testing.TB, style Style, more ...string) Tree {
	t.Helper()
	root := Apex(".") + "net NS ns.net.\nexample NS ns.net.\n" + AnchorLine(t, "example.", style)
	registry := Apex("example.") + treeRegistry + strings.Join(more, "\n") + "\n"
	tree := Tree{".": Whole(t, root, PlainNSEC), "net.": Zone(t, Apex("net.")+"www A 192.0.2.99\nback CNAME www.signed.example.\n")}
	for origin, childStyle := range map[string]Style{"signed.example.": PlainNSEC, "signed.org.example.": PlainNSEC3} {
		tree[origin] = Whole(t, Apex(origin)+Child, childStyle)
		registry += AnchorLine(t, origin, childStyle)
	}
	for _, origin := range []string{"unsigned.example.", "shop.co.example.", "shop.wild.example."} {
		tree[origin] = Zone(t, Apex(origin)+Child)
	}
	tree["example."] = Whole(t, registry, style)
	return tree
}

// Zones lists the tree's zones, parents first as Answer needs them.
func (tree Tree) Zones() []*store.Zone {
	return slices.SortedFunc(maps.Values(tree), func(a, b *store.Zone) int { return a.Apex().Compare(b.Apex()) })
}

// RootAnchor writes the anchor file of every Tree.
func RootAnchor(t testing.TB) string {
	t.Helper()
	return File(t, AnchorLine(t, ".", PlainNSEC))
}

// NewResolver is a Server that replies as Resolve does.
func NewResolver(t testing.TB, zones ...*store.Zone) *Server {
	t.Helper()
	s := NewServer(t, zones...)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.recurses = true
	return s
}

// Resolve is what a resolver that does not validate says of a DNS with only these zones.
func Resolve(query *dns.Msg, zones ...*store.Zone) *dns.Msg {
	const maxZones = 32
	reply, next := Answer(query, zones...), query.Copy()
	last, question := reply, &next.Question[0]
	for range maxZones {
		asked := question.Name
		question.Name = endOfAliases(last.Answer, asked)
		isDone := slices.ContainsFunc(last.Answer, func(rr dns.RR) bool { return rr.Header().Rrtype == question.Qtype })
		if question.Name == asked || isDone || question.Qtype == dns.TypeANY || Has(last.Ns, dns.TypeSOA) {
			break
		}
		last = Answer(next, zones...)
		reply.Rcode = last.Rcode
		reply.Answer = append(reply.Answer, last.Answer...)
		reply.Ns = slices.DeleteFunc(reply.Ns, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeNS })
		reply.Ns = dns.Dedup(append(reply.Ns, last.Ns...), nil)
	}
	reply.Authoritative = false
	reply.RecursionAvailable = true
	return reply
}

func endOfAliases(answers []dns.RR, name string) string {
	for _, rr := range answers {
		if alias, ok := rr.(*dns.CNAME); ok && strings.EqualFold(alias.Hdr.Name, name) {
			name = alias.Target
		}
	}
	return name
}
