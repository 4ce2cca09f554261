//go:build linux && integration

package interop

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/operate/status"
	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

// hostingSite is one server with a TLD, two of its children and an unrelated zone.
type hostingSite struct {
	t       *testing.T
	address netip.AddrPort
	zones   []lab.ZoneFile
}

// tld delegates co by its own server's name, and org by that server's address. Each version has one more domain.
func (s *hostingSite) tld(serial int) string {
	return dnstest.BriefHead("example.", "ns", serial) + fmt.Sprintf(`ns A %[1]s
co NS ns
org NS ns.org
ns.org A %[1]s
parked NS ns
signed NS ns.signed
signed DS %[2]s
ns.signed A 192.0.2.1
shop.ent NS ns.example.net.
www A 192.0.2.80
$GENERATE 1-20 d$ NS ns.example.net.
$GENERATE 1-%[3]d new$ NS ns.example.net.
`, s.address.Addr(), dnstest.DS, serial)
}

func (s *hostingSite) write(origin, text string) string {
	return dnstest.Write(s.t, filepath.Join(filepath.Dir(s.zones[0].Path), origin+"zone"), dnstest.Text(dnstest.Zone(s.t, text)))
}

func newHostingSite(t *testing.T) *hostingSite {
	s := &hostingSite{t: t, address: lab.NewAddress(t), zones: []lab.ZoneFile{{Origin: "example.", Path: filepath.Join(t.TempDir(), "example.zone")}}}
	s.write("example.", s.tld(1))
	for _, origin := range []string{"co.example.", "org.example.", "other."} {
		text := dnstest.BriefHead(origin, "ns", 1) + fmt.Sprintf("ns A %s\nwww A 192.0.2.81\nshop NS ns.shop\nns.shop A 192.0.2.2\n", s.address.Addr())
		s.zones = append(s.zones, lab.ZoneFile{Origin: origin, Path: s.write(origin, text)})
	}
	return s
}

func seededQuestion(random *rand.Rand) *dns.Msg {
	pick := func(words string) string {
		list := strings.Split(words, " ")
		return list[random.IntN(len(list))]
	}
	name := pick(" www. missing. shop. www.shop.") + pick("example. co.example. org.example. other. parked.example. signed.example. ent.example. d1.example. new2.example. new3.example.")
	query := dnstest.Query(name, dns.StringToType[pick("A A AAAA NS SOA DS TXT")], random.IntN(2) == 0)
	query.RecursionDesired = false // as a resolver asks
	return query
}

// gist leaves out what a server may add as it likes, and the serial, which its packet cache may keep.
func gist(reply *dns.Msg) string {
	records := reply.Answer
	if len(records) == 0 {
		isOptional := func(r dns.RR) bool {
			return len(reply.Ns) == 0 || !dns.IsSubDomain(reply.Ns[0].Header().Name, r.Header().Name)
		} // RFC 9471 3
		records = slices.Concat(reply.Ns, slices.DeleteFunc(reply.Extra, isOptional))
	}
	var lines []string
	for _, record := range records {
		if soa, ok := record.(*dns.SOA); ok {
			soa.Serial = 0
			soa.Hdr.Ttl = 0 // BIND gives that when it denies an SOA
		}
		lines = append(lines, record.String())
	}
	slices.Sort(lines)
	return fmt.Sprintf("%s, AA %t\n%s", dns.RcodeToString[reply.Rcode], reply.Authoritative, strings.Join(lines, "\n"))
}

// askDirectly asks again if the connection breaks, as NSD's do when it reloads.
func (s *hostingSite) askDirectly(query *dns.Msg) (reply *dns.Msg) {
	dnstest.Eventually(s.t, lab.StartTimeout, "the server answers", func() bool {
		reply, _ = dnstest.Try("tcp", s.address, query, dnstest.Timeout)
		return reply != nil
	})
	return reply
}

// wantHarmless allows a new domain the moment that it takes to reach a copy or to end a cache, but no SERVFAIL.
func (s *hostingSite) wantHarmless(proxies map[string]*lab.Process, seed uint64) {
	random := rand.New(rand.NewPCG(seed, 28))
	for range 100 {
		query := seededQuestion(random)
		for name, proxy := range proxies {
			var got, want string
			for deadline := time.Now().Add(lab.StartTimeout); ; time.Sleep(100 * time.Millisecond) {
				want = gist(s.askDirectly(query))
				got = gist(dnstest.Send(s.t, "udp", proxy.Address, query))
				mayLag := strings.Contains(query.Question[0].Name, "new") && !strings.HasPrefix(got, "SERVFAIL")
				if got == want || !mayLag || time.Now().After(deadline) {
					break
				}
			}
			if got != want {
				s.t.Fatalf("%s, %v:\ngot %s\nwant %s", name, query.Question[0], got, want)
			}
		}
	}
}

func TestClientsGetWhatTheLegacyServerWouldGive(t *testing.T) {
	t.Parallel()
	for program, start := range lab.Untuned {
		t.Run(program, func(t *testing.T) {
			t.Parallel()
			lab.NeedIsolated(t, program)
			s := newHostingSite(t)
			server := start(t, s.address, s.zones...)
			secure := sign(t, "example.", s.tld(1)).secure
			servers := fmt.Sprintf("legacy.servers = [%q]\n", s.address)
			primaries := fmt.Sprintf("legacy.primaries = [%q]\n", s.address)
			proxies := map[string]*lab.Process{}
			for kind, view := range map[string]string{
				"servers": servers, "a mirror": primaries, "a mirror with servers": servers + primaries, "a file": fmt.Sprintf("legacy.file = %q\n", s.zones[0].Path),
			} {
				for _, mode := range []string{"legacy", "shadow"} {
					zone := fmt.Sprintf("mode = %q\nsecure.file = %q\n%s[forward]\nservers = [%q]\nzones = [\"other.\"]", mode, secure, view, s.address)
					proxies[kind+" in mode "+mode] = lab.Viewmerge(t, mirrorConfig(lab.NewAddress(t), "workers = 1\ncache.size_mb = 1", zone))
				}
			}
			for serial := 1; serial <= 3; serial++ {
				if serial > 1 {
					time.Sleep(time.Second) // servers go by a file's time
					s.write("example.", s.tld(serial))
					server.Reread()
				}
				s.wantHarmless(proxies, uint64(serial))
			}
			for name, proxy := range proxies {
				report := dnstest.Must(status.Fetch(t.Context(), adminOf(proxy.Address)))
				if z := report.Zones[0]; report.Servfails != nil || z.OpenDifferences() > 0 {
					t.Errorf("%s: want no SERVFAIL and no difference, got:\n%s", name, report.Text())
				}
			}
		})
	}
}
