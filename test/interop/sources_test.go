//go:build linux && integration

package interop

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

func TestAMirrorOfAPrimaryThatRefusesQueries(t *testing.T) {
	t.Parallel()
	lab.NeedIsolated(t, "named")
	address := lab.NewAddress(t)
	// The test's own questions have no key.
	primary := lab.BINDPrimary(t, lab.NewAddress(t), dnstest.File(t, dnstest.Registry), address, `allow-update { any; }; allow-query { !key "{key}"; any; };`, "")
	lab.Viewmerge(t, mirrorConfig(address, "", "mode = \"legacy\"\n"+lab.MirrorKeys(t, "legacy", primary.Address)))
	awaitSerials(t, address, 1)
	dnstest.Check(t, dnstest.Update(primary.Address, []string{"new.example. 60 NS ns.example.net."}, nil))
	if last := awaitSerials(t, address, 2)[0].LastTransfer; last.Kind != "IXFR" {
		t.Errorf("got an %s, want an IXFR", last.Kind)
	}
	dnstest.WantText(t, primary.Log(), "denied")
}

func TestStockSecondariesFollowASourceThatTheyWouldRefuse(t *testing.T) {
	t.Parallel()
	lab.NeedIsolated(t, "nsd", "knotd", "named")
	flawed := dnstest.WithSerial(dnstest.Registry, "2") + `
short TYPE44 \# 10 04020123456789abcdef
alias DNAME example.net.
hidden.alias A 192.0.2.1
hosted DNAME example.net.
*.hosted NS ns.example.net.
$GENERATE 1-150 wide NS ns$.example.net.
$GENERATE 1-150 many TXT "$"
last NS ns.example.net.
`
	for n := range 60 {
		flawed += fmt.Sprintf("@ TYPE%d \\# 1 00\n", 1000+n)
	}
	for n := range 10 {
		flawed += fmt.Sprintf("huge TYPE1000 \\# 7000 %s\n", strings.Repeat(fmt.Sprintf("%02x", n), 7000))
	}
	source := dnstest.AsPrimary(dnstest.NewServerAt(t, lab.NewAddress(t)), dnstest.Zone(t, dnstest.Registry))
	source.PerMessage = 1
	address, zone := lab.NewAddress(t), fmt.Sprintf("source.primaries = [%q]\n", source.Address)
	secondaries := map[string]netip.AddrPort{}
	for program := range lab.Secondaries {
		secondaries[program] = lab.NewAddress(t)
		zone += secondaryEntry(t, "whole", secondaries[program])
	}
	publisher := lab.Publisher(t, publisherSite(t, address, "", zone))
	publisher.AwaitLog("msg=published", 1)
	for program, start := range lab.Secondaries {
		start(t, secondaries[program], address)
	}
	source.Publish(dnstest.Zone(t, flawed))
	for program, secondary := range secondaries {
		dnstest.Eventually(t, 4*dnstest.Timeout, program+" has the new version", func() bool {
			return dnstest.IsReferral(dnstest.Ask(t, secondary, "last.example.", dns.TypeA, false))
		})
	}
	for _, name := range []string{"short.example. SSHFP", "hidden.alias.example. A", "hosted.example. DNAME", "*.hosted.example. NS", "wide.example. NS", "many.example. TXT", "huge.example. TYPE1000", "example. TYPE1043"} {
		dnstest.WantText(t, publisher.Log(), "left out "+name)
	}
}
