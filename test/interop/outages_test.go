//go:build linux && integration

package interop

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/internal/operate/config"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/resolve/probe"
	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

func TestNSDsDefaultRateLimitCostsNoAnswer(t *testing.T) {
	lab.NeedIsolated(t, "nsd")
	t.Parallel()
	s := sign(t, "example.", dnstest.Registry)
	secure, legacy := serve(t, lab.NSD, s.secure), serve(t, lab.RateLimitingNSD, s.source)
	proxy := lab.Viewmerge(t, lab.Config(lab.NewAddress(t), "", "subset = true", lab.Pool(secure), lab.Pool(legacy)))
	load := dnstest.RegistryLoad(proxy.Address, 2400, 600)
	load.Query = func(n int) *dns.Msg { return dnstest.Query(fmt.Sprint("absent", n, ".example."), dns.TypeA, true) }
	load.Check = func(_ int, reply *dns.Msg) bool { return reply.Rcode == dns.RcodeNameError }
	dnstest.Check(t, load.Start()())
	proxy.AwaitLog("response rate limit", 1)
}

func TestTheProxyFollowsAChangeOfTheHostsAddress(t *testing.T) {
	lab.NeedIsolated(t, "nsd")
	t.Parallel()
	ip := func(line string) { lab.Run(t, "", strings.Fields("ip "+line)...) }
	server := netip.MustParseAddrPort("203.0.113.53:53")
	reachFrom := func(source string) {
		ip("address add " + source + "/32 dev lo")
		ip(fmt.Sprintf("route replace local %s dev lo src %s table local", server.Addr(), source))
	}
	reachFrom("203.0.113.1")
	legacy := lab.NSD(t, server, lab.ZoneFile{Origin: "example.", Path: dnstest.File(t, dnstest.Registry)})
	proxy := lab.Viewmerge(t, lab.Config(lab.NewAddress(t), "workers = 1\ncache.size_mb = 0", `mode = "legacy"`, nil, lab.Pool(legacy)))
	answers := func() bool {
		return dnstest.IsReferral(dnstest.Ask(t, proxy.Address, "unsigned.example.", dns.TypeA, false))
	}
	if !answers() {
		t.Fatal("no referral")
	}
	reachFrom("203.0.113.2")
	ip("address delete 203.0.113.1/32 dev lo")
	dnstest.Eventually(t, dnstest.Timeout, "answers from the new address", answers)
}

// An alert in merge mode must mean a stall, not that two programs word a reply differently.
func TestSoundViewsOnRealServersShowNoDifference(t *testing.T) {
	t.Parallel()
	for program, start := range lab.NameServers {
		t.Run(program, func(t *testing.T) {
			lab.NeedIsolated(t, program)
			t.Parallel()
			s, address := sign(t, "example.", shapes), lab.NewAddress(t)
			legacy := serve(t, start, dnstest.File(t, dnstest.Text(dnstest.Zone(t, shapes))))
			lab.Viewmerge(t, fmt.Sprintf(`listen = ["%s"]
admin.listen = "%[1]s"
zone = [{name = "example", samples_per_second = 1000, difference_grace = "0s", secure.file = %q, legacy.servers = [%q]}]`, address.Addr(), s.secure, legacy.Address))
			zoneStatus := func() status.Zone {
				return dnstest.Must(status.Fetch(t.Context(), netip.AddrPortFrom(address.Addr(), config.AdminPort))).Zones[0]
			}
			for _, question := range probe.Sample(dnstest.Zone(t, shapes), 100, 1) {
				before := zoneStatus().Samples.Compared
				dnstest.Eventually(t, dnstest.Timeout, "a sample", func() bool {
					dnstest.Ask(t, address, question.Name.String(), question.Type, true)
					return zoneStatus().Samples.Compared > before
				})
			}
			for _, e := range zoneStatus().Examples {
				t.Errorf("%s %s: %s\n%s\n%s", e.Name, e.Type, e.Detail, strings.Join(e.Legacy, "\n"), strings.Join(e.Merged, "\n"))
			}
		})
	}
}

func TestAMalformedDSThatNSDTransfersIsLeftOut(t *testing.T) {
	lab.NeedIsolated(t, "nsd", "dnssec-verify")
	t.Parallel()
	s := sign(t, "example.", dnstest.Registry)
	legacy := serve(t, lab.NSD, dnstest.File(t, dnstest.Registry+"unsigned DS "+dnstest.DS+"\nhosted DS 1 13 2 "+strings.Repeat("ab", 20)+"\n"))
	output := viewmerge(t, s.dir, "sign", fmt.Sprintf("axfr://%s/example.", legacy.Address), "--tsig", lab.KeyFile(t), "--keys", "keys", "--out", s.secure)
	dnstest.WantText(t, output, "2 secure", "left out the malformed record hosted.example. DS")
	lab.Run(t, "", "dnssec-verify", "-o", "example.", s.secure)
}

func TestAddressesMayComeAfterTheStart(t *testing.T) {
	lab.NeedIsolated(t)
	const late, source = "203.0.113.53", "203.0.113.54"
	legacy, adminAt := dnstest.NewServer(t, dnstest.Zone(t, dnstest.Registry)), lab.NewAddress(t)
	proxy := lab.Viewmerge(t, fmt.Sprintf("listen = [%q]\nadmin.listen = %q\n[[zone]]\nname = \"example.\"\nmode = \"legacy\"\nlegacy.servers = [%q]\nlegacy.source = %q",
		late, adminAt.Addr(), legacy.Address, source))
	statusText := func() string { return viewmerge(t, "", "status", "--admin", adminAt.Addr().String()) }
	for _, addr := range []string{late, source} {
		dnstest.WantText(t, proxy.Log(), "absent="+addr)
		dnstest.WantText(t, statusText(), "lacks the address "+addr)
		lab.Run(t, "", "ip", "address", "add", addr+"/32", "dev", "lo")
		defer lab.Run(t, "", "ip", "address", "delete", addr+"/32", "dev", "lo")
	}
	proxy.AwaitZone(proxy.Address, "example.")
	dnstest.WantRcode(t, dnstest.Send(t, "tcp", proxy.Address, dnstest.Query("missing.example.", dns.TypeA, false)), dns.RcodeNameError)
	if text := statusText(); strings.Contains(text, "lacks the address") {
		t.Errorf("want no absent address, got:\n%s", text)
	}
}
