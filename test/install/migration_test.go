//go:build linux && integration

package install

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

const (
	proxyConfig = "/etc/viewmerge/config.toml"
	ownResolver = "198.51.100.65"
)

// hurried is the test's one departure from the guide: the verdicts come in a second, not in a minute.
func hurried(zoneTable string) string {
	return strings.Replace(zoneTable, "subset = true\n", "subset = true\nmin_samples = 20\nsamples_per_second = 200\nparent_check_interval = \"200ms\"\n", 1)
}

// migration is an operator who follows docs/migration.md, while a validating resolver uses the zone.
type migration struct {
	t        *testing.T
	lan      *lab.LAN
	host     *lab.Host
	parent   *parent
	legacy   *legacyServer
	resolver *lab.Process
	status   string // the guide's command for the verdict
}

func TestTheMigrationGuideWordForWord(t *testing.T) {
	snippets := backEndSnippets(t)
	for _, kind := range legacyKinds {
		t.Run(kind.language, func(t *testing.T) {
			lab.Need(t, kind.command[0], "knotd", "unbound")
			m := &migration{t: t, lan: newLAN(t, publicAt.Addr().String(), parentAt.Addr().String(), secondaryAt.Addr().String(), ownResolver)}
			m.host = installedHost(t, m.lan, proxyAt)
			m.parent = newParent(t)
			m.makeTheSecureView(&kind, snippets[kind.language])
			m.resolver = lab.Unbound(t, parentAt, m.parent.anchor())
			finish := m.lookUps()
			m.putTheProxyInThePath()
			m.shadow()
			m.canary()
			m.merge()
			m.publishTheDS()
			m.goBack()
			dnstest.Check(t, finish())
		})
	}
}

func (m *migration) step(heading string) *blocks { return section(m.t, "migration.md", heading) }

func (m *migration) awaitVerdict(verdict string) {
	m.t.Helper()
	await(m.t, m.host, m.status, ": "+verdict+"\n")
}

func (m *migration) awaitAD(want bool) {
	m.t.Helper()
	dnstest.Eventually(m.t, patience, fmt.Sprint("AD is ", want), func() bool {
		return dnstest.Ask(m.t, m.resolver.Address, "www.example.", dns.TypeA, true).AuthenticatedData == want
	})
}

func (m *migration) lookUps() (finish func() error) {
	stop := make(chan struct{})
	wait := dnstest.Load{
		Server: m.resolver.Address, Count: 30_000, PerSecond: 100, Sockets: 2, Stop: stop,
		Query: func(n int) *dns.Msg {
			switch n % 4 {
			case 2:
				return dnstest.Query(fmt.Sprint("n", n, ".co.example."), dns.TypeA, true)
			case 0:
				return dnstest.Query("www.example.", dns.TypeA, true)
			}
			return dnstest.Query(fmt.Sprint("n", n, ".example."), dns.TypeA, true)
		},
		Check: func(n int, reply *dns.Msg) bool {
			return n%2 == 0 && dnstest.Has(reply.Answer, dns.TypeA) || n%2 == 1 && reply.Rcode == dns.RcodeNameError
		},
	}.Start()
	return func() error {
		close(stop)
		return wait()
	}
}

// dig asks the public address from another.
func (m *migration) dig(from string, args ...string) string {
	m.t.Helper()
	return lab.Run(m.t, "", append([]string{"dig", "-b", from, "@" + publicAt.Addr().String()}, args...)...)
}

func (m *migration) makeTheSecureView(kind *legacyKind, snippet string) {
	guide := m.step("1. Make the secure view")
	m.host.Run(guide.next("sh"))
	m.legacy = kind.start(m.t, snippet, secretOf(m.host, "transfer.key"))
	dnstest.WantText(m.t, m.host.Run(guide.next("sh")), "0 errors")
	dnstest.WantText(m.t, m.host.Run("dig @192.0.2.2 example. AXFR"), "Transfer failed")
}

