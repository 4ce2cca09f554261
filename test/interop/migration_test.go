//go:build linux && integration

package interop

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/operate/status"
	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

// world is a private root, a registry with two signed children and an unsigned
// one, and a validating resolver.
type world struct {
	t                      *testing.T
	rootAt, proxyAt, hosts netip.AddrPort
	secondaries            []netip.AddrPort // the registry's name servers besides the proxy
	root, registry         *signed
	children               map[string]*signed
	rootServer             *lab.Process
	legacy, secure, proxy  *lab.Process
	resolver               *lab.Process
	serial                 int
}

func (w *world) rootText(ds string) string {
	return dnstest.BriefHead(".", "root.", 1) + fmt.Sprintf("root. A %s\nexample. NS ns.example.\n", w.rootAt.Addr()) + w.serverAddresses() + ds
}

func (w *world) serverAddresses() (text string) {
	for _, server := range append(w.secondaries, w.proxyAt) {
		text += fmt.Sprintf("ns.example. A %s\n", server.Addr())
	}
	return text
}

// writeWhole joins the insecure delegations to the secure view, for a server with no proxy.
func (s *signed) writeWhole(t *testing.T) (path string) {
	t.Helper()
	whole := dnstest.Union(dnstest.Zone(t, dnstest.Read(s.secure)), dnstest.Zone(t, dnstest.Read(s.source)))
	return dnstest.Write(t, filepath.Join(s.dir, "whole"), dnstest.Text(whole))
}

// shortDS is a zone's DS with the test's TTL.
func shortDS(t *testing.T, s *signed) string {
	t.Helper()
	ds := dnstest.Must(dns.NewRR(dnstest.Read(s.anchor)))
	ds.Header().Ttl = uint32(dnstest.BriefTTL.Seconds())
	return ds.String() + "\n"
}

func (w *world) registryText(more string) string {
	w.serial++
	return dnstest.BriefHead("example.", "ns", w.serial) + w.serverAddresses() + fmt.Sprintf("host A %s\nplain NS host\nsigned NS host\nlater NS host\n", w.hosts.Addr()) +
		shortDS(w.t, w.children["signed"]) + more
}

// newSurroundings is a world with only the root and the children.
func newSurroundings(t *testing.T, secondaries ...netip.AddrPort) *world {
	t.Helper()
	w := &world{t: t, secondaries: secondaries, rootAt: lab.NewAddress(t), proxyAt: lab.NewAddress(t), hosts: lab.NewAddress(t), children: map[string]*signed{}}
	var childZones []lab.ZoneFile
	for _, label := range []string{"plain", "signed", "later"} {
		origin := label + ".example."
		child := sign(t, origin, dnstest.BriefHead(origin, "host.example.", 1)+"www A 192.0.2.1\n* A 192.0.2.1\n")
		w.children[label] = child
		if label == "plain" {
			child.secure = child.source
		}
		childZones = append(childZones, lab.ZoneFile{Origin: origin, Path: child.secure})
	}
	lab.NSD(t, w.hosts, childZones...)
	w.root = sign(t, ".", w.rootText(""))
	w.rootServer = lab.Knot(t, w.rootAt, lab.ZoneFile{Origin: ".", Path: w.root.writeWhole(t)})
	return w
}

func newWorld(t *testing.T) *world {
	t.Helper()
	w := newSurroundings(t)
	source := dnstest.File(t, w.registryText(""))
	w.legacy = serve(t, lab.Knot, source)

	dir := t.TempDir()
	viewmerge(t, dir, "init", w.transferURL(), "--tsig", lab.KeyFile(t), "--dir", ".")
	dnstest.WantText(t, dnstest.Read(filepath.Join(dir, "config.toml")), `state_dir = "state"`, fmt.Sprintf("primaries = [%q]\ntsig = ", w.legacy.Address))
	dnstest.WantText(t, viewmerge(t, dir, "check", "--config", "config.toml"), "legacy: current", "0 errors")
	w.registry = &signed{dir: dir, source: source, secure: filepath.Join(dir, "secure.signed"), anchor: filepath.Join(dir, "anchor.ds")}
	w.secure = serve(t, lab.Knot, w.registry.secure)
	w.proxy = lab.Viewmerge(t, w.config(`mode = "legacy"`))
	w.resolver = lab.Unbound(t, w.rootAt, w.root.anchor)
	return w
}

func (w *world) transferURL() string { return fmt.Sprintf("axfr://%s/example.", w.legacy.Address) }

func (w *world) config(keys string) string {
	top := fmt.Sprintf("admin.listen = %q", w.proxyAt.Addr())
	zone := fmt.Sprintf("subset = true\nmin_samples = 20\nsamples_per_second = 200\nparent_servers = [%q]\nparent_check_interval = \"200ms\"\n", w.rootAt)
	return lab.Config(w.proxyAt, top, zone+keys, lab.Pool(w.secure), lab.Pool(w.legacy))
}

func (w *world) watch() *lab.Process {
	return lab.Start(w.t, w.registry.dir, lab.Binary(), "sign", w.transferURL(), "--tsig", lab.KeyFile(w.t),
		"--keys", "keys", "--out", w.registry.secure, "--watch", "--interval", "100ms", "--exec", "kill -HUP "+w.secure.PID())
}

