//go:build linux && integration

package interop

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/operate/config"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/zone/store"
	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

func mirrorConfig(address netip.AddrPort, top, views string) string {
	return fmt.Sprintf("listen = [%q]\nadmin.listen = %q\n%s\n[[zone]]\nname = \"example.\"\nsubset = true\n%s", address, address.Addr(), top, views)
}

func adminOf(proxy netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(proxy.Addr(), config.AdminPort)
}

func mirrorsOf(t *testing.T, proxy netip.AddrPort) []status.Mirror {
	return dnstest.Must(status.Fetch(t.Context(), adminOf(proxy))).Zones[0].Mirrors
}

func awaitSerials(t *testing.T, proxy netip.AddrPort, serial uint32) (mirrors []status.Mirror) {
	t.Helper()
	dnstest.Eventually(t, 4*dnstest.Timeout, fmt.Sprint("serial ", serial), func() bool {
		mirrors = mirrorsOf(t, proxy)
		return mirrors[0].Serial == serial && mirrors[len(mirrors)-1].Serial == serial
	})
	return mirrors
}

// wantSameAnswers asks for every name of the zone, and for names beside and below them.
func wantSameAnswers(t *testing.T, proxy netip.AddrPort, whole *store.Zone) {
	t.Helper()
	wantAnswersAlike(t, proxy, whole, func(m *dns.Msg) string { return dnstest.Essence(m, "example.") })
}

func wantAnswersAlike(t *testing.T, proxy netip.AddrPort, whole *store.Zone, essence func(*dns.Msg) string) {
	t.Helper()
	for p := range whole.Walk() {
		for _, prefix := range []string{"", "x", "www."} {
			if p.AtApex && prefix == "x" {
				continue
			}
			for _, qtype := range []uint16{dns.TypeA, dns.TypeDS} {
				name := prefix + p.Owner.String()
				got, want := dnstest.Ask(t, proxy, name, qtype, true), dnstest.Answer(dnstest.Query(name, qtype, true), whole)
				if essence(got) != essence(want) {
					t.Fatalf("%s gives\n%v\nwant\n%v", proxy, got, want)
				}
			}
		}
	}
}

func TestMirrorsOfRealPrimaries(t *testing.T) {
	t.Parallel()
	for program, start := range lab.Primaries {
		for _, style := range []string{"opt-out", "opt-in"} {
			t.Run(program+" "+style, func(t *testing.T) {
				lab.NeedIsolated(t, program, "knotd")
				s, address := sign(t, "example.", shapes, "--style", style), lab.NewAddress(t)
				legacyFile := dnstest.File(t, dnstest.Text(dnstest.Zone(t, shapes)))
				startSecure := start
				if program == "pdns_server" && style == "opt-in" {
					startSecure = lab.Primaries["knotd"] // PowerDNS makes a chain of its own, and knows no Opt-In
				}
				secure, legacy := startSecure(t, lab.NewAddress(t), s.secure, address), start(t, lab.NewAddress(t), legacyFile, address)
				proxy := lab.Viewmerge(t, mirrorConfig(address, "", lab.MirrorKeys(t, "secure", secure.Address)+lab.MirrorKeys(t, "legacy", legacy.Address)))
				awaitSerials(t, address, 1)

				changed := strings.Replace(dnstest.WithSerial(shapes, "2"), "shop.co NS", "shop.com NS", 1) + "hosted DS " + dnstest.DS + "\nnew NS ns.new\nns.new A 192.0.2.7\n"
				time.Sleep(time.Second) // servers go by a file's time
				s.update(t, changed)
				dnstest.Write(t, legacyFile, dnstest.Text(dnstest.Zone(t, changed)))
				secure.Reread()
				legacy.Reread()
				for _, m := range awaitSerials(t, address, 2) {
					// NSD 4.6 fails to work out the differences of a file with NSEC3.
					wholeOnly := program == "pdns_server" || program == "nsd" && style == "opt-out" && m.View == "secure"
					if m.LastTransfer.Kind != "IXFR" && !wholeOnly || m.Transfers.Failed > 0 {
						t.Errorf("want an IXFR last, and no failure; got:\n%s", strings.Join(m.Lines(time.Now()), "\n"))
					}
				}
				wantSameAnswers(t, address, dnstest.Union(dnstest.Zone(t, dnstest.Read(s.secure)), dnstest.Zone(t, changed)))
				dnstest.WantText(t, viewmerge(t, s.dir, "verify", "--server", address.String(), "--anchor", s.anchor, "--sample", s.source), " 0 bogus")
				dnstest.WantText(t, viewmerge(t, proxy.Dir, "check", "--config", "config.toml"), "example. legacy: current, serial 2", "0 errors")
				wantNotifyTaken(t, program, address, legacy.Process)
			})
		}
	}
}