func (m *migration) putTheProxyInThePath() {
	guide := m.step("2. Put the proxy in the path")
	m.host.Write(proxyConfig, hurried(guide.next("toml")))
	dnstest.WantText(m.t, m.host.Run(guide.next("sh")), "status: NOERROR", "admin.invalid.")
	m.host.Run(guide.next("sh"))
	m.lan.Release(publicAt.Addr().String())

	m.legacy.change("new NS ns.example.net.\n")
	await(m.t, m.host, "dig @192.0.2.53 +norecurse new.example.", "status: NOERROR")
	// No secondary has asked yet, so this is the reply to the legacy server's NOTIFY.
	await(m.t, m.host, "curl --silent http://127.0.0.1:8053/metrics | grep outcome=", `outcome="transfer",rcode="NOERROR"`)

	dnstest.WantText(m.t, m.dig(ownResolver, "other.", "SOA"), "status: NOERROR", "ANSWER: 1")
	transfer := []string{"-y", "hmac-sha256:secondary:" + lab.KeySecret, "example.", "AXFR"}
	dnstest.WantText(m.t, m.dig(secondaryAt.Addr().String(), transfer...), "plain.example.", "XFR size")
	dnstest.WantText(m.t, m.dig(ownResolver, transfer...), "Transfer failed")
}

func (m *migration) shadow() {
	guide := m.step("3. Shadow")
	m.host.Run(guide.next("sh"))
	m.status = guide.next("sh")
	m.awaitVerdict("READY")
}

func (m *migration) canary() {
	isSigned := func(from string) bool { return strings.Contains(m.dig(from, "+dnssec", "www.example."), "RRSIG") }
	if isSigned(ownResolver) {
		m.t.Error("shadow mode has changed a reply")
	}
	guide := m.step("4. Canary")
	zoneTable := regexp.MustCompile(`(?s)\[\[zone\]\]\n.*?\n\n`)
	config := zoneTable.ReplaceAllLiteralString(m.host.Read(proxyConfig), hurried(guide.next("ini"))+"\n")
	m.host.Write(proxyConfig, config)
	m.host.Run(guide.next("sh"))
	m.awaitVerdict("READY")
	if !isSigned(ownResolver) || isSigned(legacyAt.Addr().String()) {
		m.t.Error("the wrong clients are canaries")
	}
}

func (m *migration) merge() {
	guide := m.step("5. Merge")
	dnstest.WantText(m.t, m.host.Run(guide.next("sh")), " 0 bogus")
	if printed := m.host.Run(guide.next("sh")); printed != fmt.Sprintln(dnstest.BriefMinimum.Seconds()) {
		m.t.Errorf("the guide gives %q as the longest TTL, want %v", printed, dnstest.BriefMinimum)
	}
	m.awaitVerdict("READY")
	m.awaitAD(false)
}

func (m *migration) publishTheDS() {
	guide := m.step("6. Publish the DS")
	m.parent.publish(m.host.Run(guide.next("sh")))
	m.host.Run(guide.next("sh"))
	dnstest.WantText(m.t, m.host.Run("systemctl status --full viewmerge-sign"), "sign --parent-servers 198.51.100.1 axfr:")
	m.awaitVerdict("COMPLETE")
	m.awaitAD(true)

	m.legacy.change("plain DS " + dnstest.DS + "\n")
	dnstest.Eventually(m.t, patience, "a child has turned secure", func() bool {
		reply := dnstest.Ask(m.t, m.resolver.Address, "plain.example.", dns.TypeDS, true)
		return reply.AuthenticatedData && dnstest.Has(reply.Answer, dns.TypeDS)
	})
	dnstest.WantText(m.t, m.host.Run(section(m.t, "runbook.md", "A bogus zone").next("sh")), "example. SOA: secure")
}

func (m *migration) goBack() {
	leave := m.step("Going back").next("sh")
	wantFailure(m.t, m.host, leave, "failed")
	dnstest.WantText(m.t, m.host.Run("journalctl -u viewmerge"), "would refuse a reload")

	m.parent.publish("")
	m.awaitVerdict("READY")
	m.host.Run(leave)
	m.awaitAD(false)
	wantFailure(m.t, m.host, "viewmerge verify --server 192.0.2.53 --anchor parent.ds", "bogus")
}
