package proxy

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/test/dnstest"
)

const adminOn = "[admin]\nlisten = \"127.0.0.1:0\"\n"

// request returns the whole response as text.
func (r *rig) request(method, path string) string {
	r.t.Helper()
	request := dnstest.Must(http.NewRequestWithContext(r.t.Context(), method, "http://"+r.front.Admin.Addr().String()+path, nil))
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	dnstest.Check(r.t, err)
	defer response.Body.Close()
	return response.Status + "\n" + response.Header.Get("Content-Security-Policy") + "\n" + string(dnstest.Must(io.ReadAll(response.Body)))
}

func TestFailedReloadKeepsEverything(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{})
	r.wantReferral("unsigned.example.")
	r.forgetTrips()
	conn := r.dial()
	for want, s := range map[string]setup{
		"unknown key":            {zone: "typo = 1"},
		"a reload cannot change": {listen: `"127.0.0.1:1"`},
		"no SOA":                 {view: `timeout = "1s"`, after: fmt.Sprintf("[[zone]]\nname = \"b\"\nmode = \"legacy\"\nlegacy.file = %q", dnstest.File(t, ""))},
	} {
		dnstest.WantError(t, r.reloadWith(s), want)
		dnstest.WantText(t, r.report().Reloads.LastError, want)
	}
	dnstest.Check(t, r.reloadWith(setup{}))
	dnstest.Check(t, conn.WriteMsg(dnstest.Query("unsigned.example.", dns.TypeA, true)))
	if reply := dnstest.Must(conn.ReadMsg()); !dnstest.IsReferral(reply) || r.report().Reloads.Failed != 3 {
		t.Errorf("want 3 failed reloads and a referral, got %d and:\n%v", r.report().Reloads.Failed, reply)
	}
	r.wantTrips(0, 0)
}

// It is not parallel, because it counts the descriptors of the whole process.
func TestReloadsLoseNoQueryAndLeakNoDescriptor(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("needs /proc")
	}
	descriptors := func() int { return len(dnstest.Must(os.ReadDir("/proc/self/fd"))) }
	secure, legacy := dnstest.Views(t, dnstest.Registry, dnstest.OptOut)
	a, b := servers(dnstest.NewServer(t, secure)), servers(dnstest.NewServer(t, legacy))
	before := descriptors()
	r := startRig(t, a, b, setup{top: adminOn})
	wait := dnstest.RegistryLoad(r.address, 1000, 1000).Start()
	for n := range 20 {
		dnstest.Check(t, r.reloadWith(setup{top: adminOn, view: fmt.Sprintf(`timeout = "%dms"`, 3000+n), noCache: n%2 == 0}))
		time.Sleep(30 * time.Millisecond)
	}
	dnstest.Check(t, wait())
	dnstest.Eventually(t, dnstest.Timeout, "old sockets are closed", func() bool { return descriptors() <= before+20 })
	dnstest.Check(t, r.Shutdown(t.Context()))
	dnstest.Eventually(t, dnstest.Timeout, "all sockets are closed", func() bool { return descriptors() <= before })
}

func TestShutdownDrainsAndFinishesWhatIsInFlight(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{top: "drain_delay = \"1s\"\n" + adminOn, view: `timeout = "10s"`})
	r.legacy[0].BehaveButForChecks(func(x *dnstest.Exchange) {
		for !r.workers[0].Deaf() {
			time.Sleep(10 * time.Millisecond)
		}
		x.Send(x.Reply)
	})
	replies := make(chan *dns.Msg)
	for _, network := range []string{"udp", "tcp"} {
		go func() {
			reply, _ := dnstest.Try(network, r.address, dnstest.Query("unsigned.example.", dns.TypeA, true), dnstest.Timeout)
			replies <- reply
		}()
	}
	dnstest.Eventually(t, dnstest.Timeout, "both are in flight", func() bool { return r.report().InFlight == 2 })
	go func() { _ = r.Shutdown(context.Background()) }() // the rig's own Shutdown waits for it
	dnstest.Eventually(t, dnstest.Timeout, "not ready", func() bool {
		return strings.HasPrefix(r.request(http.MethodGet, "/readyz"), "503")
	})
	dnstest.WantText(t, r.request(http.MethodGet, "/readyz"), "not ready: shutting down")
	r.wantReferral("signed.example.")
	for range 2 {
		if reply := <-replies; reply == nil || !dnstest.IsReferral(reply) {
			t.Errorf("lost: %v", reply)
		}
	}
}

func TestAPanicCostsOneQuery(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{})
	sound := r.settings.Load()
	broken := *sound
	broken.secrets = nil // making a cookie now indexes out of range
	r.settings.Store(&broken)
	for _, network := range []string{"udp", "tcp"} {
		query := dnstest.WithCookie(dnstest.Query("unsigned.example.", dns.TypeA, true), "0102030405060708")
		wantExtendedError(t, dnstest.Send(t, network, r.address, query), dns.RcodeServerFailure)
		r.wantReferral("unsigned.example.")
	}
	r.wantDrops("panic")
}

func TestASecondInstanceCannotShareTheAddress(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{})
	_, err := Start(dnstest.File(t, r.config(setup{listen: fmt.Sprintf("%q", r.address)})), Options{})
	dnstest.WantError(t, err, "listen", "name a free port")
}

func TestAdminRoutes(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry+"stray TXT a", setup{top: adminOn})
	r.legacy[0].Load(dnstest.Zone(t, dnstest.Registry+"odd\\010 TXT a"))
	r.wantReferral("private.unsigned.example.")
	r.ask(`odd\010.example.`, dns.TypeTXT)
	for path, want := range map[string]string{"/": "<title>", "/healthz": "ok", "/readyz": "ready", "/api/status": `"verdict":"not yet"`, "/metrics": "viewmerge_"} {
		dnstest.WantText(t, r.request(http.MethodGet, path), "200 OK", "default-src 'none'", want)
		dnstest.WantText(t, r.request(http.MethodPost, path), "405 Method Not Allowed")
	}
	metrics := r.request(http.MethodGet, "/metrics")
	dnstest.WantText(t, metrics,
		`viewmerge_queries_total{outcome="referral",rcode="NOERROR",transport="udp",zone="example."} 1`,
		`viewmerge_conflicts_total{kind="legacy_data",zone="example."} 1`,
		fmt.Sprintf(`viewmerge_backend_up{backend="%s",view="legacy",zone="example."} 1`, r.legacy[0].Address))
	dnstest.WantText(t, r.logs.String(), `name=odd\010.example.`)
	if strings.Contains(metrics, "private") {
		t.Error("a label comes from a query")
	}
	manual := dnstest.Read("../docs/monitoring.md")
	for line := range strings.Lines(metrics) {
		if name, ok := strings.CutPrefix(line, "# TYPE viewmerge_"); ok {
			dnstest.WantText(t, manual, "`"+strings.Fields(name)[0]+"`")
		}
	}
	for reason := range r.report().Drops {
		dnstest.WantText(t, manual, "`"+reason+"`")
	}
}