func metricsOf(t *testing.T, proxy netip.AddrPort) string {
	response, err := http.Get("http://" + adminOf(proxy).String() + "/metrics")
	dnstest.Check(t, err)
	defer response.Body.Close()
	return string(dnstest.Must(io.ReadAll(response.Body)))
}

func wantNotifyTaken(t *testing.T, program string, proxy netip.AddrPort, primary *lab.Process) {
	t.Helper()
	dnstest.Eventually(t, 4*dnstest.Timeout, "a NOTIFY is acknowledged", func() bool {
		return strings.Contains(metricsOf(t, proxy), `outcome="transfer",rcode="NOERROR"`)
	})
	if program == "knotd" { // it logs this only if the reply's signature is good
		dnstest.Eventually(t, dnstest.Timeout, "Knot accepts the reply", func() bool {
			return strings.Contains(primary.Log(), "info: [example.] notify, outgoing, remote "+proxy.Addr().String()+"@53, serial 2")
		})
	}
}

func TestAMirrorOverTLS(t *testing.T) {
	t.Parallel()
	lab.NeedIsolated(t, "named")
	server, client, stranger := t.TempDir(), t.TempDir(), t.TempDir()
	for _, dir := range []string{server, client, stranger} {
		dnstest.Certificate(t, dir)
	}
	address := lab.NewAddress(t)
	tls := fmt.Sprintf("tls local { cert-file \"%s/cert.pem\"; key-file \"%[1]s/key.pem\"; ca-file \"%s/cert.pem\"; };\n", server, client)
	primary := lab.BINDPrimary(t, lab.NewAddress(t), dnstest.File(t, dnstest.Registry), address,
		`allow-update { any; }; allow-transfer port 853 transport tls { key "{key}"; };`, tls)
	with := func(name, ca, identity string) string {
		table := fmt.Sprintf("legacy.tls = {name = %q, ca = \"%s/cert.pem\", certificate = \"%s/cert.pem\", key = \"%[3]s/key.pem\"}", name, ca, identity)
		return mirrorConfig(address, "", "mode = \"legacy\"\n"+lab.MirrorKeys(t, "legacy", primary.Address)+table)
	}
	proxy := lab.Viewmerge(t, with("127.0.0.1", stranger, client))
	for _, c := range []struct{ config, problem string }{
		{with("127.0.0.1", stranger, client), "unknown authority"},
		{with("other.example", server, client), "other.example"},
		{with("127.0.0.1", server, stranger), "accepts this client's certificate"},
	} {
		proxy.Reload(c.config)
		dnstest.Eventually(t, dnstest.Timeout, c.problem, func() bool { return strings.Contains(mirrorsOf(t, address)[0].Problem, c.problem) })
		dnstest.WantRcode(t, dnstest.Ask(t, address, "missing.example.", dns.TypeA, false), dns.RcodeServerFailure)
	}
	proxy.Reload(with("127.0.0.1", server, client))
	awaitSerials(t, address, 1)
	dnstest.Check(t, dnstest.Update(primary.Address, []string{"new.example. 60 NS ns.example.net."}, nil))
	if last := awaitSerials(t, address, 2)[0].LastTransfer; last.Kind != "IXFR" || !strings.HasSuffix(last.Primary, ":853") {
		t.Errorf("got an %s from %s, want an IXFR from port 853", last.Kind, last.Primary)
	}
}

// registrar adds lasting delegations, and watches that the proxy never denies one that it has shown.
type registrar struct {
	proxy    netip.AddrPort
	added    atomic.Int64
	answered atomic.Int64
}

func lasting(n int64) string { return fmt.Sprintf("lasting%d.group%d.example.", n, n%7) }

// change is the nth update. Beside its lasting name, others come and go with their glue.
func (r *registrar) change(n int64) (added, removed []string) {
	brief := func(n int64) []string {
		return []string{fmt.Sprintf("brief%d.ent%d.example. 60 NS ns.brief%[1]d.ent%[2]d.example.", n, n/3), fmt.Sprintf("ns.brief%d.ent%d.example. 60 A 192.0.2.1", n, n/3)}
	}
	added = append(brief(n), lasting(n)+" 60 NS ns.example.net.")
	if n >= 20 {
		removed = brief(n - 20)
	}
	return added, removed
}

// query runs until done. While the proxy is away, its queries go unanswered.
func (r *registrar) query(t *testing.T, seed uint64, done <-chan struct{}) {
	random, shown := rand.New(rand.NewPCG(seed, 15)), int64(-1)
	for range 200_000 {
		select {
		case <-done:
			return
		case <-time.After(500 * time.Microsecond):
		}
		n := r.added.Load() - 1 - random.Int64N(3)*random.Int64N(100)
		name := "www.hosted.example."
		if n >= 0 {
			name = "www." + lasting(n)
		}
		reply, err := dnstest.Try("udp", r.proxy, dnstest.Query(name, dns.TypeA, true), 200*time.Millisecond)
		switch {
		case err != nil:
			continue
		case dnstest.IsReferral(reply):
			shown = max(shown, n)
		case n <= shown || reply.Rcode != dns.RcodeNameError:
			t.Errorf("%s has been shown, but now:\n%v", lasting(shown), reply)
			return
		}
		r.answered.Add(1)
	}
}

