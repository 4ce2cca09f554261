//go:build linux

package interop

import (
	"flag"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

var screenshots = flag.String("screenshots", "", "write pictures of the status page to this directory")

func chromium(t *testing.T, url string, args ...string) string {
	t.Helper()
	// The namespace has made us root, and Chromium's sandbox refuses root.
	return lab.Run(t, "", append([]string{
		"chromium", "--headless", "--no-sandbox", "--disable-gpu", "--no-first-run", "--disable-background-networking", "--hide-scrollbars",
		"--disable-component-update", "--enable-logging=stderr", "--user-data-dir=" + t.TempDir(), "--virtual-time-budget=1500", url,
	}, args...)...)
}

func TestStatusPage(t *testing.T) {
	lab.NeedIsolated(t, "chromium", "knotd")
	s := sign(t, "example.", dnstest.Registry)
	const markup = "<img/src=x/onerror=alert>"
	changed := dnstest.WithSerial(dnstest.Registry, "2") + "signed NS ns2.example.net.\n" + markup + ` TXT "<script>"`
	legacy := dnstest.File(t, dnstest.Text(dnstest.Zone(t, changed)))
	address := lab.NewAddress(t)
	proxy := lab.Viewmerge(t, lab.Config(address, fmt.Sprintf("admin.listen = %q", address.Addr()), "subset = true\nmode = \"canary\"\ncanary_percent = 5\ncanary_networks = [\"127.0.0.0/8\"]",
		lab.Pool(serve(t, lab.Knot, s.secure)), lab.Pool(serve(t, lab.Knot, legacy), serve(t, lab.Knot, legacy))))
	url := proxy.Logged("url")
	shoot := func(name string, args ...string) {
		if *screenshots != "" {
			chromium(t, url, append(args, "--screenshot="+filepath.Join(*screenshots, name+".png"))...)
		}
	}
	dnstest.WantText(t, chromium(t, url, "--dump-dom"), "not yet", "No queries in the last minutes", "Nothing has been sampled yet")
	shoot("empty", "--window-size=1100,1000")

	dnstest.Ask(t, address, markup+".example.", dns.TypeTXT, true)
	stop := make(chan struct{})
	load := dnstest.RegistryLoad(address, 60_000, 1000)
	load.Stop = stop
	wait := load.Start()
	time.Sleep(3 * time.Second)
	if *screenshots != "" {
		time.Sleep(30 * time.Second)
	}
	page := chromium(t, url, "--dump-dom")
	dnstest.WantText(t, page, "blocked", "canary 5%", "<polygon", "<polyline", "Merged reply", "<mark>signed.example. 3600 NS ns2.example.net.", "&lt;img/src=x", "&lt;script&gt;")
	if strings.Contains(page, `src="x`) || strings.Contains(page, "CONSOLE") || strings.Contains(page, "NaN") {
		t.Errorf("a name became markup, or the page has errors:\n%s", page)
	}
	shoot("light", "--window-size=1100,1220")
	shoot("dark", "--window-size=1100,1220", "--blink-settings=preferredColorScheme=0")
	shoot("phone", "--window-size=390,2100")
	close(stop)
	dnstest.Check(t, wait())
}
