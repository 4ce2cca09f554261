//go:build linux && integration

package interop

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

// privateTree has a root and the TLD "example.", with a child for each algorithm and
// each way of being broken. BIND signs, and NSD serves. The TLD "hostile." is on a
// server that lies.
type privateTree struct {
	t                            *testing.T
	root, tld, children, hostile netip.AddrPort
	anchor                       string

	zones       []lab.ZoneFile // the children of "example."
	delegations string
	// verdicts has, for each child, what both resolvers must say of "www", and of a missing name.
	verdicts map[string][2]string
}

// What a validating resolver says.
const (
	secureData, secureDenial     = "NOERROR ad", "NXDOMAIN ad"
	insecureData, insecureDenial = "NOERROR", "NXDOMAIN"
	bogus                        = "SERVFAIL"
)

var (
	secure    = [2]string{secureData, secureDenial}
	insecure  = [2]string{insecureData, insecureDenial}
	allBogus  = [2]string{bogus, bogus}
	badData   = [2]string{bogus, secureDenial}
	badDenial = [2]string{secureData, bogus}
)

var nsec3 = []string{"-3", "-"}

func headOf(origin string, server netip.AddrPort) string {
	return fmt.Sprintf("$ORIGIN %s\n$TTL 3600\n@ SOA ns h 1 7200 900 604800 600\n@ NS ns\nns A %s\n", origin, server.Addr())
}

func delegation(origin string, server netip.AddrPort) string {
	return fmt.Sprintf("%s NS ns.%[1]s\nns.%[1]s A %s\n", origin, server.Addr())
}

func childText(origin string, server netip.AddrPort) string {
	return headOf(origin, server) + `@ TXT apex
www A 192.0.2.80
host.deep A 192.0.2.81
*.wild A 192.0.2.82
*.any CNAME www.ecdsap256sha256.example.
local CNAME www
dangling CNAME nothing.ed25519.example.
to-unsigned CNAME www.unsigned.example.
to-bogus CNAME www.expired.example.
moved DNAME rsasha256.example.
`
}

// signWithBIND returns the signed zone, and its DS with a digest such as "SHA-256".
func signWithBIND(t *testing.T, origin, text, algorithm, digest string, flags ...string) (*store.Zone, string) {
	t.Helper()
	dir := t.TempDir()
	keygen := []string{"dnssec-keygen", "-q", "-a", algorithm}
	if strings.Contains(algorithm, "RSA") {
		keygen = append(keygen, "-b", "1024")
	}
	lab.Run(t, dir, append(keygen, origin)...)
	lab.Run(t, dir, append(keygen, "-f", "KSK", origin)...)
	source := dnstest.Write(t, filepath.Join(dir, "source"), text)
	lab.Run(t, dir, slices.Concat([]string{"dnssec-signzone", "-q", "-P", "-S", "-o", origin, "-f", "signed"}, flags, []string{source})...)
	ds := lab.Run(t, dir, "dnssec-dsfromkey", "-a", digest, "-f", "signed", origin)
	_, ds, _ = strings.Cut(ds[strings.LastIndex(ds, origin+" IN DS"):], " ")
	return dnstest.Zone(t, dnstest.Read(filepath.Join(dir, "signed"))), origin + " " + ds
}

func (p *privateTree) sign(label, algorithm string, flags ...string) (*store.Zone, string) {
	p.t.Helper()
	origin := label + ".example."
	return signWithBIND(p.t, origin, childText(origin, p.children), algorithm, "SHA-256", flags...)
}

func (p *privateTree) add(z *store.Zone, ds string, verdicts [2]string) {
	origin := z.Apex().String()
	p.zones = append(p.zones, lab.ZoneFile{Origin: origin, Path: dnstest.File(p.t, dnstest.Text(z))})
	p.delegations += delegation(origin, p.children) + ds + "\n"
	p.verdicts[origin] = verdicts
}

func (p *privateTree) addSigned(label, algorithm string, verdicts [2]string, flags ...string) {
	z, ds := p.sign(label, algorithm, flags...)
	p.add(z, ds, verdicts)
}

// addEdited adds a child in which edit has changed or dropped each record after signing.
func (p *privateTree) addEdited(label string, verdicts [2]string, edit func(*wire.Record) bool, flags ...string) {
	z, ds := p.sign(label, "ED25519", flags...)
	p.add(dnstest.Edit(z, edit), ds, verdicts)
}

