//go:build linux && integration

// Package interop tests against real name servers, resolvers, signers and
// balancers, in a network namespace of its own.
package interop

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	_ "viewmerge/proxy" // so that a change to the server is not hidden by a cached result
	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

func TestMain(m *testing.M) { lab.Main(m, true) }

const shapes = dnstest.Registry + `
*.alias CNAME www.hosted
shop.alias NS ns.example.net.
moved DNAME hosted
nic NS a.nic
a.nic A 192.0.2.4
@ NS a.nic
dangling CNAME nothing
$GENERATE 1-20 wide NS a-name-server-with-a-long-name-$.wide
$GENERATE 1-20 a-name-server-with-a-long-name-$.wide A 192.0.2.$
$GENERATE 1-20 a-name-server-with-a-long-name-$.wide AAAA 2001:db8::$
`

func viewmerge(t *testing.T, dir string, args ...string) string {
	t.Helper()
	return lab.Run(t, dir, append([]string{lab.Binary()}, args...)...)
}

// signed is a zone in files, as keygen and sign leave them.
type signed struct{ dir, origin, source, secure, anchor string }

func sign(t *testing.T, origin, text string, keygenArgs ...string) *signed {
	t.Helper()
	dir := t.TempDir()
	s := &signed{dir, origin, filepath.Join(dir, "source"), filepath.Join(dir, "secure"), filepath.Join(dir, "anchor")}
	viewmerge(t, dir, append([]string{"keygen", "--zone", origin, "--keys", "keys"}, keygenArgs...)...)
	dnstest.Write(t, s.anchor, viewmerge(t, dir, "ds", "--keys", "keys"))
	s.update(t, text)
	return s
}

func (s *signed) update(t *testing.T, text string) {
	t.Helper()
	viewmerge(t, s.dir, "sign", dnstest.Write(t, s.source, text), "--keys", "keys", "--out", s.secure)
}

func serve(t *testing.T, start lab.NameServer, path string) *lab.Process {
	t.Helper()
	return start(t, lab.NewAddress(t), lab.ZoneFile{Origin: "example.", Path: path})
}

func TestRealServersBehindTheProxy(t *testing.T) {
	t.Parallel()
	const shapes = shapes + `\$odd<name> MX 1 odd=host` // each server has its own rules for these
	for program, start := range lab.NameServers {
		for _, style := range []string{"opt-out", "opt-in"} {
			t.Run(program+" "+style, func(t *testing.T) {
				lab.NeedIsolated(t, program)
				t.Parallel()
				s := sign(t, "example.", shapes, "--style", style)
				// Knot and NSD lack $GENERATE.
				legacy := serve(t, start, dnstest.File(t, dnstest.Text(dnstest.Zone(t, shapes))))
				proxy := lab.Viewmerge(t, lab.Config(lab.NewAddress(t), "", "subset = true", lab.Pool(serve(t, start, s.secure)), lab.Pool(legacy)))
				dnstest.WantText(t, viewmerge(t, "", "verify", "--server", proxy.Address.String(), "--anchor", s.anchor, "--sample", s.source), " 0 bogus")
				dnstest.WantText(t, viewmerge(t, proxy.Dir, "check", "--config", "config.toml", "--tsig", lab.KeyFile(t)), "0 errors, 0 warnings")

				whole := dnstest.Union(dnstest.Zone(t, dnstest.Read(s.secure)), dnstest.Zone(t, shapes))
				for name := range strings.FieldsSeq("unsigned a.unsigned signed co shop.co missing a.wild shop.wild www a.alias shop.alias a.moved dangling wide nic") {
					for _, qtype := range []uint16{dns.TypeA, dns.TypeDS, dns.TypeTXT} {
						query := dnstest.Query(name+".example.", qtype, true)
						got, want := dnstest.Send(t, "tcp", proxy.Address, query), dnstest.Answer(query, whole)
						// Servers differ on whether a chain goes on into a child.
						if got, want := dnstest.Essence(got, "example."), dnstest.Essence(want, "example."); got != want && !strings.Contains(want, "cname") {
							t.Errorf("%v: got\n%s\nwant\n%s", query.Question, got, want)
						}
					}
				}
			})
		}
	}
}

func TestFileViewsAnswerAsKnotDoes(t *testing.T) {
	lab.NeedIsolated(t, "knotd")
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 4))
	var zones []lab.ZoneFile
	config := fmt.Sprintf("listen = [%q]\n", lab.NewAddress(t))
	for n := range 30 {
		origin := fmt.Sprint("zone", n, ".")
		// Knot refuses names below a DNAME, and cuts long chains shorter.
		text := strings.NewReplacer(" DNAME ", " PTR ", " CNAME ", " MX 1 ").Replace(dnstest.RandomZone(random, origin, 1))
		secure, legacy := dnstest.Views(t, text, dnstest.OptOut)
		secure = dnstest.Union(secure, legacy)
		if n%2 == 0 {
			secure = dnstest.Sign(t, legacy, dnstest.PlainNSEC)
		}
		zones = append(zones, lab.ZoneFile{Origin: origin, Path: dnstest.File(t, dnstest.Text(secure))})
		config += fmt.Sprintf("[[zone]]\nname = %q\nmode = \"legacy\"\nlegacy.file = %q\n", origin, zones[n].Path)
	}
	knot, proxy := lab.Knot(t, lab.NewAddress(t), zones...), lab.Viewmerge(t, config)
	for _, z := range zones {
		knot.AwaitZone(knot.Address, z.Origin)
		for range 100 {
			name, qtype := dnstest.RandomQuestion(random, z.Origin)
			ask := func(server netip.AddrPort) string {
				reply := dnstest.Ask(t, server, name, qtype, true)
				reply.Extra = nil // Knot also takes addresses from wildcards
				return dnstest.Essence(reply, z.Origin)
			}
			if got, want := ask(proxy.Address), ask(knot.Address); got != want {
				t.Fatalf("%s %s: got\n%s\nwant\n%s", name, dns.Type(qtype), got, want)
			}
		}
	}
}