func (w *world) changeRegistry(more string) {
	dnstest.Write(w.t, w.registry.source, w.registryText(more))
	w.legacy.Signal(syscall.SIGHUP)
}

func (w *world) publish(ds string) {
	w.root.update(w.t, w.rootText(ds))
	w.root.writeWhole(w.t)
	w.rootServer.Signal(syscall.SIGHUP)
}

func (w *world) switchTo(keys string) {
	w.t.Helper()
	if !w.proxy.Reload(w.config(keys)) {
		w.t.Fatalf("the reload to %s was refused", keys)
	}
}

func (w *world) awaitStatus(verdict, ds string) status.Zone {
	w.t.Helper()
	var report status.Report
	defer func() {
		if w.t.Failed() {
			w.t.Log(report.Text())
		}
	}()
	dnstest.Eventually(w.t, 20*time.Second, verdict+" with the DS "+ds, func() bool {
		time.Sleep(100 * time.Millisecond)
		dnstest.Check(w.t, json.Unmarshal([]byte(viewmerge(w.t, w.proxy.Dir, "status", "--config", "config.toml", "--json")), &report))
		return report.Zones[0].Verdict == verdict && report.Zones[0].DS.State == ds
	})
	return report.Zones[0]
}

func (w *world) awaitAD(child string, want bool) {
	w.t.Helper()
	dnstest.Eventually(w.t, 20*time.Second, fmt.Sprintf("AD for %s is %t", child, want), func() bool {
		return dnstest.Ask(w.t, w.resolver.Address, "www."+child+".example.", dns.TypeA, true).AuthenticatedData == want
	})
}

// lookUps has the resolver find ever new names until the returned function is called.
func (w *world) lookUps() (finish func() (validated int64, err error)) {
	suffixes, stop := []string{".plain.example.", ".signed.example.", ".later.example.", "-missing.example."}, make(chan struct{})
	var validated atomic.Int64
	wait := dnstest.Load{
		Server: w.resolver.Address, Count: 60_000, PerSecond: 200, Sockets: 2, Stop: stop,
		Query: func(n int) *dns.Msg {
			if n%5 == 4 {
				return dnstest.Query("www.signed.example.", dns.TypeA, true)
			}
			return dnstest.Query(fmt.Sprint("n", n, suffixes[n%5]), dns.TypeA, true)
		},
		Check: func(n int, reply *dns.Msg) bool {
			if reply.AuthenticatedData {
				validated.Add(1)
			}
			return n%5 == 3 && reply.Rcode == dns.RcodeNameError || n%5 != 3 && dnstest.Has(reply.Answer, dns.TypeA)
		},
	}.Start()
	return func() (int64, error) {
		close(stop)
		err := wait()
		return validated.Load(), err
	}
}

// TestMigration goes there and back with both views on servers, and a difference on the way.
// test/install runs the guide's own commands.
func TestMigration(t *testing.T) {
	lab.NeedIsolated(t, "knotd", "nsd", "unbound")
	t.Parallel()
	w := newWorld(t)
	finish := w.lookUps()
	w.awaitStatus(status.NotYet, status.DSAbsent)

	w.switchTo(`mode = "shadow"`)
	w.awaitStatus(status.Ready, status.DSAbsent)
	const planted = "signed NS host2\n"
	extra := planted + fmt.Sprintf("host2 A %s\n", w.hosts.Addr())
	w.changeRegistry(extra)
	if z := w.awaitStatus(status.Blocked, status.DSAbsent); z.Differences["authority"]+z.Differences["rcode"] == 0 {
		t.Fatalf("got the differences %v, want one of authority or rcode", z.Differences)
	}
	output, code := lab.Try(t, w.proxy.Dir, lab.Binary(), "status", "--config", "config.toml", "--require-ready")
	dnstest.WantText(t, output, "BLOCKED", "host2.example.")
	if code != 1 {
		t.Errorf("status exits with %d", code)
	}
	w.watch()
	w.awaitStatus(status.Ready, status.DSAbsent)

	for _, keys := range []string{"mode = \"canary\"\ncanary_percent = 5", "mode = \"canary\"\ncanary_networks = [\"127.0.0.0/8\"]", `mode = "merge"`} {
		w.switchTo(keys)
		w.awaitStatus(status.Ready, status.DSAbsent)
	}
	time.Sleep(dnstest.BriefTTL + time.Second)
	w.awaitAD("signed", false)
	w.publish(shortDS(t, w.registry))
	w.awaitStatus(status.Complete, status.DSPresent)
	w.awaitAD("signed", true)
	w.awaitAD("later", false)
	w.changeRegistry(extra + shortDS(t, w.children["later"]))
	w.awaitAD("later", true)
	w.awaitAD("plain", false)

	if w.proxy.Reload(w.config(`mode = "legacy"`)) {
		t.Fatal("left merge mode while the DS was published")
	}
	w.publish("")
	w.awaitStatus(status.Ready, status.DSAbsent) // only once the TTLs of DS and DNSKEY have passed
	time.Sleep(time.Second)
	w.switchTo(`mode = "legacy"`)
	w.awaitAD("signed", false)
	time.Sleep(dnstest.BriefTTL)
	if validated, err := finish(); err != nil || validated == 0 {
		t.Errorf("%v; %d look-ups had AD", err, validated)
	}
}
