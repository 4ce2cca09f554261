//go:build linux && integration

package interop

import (
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

// verdictOf takes a question like "example. SOA".
func verdictOf(t *testing.T, server *lab.Process, question string) (string, *dns.Msg) {
	t.Helper()
	name, qtype, _ := strings.Cut(question, " ")
	reply := dnstest.Ask(t, server.Address, name, dns.StringToType[qtype], true)
	if reply.AuthenticatedData {
		return dnstest.Rcode(reply) + " ad", reply
	}
	return dnstest.Rcode(reply), reply
}

func wantVerdict(t *testing.T, server *lab.Process, question, want string) {
	t.Helper()
	if got, reply := verdictOf(t, server, question); got != want {
		t.Errorf("%s gets %s from %s, want %s:\n%s", question, got, server.Address, want, reply)
	}
}

func (p *privateTree) questions() []string {
	questions := []string{
		". SOA", ". DS", "nothing. A", "example. DS", "nothing.example. A", "empty.example. A", "hidden.example. A",
		"host.hostile. A", "swapped.hostile. A",
	}
	for _, child := range slices.Sorted(maps.Keys(p.verdicts)) {
		for _, form := range []string{
			"www.%s A", "nothing.%s A", "%s DS", "%s DNSKEY", "%s TXT", "%s MX", "www.%s AAAA", "www.%s DS", "deep.%s A", "host.deep.%s A",
			"a.b.wild.%s A", "a.wild.%s MX", "x.any.%s A", "local.%s A", "local.%s CNAME", "dangling.%s A",
			"to-unsigned.%s A", "to-bogus.%s A", "www.moved.%s A", "nothing.moved.%s A",
		} {
			questions = append(questions, fmt.Sprintf(form, child))
		}
	}
	return questions
}

func TestResolveAgreesWithUnbound(t *testing.T) {
	lab.NeedIsolated(t, "unbound", "nsd", "knotd", "dnssec-signzone")
	t.Parallel()
	p := newPrivateTree(t)
	oracle := lab.Unbound(t, p.root, p.anchor)
	ours := lab.Resolve(t, lab.Unbound(t, p.root, p.anchor).Address, p.anchor, nil)
	for child, verdicts := range p.verdicts {
		for _, server := range []*lab.Process{oracle, ours} {
			wantVerdict(t, server, "www."+child+" A", verdicts[0])
			wantVerdict(t, server, "nothing."+child+" A", verdicts[1])
		}
	}
	tally := map[string]int{}
	for _, question := range p.questions() {
		want, _ := verdictOf(t, oracle, question)
		got, reply := verdictOf(t, ours, question)
		ede := dnstest.Option[*dns.EDNS0_EDE](reply)
		if got != want || got == bogus && (ede == nil || ede.ExtraText == "") {
			t.Errorf("%s gets %s (%v), and from Unbound %s", question, got, ede, want)
		}
		tally[want]++
	}
	t.Log(len(p.verdicts), "children:", tally)
}

func TestResolveValidatesAnOptInTLDThatItsUpstreamsCannot(t *testing.T) {
	lab.NeedIsolated(t, "unbound", "named", "nsd", "dnssec-signzone", "chromium")
	t.Parallel()
	children, front := lab.NewAddress(t), lab.NewAddress(t)
	child, ds := signWithBIND(t, "signed.example.", childText("signed.example.", children), "ED25519", "SHA-256")
	lab.NSD(t, children,
		lab.ZoneFile{Origin: "signed.example.", Path: dnstest.File(t, dnstest.Text(child))},
		lab.ZoneFile{Origin: "unsigned.example.", Path: dnstest.File(t, childText("unsigned.example.", children))})
	registry := headOf("example.", front) + delegation("signed.example.", children) + ds + delegation("unsigned.example.", children)
	s := sign(t, "example.", registry, "--style", "opt-in")
	lab.Viewmerge(t, fmt.Sprintf("listen = [%q]\n[[zone]]\nname = \"example\"\nsecure.file = %q\nlegacy.file = %q", front, s.secure, s.source))
	root, anchor := startRoot(t, delegation("example.", front)+dnstest.Read(s.anchor))

	var ours *lab.Process
	for _, upstream := range []*lab.Process{lab.Unbound(t, root, anchor), lab.BINDResolver(t, root, anchor)} {
		ours = lab.Resolve(t, upstream.Address, anchor, []string{"--admin", upstream.Address.Addr().String(), "--insecure", "corp.example=2100-01-01"})
		wantVerdict(t, upstream, "www.signed.example. A", insecureData)
		// This referral is what Unbound makes its NXDOMAIN for the DS from.
		wantVerdict(t, upstream, "unsigned.example. TXT", insecureData)
		for _, c := range [][2]string{
			{"unsigned.example. DS", insecureData}, {"www.unsigned.example. A", insecureData}, {"nothing.example. A", insecureDenial},
			{"nothing.example. DS", insecureDenial}, {"www.signed.example. A", secureData}, {"nothing.signed.example. A", secureDenial},
		} {
			wantVerdict(t, ours, c[0], c[1])
		}
	}
	page := soundPage(t, ours.Logged("url"))
	dnstest.WantText(t, page, "<h2>Resolver</h2>", ">up<", ">trusted<", "corp.example.", "until 2100-01-01")
	if *screenshots != "" {
		load := dnstest.RegistryLoad(ours.Address, 2000, 200)
		load.Check = func(int, *dns.Msg) bool { return true }
		dnstest.Check(t, load.Start()())
		chromium(t, ours.Logged("url"), "--window-size=1100,800", "--screenshot="+filepath.Join(*screenshots, "resolver.png"))
	}
}

// It is not parallel, since the kernel could pick its addresses as other tests' sources.
func TestResolveServesOnlyLoopbackAndTheListedNetworks(t *testing.T) {
	lab.NeedIsolated(t)
	upstream := dnstest.NewResolver(t, dnstest.NewTree(t, dnstest.OptIn).Zones()...)
	closed := lab.Resolve(t, upstream.Address, dnstest.RootAnchor(t), nil)
	open := lab.Resolve(t, upstream.Address, dnstest.RootAnchor(t), []string{"--allow", "203.0.113.200/31"})
	for source, isListed := range map[string]bool{"203.0.113.201": true, "203.0.113.202": false} {
		lab.Run(t, "", "ip", "address", "add", source+"/32", "dev", "lo")
		from := netip.AddrPortFrom(netip.MustParseAddr(source), 0)
		for network, local := range map[string]net.Addr{"udp": net.UDPAddrFromAddrPort(from), "tcp": net.TCPAddrFromAddrPort(from)} {
			client := dns.Client{Net: network, Timeout: dnstest.Timeout, Dialer: &net.Dialer{LocalAddr: local}}
			for server, serves := range map[*lab.Process]bool{closed: false, open: isListed} {
				// The root's SOA is in the cache.
				reply, _, err := client.Exchange(dnstest.Query(".", dns.TypeSOA, false), server.Address.String())
				dnstest.Check(t, err)
				if serves != (len(reply.Answer) > 0) || serves == (reply.Rcode == dns.RcodeRefused) {
					t.Errorf("%s over %s gets\n%s", source, network, reply)
				}
			}
		}
		lab.Run(t, "", "ip", "address", "delete", source+"/32", "dev", "lo")
	}
}

func TestResolveTakesSignals(t *testing.T) {
	lab.NeedIsolated(t)
	t.Parallel()
	upstream := dnstest.NewResolver(t, dnstest.NewTree(t, dnstest.OptIn).Zones()...)
	ours := lab.Resolve(t, upstream.Address, dnstest.RootAnchor(t), []string{"--log-format", "json"})
	ours.Signal(syscall.SIGHUP)
	ours.AwaitLog(`"msg":"the anchors are unchanged"`, 1)
	wantVerdict(t, ours, "www.signed.example. A", secureData)
	ours.Signal(syscall.SIGTERM)
	if code := ours.Wait(); code != 0 {
		t.Errorf("it exits with %d", code)
	}
}

func TestTheManualsDemonstrationOfLookup(t *testing.T) {
	lab.NeedIsolated(t)
	t.Setenv("PATH", filepath.Dir(lab.Binary())+":"+os.Getenv("PATH"))
	blocks := regexp.MustCompile("(?ms)^```(?:sh)?\n(.*?)^```").FindAllStringSubmatch(dnstest.Read("../../docs/resolving.md"), -1)
	prepare, serve, look, shown := blocks[0][1], blocks[1][1], blocks[2][1], blocks[3][1]
	dir := t.TempDir()
	lab.Run(t, dir, "sh", "-ec", prepare)
	lab.Start(t, dir, "sh", "-c", serve).AwaitLog("msg=ready", 1)
	tagsAndTimes := regexp.MustCompile(`key \d+|\d{14} \d{14} \d+`)
	lines := func(text string) []string {
		return slices.Sorted(strings.Lines(tagsAndTimes.ReplaceAllString(text, "_"))) // keys come in any order
	}
	if output := lab.Run(t, dir, "sh", "-c", look); !slices.Equal(lines(output), lines(shown)) {
		t.Errorf("lookup prints\n%s", output)
	}
	insecure := lab.Run(t, dir, "sh", "-c", strings.Replace(look, "www.signed.example. A", "unsigned.example. DS", 1))
	dnstest.WantText(t, insecure, "insecure: NODATA in an Opt-In span", "signed.example. NSEC example.")
}
