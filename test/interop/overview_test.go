//go:build linux && integration

package interop

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

const (
	manyZones  = 30
	brokenZone = "zone23.example."
)

// eachZone writes 30 zones to a directory whose path is too long for a phone.
func eachZone(t *testing.T, table func(origin, source string) string) (config string) {
	t.Helper()
	dir := filepath.Join(t.TempDir(), strings.Repeat("registry", 8))
	lab.Run(t, "", "mkdir", dir)
	for n := 1; n <= manyZones; n++ {
		origin := fmt.Sprintf("zone%02d.example.", n)
		source := dnstest.Write(t, filepath.Join(dir, origin+"zone"), dnstest.BriefHead(origin, "ns.example.net.", 1)+"child NS ns.example.org.\n")
		viewmerge(t, dir, "keygen", "--zone", origin, "--keys", source+".keys")
		config += fmt.Sprintf("[[zone]]\nname = %q\n%s\n", origin, table(origin, source))
	}
	return config
}

func wantTroubleFirst(t *testing.T, process *lab.Process, notReady, picture string) {
	t.Helper()
	url := process.Logged("url")
	dnstest.Eventually(t, 20*time.Second, "only one zone is not ready", func() bool {
		return lab.Run(t, "", "curl", "--silent", "--write-out", "%{http_code}", url+"readyz") == "not ready: "+notReady+"\n503"
	})
	page := soundPage(t, url)
	var rows []string
	for _, match := range regexp.MustCompile(`<details data-zone="([^"]*)">`).FindAllStringSubmatch(page, -1) {
		rows = append(rows, match[1])
	}
	if len(rows) != manyZones || rows[0] != brokenZone || !slices.IsSorted(rows[1:]) || strings.Contains(page, `class="reasons"`) {
		t.Errorf("want %d folded rows with the broken zone first, not %v", manyZones, rows)
	}
	dnstest.WantText(t, page, "30 zones", "1 needs attention", "Not ready: "+notReady)
	dnstest.WantText(t, soundPage(t, url+"#"+brokenZone), `data-zone="`+brokenZone+`" open`, `<div class="details"><`)
	shoot(t, url, picture, "--window-size=1100,1500")
	wantToFitAPhone(t, url, "#"+brokenZone, picture+"-phone")
}

func TestThePageOfAProxyWithThirtyZones(t *testing.T) {
	t.Parallel()
	lab.NeedIsolated(t, "chromium", "curl")
	address := lab.NewAddress(t)
	zones := eachZone(t, func(origin, source string) string {
		viewmerge(t, "", "sign", source, "--keys", source+".keys", "--out", source+".signed")
		legacy := fmt.Sprintf("legacy.file = %q", source)
		if origin == brokenZone {
			legacy = fmt.Sprintf("legacy.servers = [%q]", lab.NewAddress(t))
		}
		return fmt.Sprintf("min_samples = 1\nsecure.file = %q\n%s", source+".signed", legacy)
	})
	proxy := lab.Viewmerge(t, fmt.Sprintf("listen = [%q]\nadmin.listen = %q\n%s", address, address.Addr(), zones))
	for n := 1; n <= manyZones; n++ {
		dnstest.Ask(t, address, fmt.Sprintf("child.zone%02d.example.", n), dns.TypeA, true)
	}
	dnstest.Eventually(t, 20*time.Second, "the sound zones are ready", func() bool {
		return strings.Count(viewmerge(t, proxy.Dir, "status", "--config", "config.toml"), ": READY") == manyZones-1
	})
	wantTroubleFirst(t, proxy, "the legacy view of "+brokenZone+" is down", "thirty")
}

func TestThePageOfAPublisherWithThirtyZones(t *testing.T) {
	t.Parallel()
	lab.NeedIsolated(t, "chromium", "curl")
	address, dir := lab.NewAddress(t), t.TempDir()
	zones := eachZone(t, func(origin, source string) string {
		if origin == brokenZone {
			dnstest.Write(t, source, "no zone\n")
		}
		return fmt.Sprintf("keys = %q\nsource.file = %q\nfiles.whole = %q", source+".keys", source, source+".whole")
	})
	dnstest.Write(t, filepath.Join(dir, "publish.toml"), fmt.Sprintf("listen = [%q]\nadmin.listen = %q\nstate_dir = \"state\"\n%s", address, address.Addr(), zones))
	wantTroubleFirst(t, lab.Publisher(t, dir), brokenZone+" has no version yet", "thirty-published")
}

// With -screenshots, this makes the README's picture.
func TestThePageOfAHealthyZone(t *testing.T) {
	t.Parallel()
	lab.NeedIsolated(t, "chromium", "knotd")
	const delegations, secureEvery = 48_613, 20
	var text strings.Builder
	text.WriteString(dnstest.WithSerial(dnstest.Registry, "2026010187"))
	for n := range delegations {
		fmt.Fprintf(&text, "d%d NS ns.example.net.\n", n)
		if n%secureEvery == 0 {
			fmt.Fprintf(&text, "d%d DS %s\n", n, dnstest.DS)
		}
	}
	s, address, parentAt := sign(t, "example.", text.String()), lab.NewAddress(t), lab.NewAddress(t)
	lab.Knot(t, parentAt, lab.ZoneFile{Origin: ".", Path: dnstest.File(t, dnstest.BriefHead(".", "root.", 1)+"root. A 192.0.2.1\nexample. NS ns.example.net.\n"+dnstest.Read(s.anchor))})
	views := lab.MirrorKeys(t, "secure", serve(t, lab.Knot, s.secure).Address) + lab.MirrorKeys(t, "legacy", serve(t, lab.Knot, s.source).Address)
	proxy := lab.Viewmerge(t, mirrorConfig(address, "", fmt.Sprintf("parent_servers = [%q]\n%s", parentAt, views)))

	seconds := 3
	if *screenshots != "" {
		seconds = 60
	}
	const perSecond = 1000
	random, stop := rand.New(rand.NewPCG(1, 9)), make(chan struct{})
	wait := dnstest.Load{
		Server: address, Count: 65_000, PerSecond: perSecond, Sockets: 4, Stop: stop,
		Query: func(int) *dns.Msg {
			return dnstest.Query(fmt.Sprintf("www.d%d.example.", random.IntN(delegations*115/100)), dns.TypeA, true)
		},
		Check: func(_ int, reply *dns.Msg) bool { return dnstest.Has(reply.Ns, dns.TypeRRSIG) },
	}.Start()
	time.Sleep(time.Duration(seconds) * time.Second)
	shoot(t, proxy.Logged("url"), "healthy", "--window-size=1100,942")
	dnstest.WantText(t, soundPage(t, proxy.Logged("url")), "1 zone", "Nothing needs attention", ">complete<", `data-zone="example." open`, "delegations: 48,618")
	close(stop)
	dnstest.Check(t, wait())
}