func TestAThousandUpdatesWhileProxyAndPrimaryAreKilled(t *testing.T) {
	t.Parallel()
	lab.NeedIsolated(t, "named", "kdig")
	const updates = 1000
	s, primaryAt := sign(t, "example.", dnstest.Registry), lab.NewAddress(t)
	r := &registrar{proxy: lab.NewAddress(t)}
	// However far the proxy lags, the 20 brief delegations that it sees gone stay below the default max_loss.
	zoneFile := dnstest.File(t, dnstest.Registry+"$GENERATE 1-200 standing$ NS ns.example.net.\n")
	startPrimary := func() *lab.Process {
		return lab.BINDPrimary(t, primaryAt, zoneFile, r.proxy, "allow-update { any; };", "")
	}
	state := filepath.Join(t.TempDir(), "state")
	text := mirrorConfig(r.proxy, fmt.Sprintf("state_dir = %q", state), fmt.Sprintf("secure.file = %q\n", s.secure)+lab.MirrorKeys(t, "legacy", primaryAt))
	primary, proxy := startPrimary(), lab.Viewmerge(t, text)

	done := make(chan struct{})
	var clients sync.WaitGroup
	for seed := range uint64(4) {
		clients.Go(func() { r.query(t, seed, done) })
	}
	stopClients := sync.OnceFunc(func() {
		close(done)
		clients.Wait()
	})
	defer stopClients()
	for n := range int64(updates) {
		added, removed := r.change(n)
		dnstest.Check(t, dnstest.Update(primaryAt, added, removed))
		r.added.Store(n + 1)
		time.Sleep(3 * time.Millisecond)
		switch n % 333 {
		case 100:
			proxy.Kill()
		case 130:
			proxy = lab.Viewmerge(t, text)
		case 200:
			primary.Kill()
			primary = startPrimary()
		case 300: // both, and the proxy is back first
			dnstest.Eventually(t, lab.StartTimeout, "an earlier update is stored", func() bool {
				return strings.Contains(dnstest.Read(filepath.Join(state, "example.legacy.copy")), fmt.Sprint("lasting", n-199))
			})
			primary.Kill()
			proxy.Kill()
			proxy = lab.Viewmerge(t, text)
			if reply := dnstest.Ask(t, r.proxy, lasting(n-200), dns.TypeA, true); !dnstest.IsReferral(reply) {
				t.Fatalf("without its primary:\n%v", reply)
			}
			primary = startPrimary()
		}
	}
	final := awaitSerials(t, r.proxy, 1+updates)[0]
	dnstest.Eventually(t, lab.StartTimeout, "as many answers as updates", func() bool { return r.answered.Load() >= updates })
	stopClients()
	if final.Transfers.AXFR > 0 {
		t.Errorf("got %d AXFRs, want none", final.Transfers.AXFR)
	}

	transferred := lab.Run(t, "", "kdig", "@"+primaryAt.Addr().String(), "example.", "AXFR", "-y", "hmac-sha256:"+lab.KeyName+":"+lab.KeySecret, "+noall", "+answer")
	legacy := dnstest.Zone(t, transferred)
	if legacy.Delegations() != final.Delegations || final.Delegations < updates {
		t.Errorf("%d delegations, and BIND has %d", final.Delegations, legacy.Delegations())
	}
	wantSameAnswers(t, r.proxy, dnstest.Union(dnstest.Zone(t, dnstest.Read(s.secure)), legacy))
	for _, gone := range []string{"brief0.ent0.example.", "ent0.example.", "ent300.example."} {
		dnstest.WantRcode(t, dnstest.Ask(t, r.proxy, gone, dns.TypeA, true), dns.RcodeNameError)
	}
}

func TestInitKeepsAKeyThatComesThroughAPipe(t *testing.T) {
	t.Parallel()
	lab.NeedIsolated(t, "knotd", "sh")
	primary, dir := serve(t, lab.Knot, dnstest.File(t, dnstest.Registry)), t.TempDir()
	lab.Run(t, dir, "sh", "-c", `cat "$1" | "$0" init "$2" --tsig /dev/stdin --dir .`, lab.Binary(), lab.KeyFile(t), fmt.Sprintf("axfr://%s/example.", primary.Address))
	dnstest.WantText(t, dnstest.Read(filepath.Join(dir, "config.toml")), `tsig = "transfer.key"`)
	dnstest.WantText(t, viewmerge(t, dir, "check", "--config", "config.toml"), "legacy: current", "0 errors")
}