func TestPeersAcceptWhatWeSign(t *testing.T) {
	lab.NeedIsolated(t, "ldns-verify-zone", "dnssec-verify", "dnssec-keygen", "dnssec-dsfromkey")
	t.Parallel()
	accepted := func(s *signed) {
		lab.Run(t, "", "ldns-verify-zone", "-k", s.anchor, s.secure)
		lab.Run(t, "", "dnssec-verify", "-o", "example.", s.secure)
	}
	for _, algorithm := range []string{"ecdsap256sha256", "ed25519", "rsasha256"} {
		s := sign(t, "example.", shapes, "--algorithm", algorithm)
		accepted(s)
		// A second algorithm from BIND's keys, and a key that is only published.
		ksk := strings.TrimSpace(lab.Run(t, s.dir, "dnssec-keygen", "-q", "-K", "keys", "-a", "ECDSAP384SHA384", "-f", "KSK", "example."))
		lab.Run(t, s.dir, "dnssec-keygen", "-q", "-K", "keys", "-a", "ECDSAP384SHA384", "example.")
		lab.Run(t, s.dir, "dnssec-keygen", "-q", "-K", "keys", "-a", algorithm, "-P", "now", "-A", "+1d", "example.")
		s.update(t, shapes)
		accepted(s)
		digest := strings.Fields(lab.Run(t, s.dir, "dnssec-dsfromkey", "-2", "keys/"+ksk))[6]
		dnstest.WantText(t, viewmerge(t, s.dir, "ds", "--keys", "keys"), digest)
		if strings.Count(dnstest.Read(s.secure), "\tDNSKEY\t") != 5 {
			t.Errorf("want 5 keys:\n%s", dnstest.Read(s.secure))
		}
	}
}

func TestWeAcceptWhatBINDSigns(t *testing.T) {
	lab.NeedIsolated(t, "dnssec-signzone", "knotd")
	t.Parallel()
	s := sign(t, "example.", shapes)
	viewmerge(t, s.dir, "split", s.source, "--out", "split")
	lab.Run(t, s.dir, "dnssec-signzone", "-q", "-S", "-K", "keys", "-3", "aabb", "-H", "2", "-A", "-o", "example.", "-f", s.secure, "split")
	dnstest.WantText(t, viewmerge(t, "", "check", "--secure", s.secure, "--legacy", s.source, "--subset"), "0 errors")
	for _, view := range []string{fmt.Sprintf("secure.file = %q", s.secure), fmt.Sprintf("secure.servers = [%q]", serve(t, lab.Knot, s.secure).Address)} {
		proxy := lab.Viewmerge(t, fmt.Sprintf("listen = [%q]\n[[zone]]\nname = \"example\"\nlegacy.file = %q\n%s", lab.NewAddress(t), s.source, view))
		dnstest.WantText(t, viewmerge(t, "", "verify", "--server", proxy.Address.String(), "--anchor", s.anchor, "--sample", s.source), " 0 bogus")
	}
}

func TestSecondaryTransfersThroughTheProxy(t *testing.T) {
	lab.NeedIsolated(t, "knotd", "knotc")
	t.Parallel()
	text := dnstest.Head + "$GENERATE 1-50000 d$ NS ns1.example.net.\n$GENERATE 1-50000 d$ NS ns2.example.net.\n"
	path := dnstest.File(t, dnstest.Text(dnstest.Zone(t, text)))
	primary := serve(t, lab.Knot, path)
	proxy := lab.Viewmerge(t, lab.Config(lab.NewAddress(t), "", "mode = \"legacy\"\ntransfer.allow = [\"127.0.0.0/8\"]", nil, lab.Pool(primary)))
	secondary := lab.KnotSecondary(t, lab.NewAddress(t), proxy.Address)
	has := func(name string) bool {
		return dnstest.IsReferral(dnstest.Ask(t, secondary.Address, name, dns.TypeA, false))
	}
	if !has("d1.example.") || !has("d9999.example.") {
		t.Fatal("the secondary lacks part of the zone")
	}

	dnstest.Write(t, path, dnstest.Text(dnstest.Zone(t, dnstest.WithSerial(text, "2")+"new NS ns")))
	primary.Signal(syscall.SIGHUP)
	dnstest.Eventually(t, 4*dnstest.Timeout, "the change reaches the secondary", func() bool {
		lab.Run(t, secondary.Dir, "knotc", "-c", "conf", "-b", "zone-refresh")
		return has("new.example.")
	})
	secondary.AwaitLog("IXFR, incoming", 2)
	if strings.Contains(secondary.Log()+proxy.Log(), "fallback") || strings.Contains(proxy.Log(), "cannot relay") {
		t.Error("the incremental transfer failed")
	}
}

func TestKdigOverTLS(t *testing.T) {
	lab.NeedIsolated(t, "kdig")
	t.Parallel()
	s, address := sign(t, "example.", shapes), lab.NewAddress(t)
	dnstest.Certificate(t, s.dir)
	lab.Viewmerge(t, fmt.Sprintf(`listen = ["%s"]
tls = {listen = ["%[1]s"], certificate = "%s/cert.pem", key = "%[2]s/key.pem"}
zone = [{name = "example", secure.file = %q, legacy.file = %q}]`, address.Addr(), s.dir, s.secure, s.source))
	dnstest.WantText(t, lab.Run(t, "", "kdig", "+tls", "+dnssec", "@"+address.Addr().String(), "www.unsigned.example."), "TLS session", "NOERROR", "NSEC3")
}