func (p *privateTree) addSound() {
	for _, algorithm := range []string{"NSEC3RSASHA1", "RSASHA256", "RSASHA512", "ECDSAP256SHA256", "ECDSAP384SHA384", "ED25519"} {
		p.addSigned(strings.ToLower(algorithm), algorithm, secure)
		p.addSigned(strings.ToLower(algorithm)+"-3", algorithm, secure, nsec3...)
	}
	p.addSigned("rsasha1", "RSASHA1", secure)
	p.addSigned("under.empty", "ED25519", secure)
	p.addSigned("opt-out", "ED25519", [2]string{secureData, insecureDenial}, "-3", "aabb", "-H", "5", "-A")
	for _, digest := range []string{"SHA-1", "SHA-384"} {
		origin := strings.ToLower(digest) + ".example."
		z, ds := signWithBIND(p.t, origin, childText(origin, p.children), "ED25519", digest)
		p.add(z, ds, secure)
	}
	for _, origin := range []string{"unsigned.example.", "unsigned.hidden.example."} {
		p.add(dnstest.Zone(p.t, childText(origin, p.children)), "", insecure)
	}
	for label, ds := range map[string]string{"island": "", "unknown-algorithm": "1 200 2 " + strings.Repeat("00", 32), "unknown-digest": "1 15 200 00"} {
		z, _ := p.sign(label, "ED25519")
		if ds != "" {
			ds = label + " DS " + ds
		}
		p.add(z, ds, insecure)
	}
}

func covers(r *wire.Record, types ...uint16) bool {
	return r.Type == wire.TypeRRSIG && slices.Contains(types, r.SetType())
}

func isWWW(r *wire.Record) bool {
	return strings.HasPrefix(r.Owner.String(), "www.") && r.SetType() == wire.TypeA
}

func (p *privateTree) addBroken() {
	p.addSigned("expired", "ED25519", allBogus, "-s", "20200101000000", "-e", "20200201000000")
	p.addSigned("not-yet", "ED25519", allBogus, "-s", "+8640000", "-e", "+9640000")
	_, ds := p.sign("ds-but-unsigned", "ED25519")
	p.add(dnstest.Zone(p.t, childText("ds-but-unsigned.example.", p.children)), ds, allBogus)
	z, _ := p.sign("wrong-ds", "ED25519")
	_, ds = p.sign("wrong-ds", "ED25519")
	p.add(z, ds, allBogus)

	p.addEdited("no-keys", allBogus, func(r *wire.Record) bool { return r.SetType() != wire.TypeDNSKEY })
	p.addEdited("no-zsk", allBogus, func(r *wire.Record) bool { return r.Type != wire.TypeDNSKEY || r.Data[1] == 1 })
	p.addEdited("unsigned-keys", allBogus, func(r *wire.Record) bool { return !covers(r, wire.TypeDNSKEY) })
	p.addEdited("unsigned-data", badData, func(r *wire.Record) bool { return !isWWW(r) || r.Type != wire.TypeRRSIG })
	p.addEdited("changed-data", badData, func(r *wire.Record) bool {
		if isWWW(r) && r.Type == wire.TypeA {
			r.Data[3]++
		}
		return true
	})
	p.addEdited("no-nsec", badDenial, func(r *wire.Record) bool { return r.SetType() != wire.TypeNSEC })
	p.addEdited("no-nsec3", badDenial, func(r *wire.Record) bool { return r.SetType() != wire.TypeNSEC3 }, nsec3...)
	p.addEdited("unsigned-nsec", badDenial, func(r *wire.Record) bool { return !covers(r, wire.TypeNSEC) })
	p.addEdited("changed-nsec3", badDenial, func(r *wire.Record) bool {
		if r.Type == wire.TypeNSEC3 {
			r.Data[1] = 1 // Opt-Out
		}
		return true
	}, nsec3...)

	// The signer is a zone that the chain does reach, or a name that is no zone.
	for label, signer := range map[string]string{"sibling-signs": "signed.hostile.", "host-signs": "www.host-signs.example."} {
		key := dnstest.Keys(p.t, dnstest.Name(signer), dnstest.PlainNSEC)[0]
		p.addEdited(label, badData, func(r *wire.Record) bool {
			if isWWW(r) && r.Type == wire.TypeRRSIG {
				address := wire.Record{Owner: r.Owner, Type: wire.TypeA, TTL: r.TTL, Data: []byte{192, 0, 2, 80}}
				*r = dnstest.Must(key.Sign([]wire.Record{address}, time.Now().Add(-time.Hour), time.Now().AddDate(0, 0, 7)))
			}
			return true
		})
	}
}

