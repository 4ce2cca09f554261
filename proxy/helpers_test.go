package proxy

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"
	"go.uber.org/goleak"

	"viewmerge/internal/operate/status"
	"viewmerge/merge"
	"viewmerge/test/dnstest"
	"viewmerge/test/simnet"
)

func TestMain(m *testing.M) {
	dnstest.OverlapWaits()
	goleak.VerifyTestMain(m)
}

// setup is the parts of a configuration that tests vary.
type setup struct {
	listen  string
	top     string // keys and tables before the zone
	zone    string // keys of the zone
	view    string // keys of both views
	mirror  string // keys of the views that have primaries
	after   string // tables after the views
	noCache bool
	lists   [2][]string // by merge.View, the keys that list its servers; "servers" by default
}

// rig is a proxy in front of mock servers.
type rig struct {
	*Server
	t              testing.TB
	secure, legacy []*dnstest.Server
	address        netip.AddrPort
	path           string
	logs           dnstest.Log
	listener       *simnet.Listener // set on a simulated network
}

func newRig(t testing.TB, zoneText string, s setup) *rig {
	t.Helper()
	secure, legacy := dnstest.Views(t, zoneText, dnstest.OptOut)
	return startRig(t, servers(dnstest.NewServer(t, secure)), servers(dnstest.NewServer(t, legacy)), s)
}

func servers(list ...*dnstest.Server) []*dnstest.Server { return list }

func startRig(t testing.TB, secure, legacy []*dnstest.Server, s setup) *rig {
	t.Helper()
	r := &rig{t: t, secure: secure, legacy: legacy}
	r.start(r.config(s), Options{})
	return r
}

func startConfig(t testing.TB, text string) *rig {
	t.Helper()
	r := &rig{t: t}
	r.start(text, Options{})
	return r
}

func (r *rig) start(text string, options Options) {
	r.t.Helper()
	r.path = dnstest.Write(r.t, filepath.Join(r.t.TempDir(), "config.toml"), text)
	options.Logger = slog.New(slog.NewTextHandler(&r.logs, nil))
	var err error
	r.Server, err = Start(r.path, options)
	dnstest.Check(r.t, err)
	r.t.Cleanup(func() { dnstest.Check(r.t, r.Shutdown(context.Background())) })
	r.address = r.Addresses()[0]
	r.awaitChecks()
	r.forgetTrips()
}

// awaitChecks outlasts the server's own short wait, which a busy machine can miss.
func (r *rig) awaitChecks() {
	for _, z := range r.settings.Load().zones {
		for _, view := range z.Views {
			if view != nil && view.Servers() != nil {
				<-view.Servers().Checked()
			}
		}
	}
}

func (r *rig) config(s setup) string {
	if s.listen == "" {
		s.listen = `"127.0.0.1:0"`
	}
	if s.noCache {
		s.top += "\n[cache]\nsize_mb = 0"
	} else if !strings.Contains(s.top, "[cache]") {
		s.top += "\n[cache]\nsize_mb = 4"
	}
	if !strings.Contains(s.zone, "samples_per_second") {
		s.zone += "\nsamples_per_second = 0" // so that servers see only the test's queries
	}
	view := func(side merge.View, pool []*dnstest.Server) string {
		var addresses []string
		for _, server := range pool {
			addresses = append(addresses, fmt.Sprintf("%q", server.Address))
		}
		keys := s.lists[side]
		if keys == nil {
			keys = []string{"servers"}
		}
		text := fmt.Sprintf("[zone.%s]\n%s\n", side, s.view)
		if slices.Contains(keys, "primaries") {
			text += s.mirror + "\n"
		}
		for _, key := range keys {
			text += fmt.Sprintf("%s = [%s]\n", key, strings.Join(addresses, ", "))
		}
		return text
	}
	return fmt.Sprintf("listen = [%s]\nworkers = 2\n%s\n[[zone]]\nname = \"example.\"\n%s\n%s%s%s\n",
		s.listen, s.top, s.zone, view(merge.Secure, r.secure), view(merge.Legacy, r.legacy), s.after)
}

func (r *rig) reloadWith(s setup) error {
	dnstest.Write(r.t, r.path, r.config(s))
	defer r.awaitChecks()
	return r.Reload()
}

func (r *rig) ask(name string, qtype uint16) *dns.Msg {
	r.t.Helper()
	return r.askWith(name, qtype, true)
}

func (r *rig) askWith(name string, qtype uint16, do bool) *dns.Msg {
	r.t.Helper()
	if r.listener == nil {
		return dnstest.Ask(r.t, r.address, name, qtype, do)
	}
	reply, err := r.trySimulated(dnstest.Query(name, qtype, do))
	dnstest.Check(r.t, err)
	return reply
}

func (r *rig) wantReferral(name string) {
	r.t.Helper()
	if reply := r.ask(name, dns.TypeA); !dnstest.IsReferral(reply) {
		r.t.Fatalf("%s: want a referral, got:\n%v", name, reply)
	}
}

// wantTrips checks how many queries each view has had since the last call.
func (r *rig) wantTrips(secure, legacy int) {
	r.t.Helper()
	if a, b := len(r.secure[0].Take()), len(r.legacy[0].Take()); a != secure || b != legacy {
		r.t.Fatalf("the views were asked %d and %d times, want %d and %d", a, b, secure, legacy)
	}
}

func (r *rig) forgetTrips() {
	for _, server := range slices.Concat(r.secure, r.legacy) {
		server.Take()
	}
}

func (r *rig) zoneStatus() status.Zone { return r.report().Zones[0] }

func (r *rig) wantDrops(reason string) {
	r.t.Helper()
	dnstest.Eventually(r.t, dnstest.Timeout, "a drop counted as "+reason, func() bool { return r.report().Drops[reason] > 0 })
}

func wantExtendedError(t testing.TB, reply *dns.Msg, rcode int) {
	t.Helper()
	dnstest.WantRcode(t, reply, rcode)
	if dnstest.Option[*dns.EDNS0_EDE](reply) == nil {
		t.Errorf("no Extended DNS Error in:\n%v", reply)
	}
}

func silent(*dnstest.Exchange) {}
