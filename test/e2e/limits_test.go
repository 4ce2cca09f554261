//go:build linux

package e2e

import (
	"fmt"
	"net"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

func legacyConfig(view string) string {
	return fmt.Sprintf("listen = [%q]\nworkers = 1\n[[zone]]\nname = \"example.\"\nmode = \"legacy\"\n%s", anyPort, view)
}

func TestAfterAPauseNoOldCheckCounts(t *testing.T) {
	t.Parallel()
	old, changed := dnstest.Zone(t, dnstest.Registry), dnstest.Zone(t, dnstest.WithSerial(dnstest.Registry, "2")+"$GENERATE 0-19 new$ NS ns.example.net.")
	for kind, view := range map[string]string{
		"the cache":              "legacy.servers = [\"FIRST\"]",
		"a server that lags":     "legacy.servers = [\"FIRST\", \"SECOND\"]",
		"a server that has died": "legacy.servers = [\"FIRST\", \"SECOND\"]\nlegacy.timeout = \"3s\"",
		"a copy":                 "legacy.servers = [\"FIRST\"]\nlegacy.primaries = [\"FIRST\"]",
	} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			first, second := dnstest.AsPrimary(dnstest.NewServer(t), old), dnstest.NewServer(t, old)
			proxy := lab.Viewmerge(t, legacyConfig(strings.NewReplacer("FIRST", first.Address.String(), "SECOND", second.Address.String()).Replace(view)))
			load := dnstest.Load{
				Server: proxy.Address, Count: 20, PerSecond: 1000, Sockets: 1,
				Query: func(n int) *dns.Msg { return dnstest.Query(fmt.Sprint("new", n, ".example."), dns.TypeA, false) },
				Check: func(_ int, reply *dns.Msg) bool { return reply.Rcode == dns.RcodeNameError },
			}
			dnstest.Check(t, load.Start()())
			proxy.Signal(syscall.SIGSTOP)
			first.Publish(changed)
			if kind == "a server that has died" {
				second.Behave(func(*dnstest.Exchange) {})
			}
			time.Sleep(5 * time.Second)
			load.Check = func(_ int, reply *dns.Msg) bool { return dnstest.IsReferral(reply) }
			wait := load.Start()
			time.Sleep(100 * time.Millisecond) // for the queries to queue up
			proxy.Signal(syscall.SIGCONT)
			dnstest.Check(t, wait())
		})
	}
}

func dial(t *testing.T, proxy *lab.Process) *net.TCPConn {
	conn := dnstest.Must(net.DialTCP("tcp", nil, net.TCPAddrFromAddrPort(proxy.Address)))
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func TestIdleClientsLeaveDescriptorsForTheBackEnds(t *testing.T) {
	t.Parallel()
	config := legacyConfig(fmt.Sprintf("legacy.servers = [%q]", dnstest.NewServer(t, dnstest.Zone(t, dnstest.Registry)).Address))
	proxy := lab.Viewmerge(t, config+"\n[limits]\ntcp_connections_per_client = 1000", "sh", "-c", `ulimit -n 300; exec "$@"`, "sh")
	dnstest.WantText(t, proxy.Log(), "too few descriptors")
	for range 400 {
		dial(t, proxy)
	}
	dnstest.Send(t, "tcp", proxy.Address, dnstest.Query("example.", dns.TypeSOA, false)) // all before it have been accepted
	if !proxy.Reload(config+"\nlegacy.timeout = \"3s\"") || strings.Contains(proxy.Log(), "too many open files") {
		t.Errorf("want a reload with descriptors to spare, got:\n%s", proxy.Log())
	}
	dnstest.WantRcode(t, dnstest.Ask(t, proxy.Address, "missing.example.", dns.TypeA, false), dns.RcodeNameError)
}

// queuedInKernel adds up what the proxy's connections have yet to send, closed ones included.
func queuedInKernel(proxy *lab.Process) (octets uint64) {
	byClient := map[string]uint64{} // the table may list a socket twice while others come and go
	for line := range strings.Lines(dnstest.Read("/proc/net/tcp")) {
		if fields := strings.Fields(line); fields[1] == fmt.Sprintf("0135007F:%04X", proxy.Address.Port()) {
			byClient[fields[2]] = dnstest.Must(strconv.ParseUint(fields[4][:8], 16, 64))
		}
	}
	for _, queued := range byClient {
		octets += queued
	}
	return octets
}

func TestUnreadRepliesDoNotPileUpInTheKernel(t *testing.T) {
	t.Parallel()
	const clients, mostEach = 10, 128 << 10
	zone := dnstest.File(t, dnstest.Head+"big TXT "+strings.Repeat(strings.Repeat("x", 250)+" ", 20))
	proxy := lab.Viewmerge(t, legacyConfig(fmt.Sprintf("legacy.file = %q\n[limits]\ntcp_write_timeout = \"2s\"", zone)))
	var queries []byte
	for range 1000 {
		queries = wire.AppendFrame(queries, dnstest.Must(dnstest.Query("big.example.", dns.TypeTXT, false).Pack()))
	}
	for range clients {
		conn := dial(t, proxy)
		dnstest.Check(t, conn.SetReadBuffer(4096))
		dnstest.Must(conn.Write(queries))
	}
	var peak uint64
	dnstest.Eventually(t, lab.StartTimeout, "the kernel has held replies, and dropped them", func() bool {
		queued := queuedInKernel(proxy)
		peak = max(peak, queued)
		return peak > 0 && queued == 0
	})
	if peak > clients*mostEach {
		t.Errorf("the kernel has held %d octets, want at most %d", peak, clients*mostEach)
	}
}
