//go:build linux

// Package e2e tests the binary as real processes on loopback. It needs only Go.
package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	_ "viewmerge/proxy" // so that a change to the server is not hidden by a cached result
	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

func TestMain(m *testing.M) { lab.Main(m, false) }

// No client's port is ever drawn from this address, so a restart can have its old port.
var anyPort = netip.MustParseAddrPort("127.0.53.1:0")

// backend serves one file, as a name server would.
func backend(t *testing.T, listen netip.AddrPort, text string) *lab.Process {
	t.Helper()
	return lab.Viewmerge(t, fmt.Sprintf("listen = [%q]\n[[zone]]\nname = \"example.\"\nmode = \"legacy\"\nlegacy.file = %q", listen, dnstest.File(t, text)))
}

type site struct {
	proxy          *lab.Process
	secure, legacy []*lab.Process
	signed         string
}

func newSite(t *testing.T, serversPerView int) *site {
	t.Helper()
	secure, _ := dnstest.Views(t, dnstest.Registry, dnstest.OptOut)
	s := &site{signed: dnstest.Text(secure)}
	for range serversPerView {
		s.secure = append(s.secure, backend(t, anyPort, s.signed))
		s.legacy = append(s.legacy, backend(t, anyPort, dnstest.Registry))
	}
	s.proxy = lab.Viewmerge(t, s.config(""))
	return s
}

func (s *site) config(zone string) string { return lab.Config(anyPort, "", zone, s.secure, s.legacy) }

func TestAnUnsignedZoneIsServedSigned(t *testing.T) {
	t.Parallel()
	lab.FirstRun(t, lab.Binary())
}

func TestNoQueryFails(t *testing.T) {
	t.Parallel()
	for name, event := range map[string]func(*site) bool{
		"reload":        func(s *site) bool { return s.proxy.Reload(s.config(`legacy.timeout = "2s"`)) },
		"broken reload": func(s *site) bool { return !s.proxy.Reload(s.config("broken")) },
		"server killed": func(s *site) bool { s.secure[0].Kill(); s.legacy[1].Kill(); return true },
		"server frozen": func(s *site) bool {
			s.secure[0].Signal(syscall.SIGSTOP)
			s.legacy[1].Signal(syscall.SIGSTOP)
			return true
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, 2)
			wait := dnstest.RegistryLoad(s.proxy.Address, 20_000, 5_000).Start()
			time.Sleep(time.Second)
			if !event(s) {
				t.Error("the event went otherwise")
			}
			dnstest.Check(t, wait())
		})
	}
}

func TestAWholeViewGoesDownAndComesBack(t *testing.T) {
	t.Parallel()
	s := newSite(t, 1)
	rcode := func(name string) int { return dnstest.Ask(t, s.proxy.Address, name, dns.TypeA, true).Rcode }
	want := func(names string, want int) {
		t.Helper()
		for name := range strings.FieldsSeq(names) {
			if got := rcode(name + ".example."); got != want {
				t.Errorf("%s: got %s, want %s", name, dns.RcodeToString[got], dns.RcodeToString[want])
			}
		}
	}
	recovers := func() {
		t.Helper()
		dnstest.Eventually(t, dnstest.Timeout, "recovery", func() bool { return rcode("unsigned.example.") == dns.RcodeSuccess })
	}
	want("missing", dns.RcodeNameError)

	s.legacy[0].Kill()
	want("unsigned other a.wild", dns.RcodeServerFailure)
	want("ns www.signed", dns.RcodeSuccess)
	s.proxy.AwaitLog("server is down", 1)
	want("missing", dns.RcodeServerFailure)
	backend(t, s.legacy[0].Address, dnstest.Registry)
	recovers()

	s.secure[0].Signal(syscall.SIGSTOP)
	s.proxy.AwaitLog("server is down", 2)
	want("unsigned www.signed", dns.RcodeServerFailure)
	s.secure[0].Signal(syscall.SIGCONT)
	recovers()
}