// addHostile returns the delegation of "hostile.". Each of its children but "signed" is lied about.
func (p *privateTree) addHostile() string {
	const origin = "hostile."
	text := headOf(origin, p.hostile) + "host A 192.0.2.1\nswapped A 192.0.2.2\n"
	children := map[string]*store.Zone{}
	for _, label := range []string{"signed", "parent-denies", "child-denies", "stripped-ds"} {
		child := label + "." + origin
		children[child] = dnstest.Whole(p.t, childText(child, p.children), dnstest.PlainNSEC)
		text += delegation(child, p.children) + dnstest.AnchorLine(p.t, child, dnstest.PlainNSEC)
		p.zones = append(p.zones, lab.ZoneFile{Origin: child, Path: dnstest.File(p.t, dnstest.Text(children[child]))})
		p.verdicts[child] = allBogus
	}
	p.verdicts["signed.hostile."] = secure
	z := dnstest.Whole(p.t, text, dnstest.PlainNSEC)
	proof := func(from *store.Zone, name string, qtype uint16) []dns.RR {
		return dnstest.Answer(dnstest.Query(name, qtype, true), from).Ns
	}
	dnstest.NewServerAt(p.t, p.hostile, z).Behave(func(x *dnstest.Exchange) {
		name, isForDS := strings.ToLower(x.Query.Question[0].Name), x.Query.Question[0].Qtype == dns.TypeDS
		reply := x.Reply
		deny := func(rcode int, records []dns.RR) {
			reply.Authoritative = true
			reply.Rcode, reply.Answer, reply.Ns, reply.Extra = rcode, nil, records, nil
		}
		switch {
		case name == "swapped.hostile.":
			deny(dns.RcodeNameError, proof(z, "missing.hostile.", dns.TypeA))
		case name == "parent-denies.hostile." && !isForDS:
			deny(dns.RcodeSuccess, proof(z, "parent-denies0.hostile.", dns.TypeA))
		case strings.HasSuffix(name, ".parent-denies.hostile."):
			deny(dns.RcodeNameError, proof(z, "parent-denies0.hostile.", dns.TypeA))
		case name == "child-denies.hostile." && isForDS:
			deny(dns.RcodeSuccess, proof(children[name], name, dns.TypeMX))
		case name == "stripped-ds.hostile." && isForDS:
			deny(dns.RcodeSuccess, proof(z, "host.hostile.", dns.TypeMX))
		case strings.HasSuffix(name, "child-denies.hostile."), strings.HasSuffix(name, "stripped-ds.hostile."):
			reply.Ns = slices.DeleteFunc(reply.Ns, func(rr dns.RR) bool { return rr.Header().Rrtype != dns.TypeNS })
		}
		x.Send(reply)
	})
	return delegation(origin, p.hostile) + dnstest.AnchorLine(p.t, origin, dnstest.PlainNSEC)
}

// startRoot serves a root with these delegations, and returns its address and its anchor file.
func startRoot(t *testing.T, delegations string) (root netip.AddrPort, anchor string) {
	t.Helper()
	root = lab.NewAddress(t)
	z, ds := signWithBIND(t, ".", headOf(".", root)+delegations, "RSASHA256", "SHA-256")
	lab.NSD(t, root, lab.ZoneFile{Origin: ".", Path: dnstest.File(t, dnstest.Text(z))})
	return root, dnstest.File(t, ds)
}

func newPrivateTree(t *testing.T) *privateTree {
	t.Helper()
	p := &privateTree{t: t, tld: lab.NewAddress(t), children: lab.NewAddress(t), hostile: lab.NewAddress(t), verdicts: map[string][2]string{}}
	p.addSound()
	p.addBroken()
	hostile := p.addHostile()
	lab.NSD(t, p.children, p.zones...)
	tld, ds := signWithBIND(t, "example.", headOf("example.", p.tld)+p.delegations, "ECDSAP256SHA256", "SHA-256", "-3", "-", "-A")
	// NSD 4.6 gives wrong proofs below an opted-out empty non-terminal.
	lab.Knot(t, p.tld, lab.ZoneFile{Origin: "example.", Path: dnstest.File(t, dnstest.Text(tld))})
	p.root, p.anchor = startRoot(t, delegation("example.", p.tld)+ds+hostile)
	return p
}
