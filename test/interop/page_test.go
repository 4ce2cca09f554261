//go:build linux && integration

package interop

import (
	"flag"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/netip"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/operate/status"
	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

var screenshots = flag.String("screenshots", "", "write pictures of the status page to this directory")

// browsersOwnMessage comes from one of Chromium's built-in pages, as on a busy host.
var browsersOwnMessage = regexp.MustCompile(`(?m)^.*CONSOLE.*chrome://.*$`)

// chromium tries again if its budget of time has ended before the page got its first report, as on a busy host.
func chromium(t *testing.T, url string, args ...string) (output string) {
	t.Helper()
	dnstest.Eventually(t, 3*lab.StartTimeout, "the page has loaded", func() bool {
		output = browsersOwnMessage.ReplaceAllString(runChromium(t, url, args), "")
		return !strings.Contains(output, "Loading…") || strings.Contains(output, "CONSOLE")
	})
	return output
}

func runChromium(t *testing.T, url string, args []string) string {
	t.Helper()
	// The namespace has made us root, and Chromium's sandbox refuses root.
	return lab.Run(t, "", append([]string{
		"chromium", "--headless", "--no-sandbox", "--disable-gpu", "--no-first-run", "--disable-background-networking", "--hide-scrollbars",
		"--disable-component-update", "--enable-logging=stderr", "--user-data-dir=" + t.TempDir(), "--virtual-time-budget=1500", url,
	}, args...)...)
}

func shoot(t *testing.T, url, name string, args ...string) {
	t.Helper()
	if *screenshots != "" {
		chromium(t, url, append(args, "--screenshot="+filepath.Join(*screenshots, name+".png"))...)
	}
}

// soundPage returns the page as its scripts leave it.
func soundPage(t *testing.T, url string) string {
	t.Helper()
	page := chromium(t, url, "--dump-dom")
	if strings.Contains(page, "CONSOLE") || strings.Contains(page, "NaN") || strings.Contains(page, "undefined") {
		t.Errorf("the page has errors:\n%s", page)
	}
	return page
}

// phoneFrame is as wide as a phone, which Chromium's window cannot be. Its title says how wide the content is.
const phoneFrame = `<body style="margin: 0"><iframe src="/%s" width="375" height="2400" style="border: 0"></iframe>
<script>setTimeout(() => { document.title = "width " + frames[0].document.documentElement.scrollWidth }, 1000)</script>`

func wantToFitAPhone(t *testing.T, pageURL, fragment, picture string) {
	t.Helper()
	relay := httputil.NewSingleHostReverseProxy(dnstest.Must(url.Parse(pageURL)))
	relay.ModifyResponse = func(response *http.Response) error {
		response.Header.Del("Content-Security-Policy") // it forbids frames
		return nil
	}
	mux := http.NewServeMux()
	mux.Handle("/", relay)
	mux.HandleFunc("/phone", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintf(w, phoneFrame, fragment) })
	server := httptest.NewServer(mux)
	defer server.Close()
	dnstest.WantText(t, chromium(t, server.URL+"/phone", "--dump-dom"), "<title>width 375</title>")
	shoot(t, server.URL+"/phone", picture, "--window-size=500,2400")
}

func TestThePageShowsMirrors(t *testing.T) {
	t.Parallel()
	lab.NeedIsolated(t, "chromium", "knotd")
	s, address := sign(t, "example.", dnstest.Registry), lab.NewAddress(t)
	path := dnstest.File(t, dnstest.Text(dnstest.Zone(t, dnstest.Registry+"$GENERATE 1-50 d$ NS ns.example.net.\n")))
	secure, legacy := serve(t, lab.Knot, s.secure), serve(t, lab.Knot, path)
	proxy := lab.Viewmerge(t, mirrorConfig(address, "", lab.MirrorKeys(t, "secure", secure.Address)+lab.MirrorKeys(t, "legacy", legacy.Address)))
	dnstest.Write(t, path, dnstest.WithSerial(dnstest.Registry, "2"))
	legacy.Signal(syscall.SIGHUP)
	proxy.AwaitLog("a new version is held", 1)

	page := soundPage(t, proxy.Logged("url"))
	dnstest.WantText(t, page, "Mirror of the secure view", ">current<", ">held<", "has lost 50 of 55 delegations", "Last transfer: IXFR of serial 2")
	labels := `{view="legacy",zone="example."}`
	dnstest.WantText(t, metricsOf(t, address), "viewmerge_mirror_held"+labels+" 1", "viewmerge_mirror_delegations"+labels+" 55", `state="held"`)
	shoot(t, proxy.Logged("url"), "mirrors", "--window-size=1100,900")
}

func TestStatusPage(t *testing.T) {
	t.Parallel()
	lab.NeedIsolated(t, "chromium", "knotd")
	s := sign(t, "example.", dnstest.Registry)
	const markup = "<img/src=x/onerror=alert>"
	changed := dnstest.WithSerial(dnstest.Registry, "2") + "signed NS ns2.example.net.\n" + markup + ` TXT "<script>"`
	legacy := dnstest.File(t, dnstest.Text(dnstest.Zone(t, changed)))
	address := lab.NewAddress(t)
	proxy := lab.Viewmerge(t, lab.Config(address, fmt.Sprintf("admin.listen = %q", address.Addr()), "subset = true\nmode = \"canary\"\ncanary_percent = 5\ncanary_networks = [\"127.0.0.0/8\"]",
		lab.Pool(serve(t, lab.Knot, s.secure)), lab.Pool(serve(t, lab.Knot, legacy), serve(t, lab.Knot, legacy))))
	url := proxy.Logged("url")
	dnstest.WantText(t, chromium(t, url, "--dump-dom"), "not yet", "No queries in the last minutes", "Nothing has been sampled yet")
	shoot(t, url, "empty", "--window-size=1100,1000")

	dnstest.Ask(t, address, markup+".example.", dns.TypeTXT, true)
	stop := make(chan struct{})
	load := dnstest.RegistryLoad(address, 60_000, 1000)
	load.Stop = stop
	wait := load.Start()
	dnstest.Eventually(t, lab.StartTimeout, "a difference, and traffic to draw", func() bool {
		report := dnstest.Must(status.Fetch(t.Context(), netip.MustParseAddrPort(strings.Trim(strings.TrimPrefix(url, "http:"), "/"))))
		withTraffic := slices.DeleteFunc(report.History, func(p status.Point) bool { return len(p.Outcomes) == 0 })
		return len(withTraffic) >= 3 && report.Zones[0].Verdict == status.Blocked && len(report.Zones[0].Examples) >= 2
	})
	if *screenshots != "" {
		time.Sleep(30 * time.Second)
	}
	page := soundPage(t, url)
	dnstest.WantText(t, page, "blocked", "canary 5%", "<polygon", "<polyline", "Merged reply", "<mark>signed.example. 3600 NS ns2.example.net.", "&lt;img/src=x", "&lt;script&gt;")
	if strings.Contains(page, `src="x`) {
		t.Errorf("a name became markup:\n%s", page)
	}
	shoot(t, url, "light", "--window-size=1100,1220")
	shoot(t, url, "dark", "--window-size=1100,1220", "--blink-settings=preferredColorScheme=0")
	wantToFitAPhone(t, url, "", "phone")
	close(stop)
	dnstest.Check(t, wait())
}