func TestIdleAndTricklingClientsDoNotLockOthersOut(t *testing.T) {
	t.Parallel()
	s := newSite(t, 1)
	for _, sources := range []int{1, 250} {
		for n := range 2100 {
			dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 1, byte(1+n%sources))}}
			conn := dnstest.Must(dialer.Dial("tcp", s.proxy.Address.String()))
			t.Cleanup(func() { _ = conn.Close() })
			if n%2 == 0 {
				_, _ = conn.Write([]byte{0xff, 0xff, 0}) // it may have been evicted already
			}
		}
		if reply := dnstest.Send(t, "tcp", s.proxy.Address, dnstest.Query("unsigned.example.", dns.TypeA, true)); !dnstest.IsReferral(reply) {
			t.Errorf("want a referral, got:\n%v", reply)
		}
	}
	if open := len(dnstest.Must(os.ReadDir("/proc/" + s.proxy.PID() + "/fd"))); open > 2048+100 {
		t.Errorf("%d descriptors", open)
	}
}

func TestSystemdSocketsAndNotifications(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	notify := dnstest.Must(net.ListenPacket("unixgram", filepath.Join(dir, "n")))
	defer notify.Close()
	datagrams, stream, address := dnstest.Listen(t)
	defer datagrams.Close()
	defer stream.Close()
	config := dnstest.File(t, fmt.Sprintf("[[zone]]\nname = \"example.\"\nmode = \"legacy\"\nlegacy.file = %q", dnstest.File(t, dnstest.Registry)))
	child := exec.CommandContext(t.Context(), "sh", "-c", `LISTEN_PID=$$ exec "$0" serve --config "$1"`, lab.Binary(), config)
	child.Env = append(os.Environ(), "LISTEN_FDS=2", "NOTIFY_SOCKET="+notify.LocalAddr().String())
	child.ExtraFiles = []*os.File{dnstest.Must(datagrams.File()), dnstest.Must(stream.File())}
	dnstest.Check(t, child.Start())
	expect := func(state string) {
		t.Helper()
		buf := make([]byte, 256)
		dnstest.Check(t, notify.SetDeadline(time.Now().Add(dnstest.Timeout)))
		size, _, err := notify.ReadFrom(buf)
		dnstest.Check(t, err)
		dnstest.WantText(t, string(buf[:size]), state)
	}
	expect("READY=1")
	dnstest.Check(t, child.Process.Signal(syscall.SIGHUP))
	expect("RELOADING=1")
	expect("READY=1")
	for _, network := range []string{"udp", "tcp"} {
		dnstest.WantRcode(t, dnstest.Send(t, network, address, dnstest.Query("missing.example.", dns.TypeA, false)), dns.RcodeNameError)
	}
	dnstest.Check(t, child.Process.Signal(syscall.SIGTERM))
	expect("STOPPING=1")
	dnstest.Check(t, child.Wait())
}

func TestADryRunFailsWhereTheReloadWould(t *testing.T) {
	t.Parallel()
	s := newSite(t, 1)
	parent := dnstest.NewServer(t, dnstest.Zone(t, "$TTL 60\n. SOA a. b. 1 1 1 1 1\nexample. NS ns.example.\nexample. DS "+dnstest.DS))
	path := filepath.Join(s.proxy.Dir, "config.toml")
	for want, config := range map[string]string{
		"would accept a reload":           s.config(`legacy.timeout = "2s"`),
		"workers: a reload cannot change": "workers = 7\n" + s.config(""),
		"the parent publishes a DS":       s.config(fmt.Sprintf("mode = \"legacy\"\nparent_servers = [%q]", parent.Address)),
	} {
		dnstest.Write(t, path, config)
		output, code := lab.Try(t, "", lab.Binary(), "serve", "--config", path, "--dry-run")
		dnstest.WantText(t, output, want)
		if s.proxy.Reload(config) != (code == 0) || code == 1 {
			t.Errorf("the dry run exits with %d: %s", code, output)
		}
	}
	s.proxy.Kill()
	dnstest.WantText(t, lab.Run(t, "", lab.Binary(), "serve", "--config", path, "--dry-run"), "no running proxy")
}
