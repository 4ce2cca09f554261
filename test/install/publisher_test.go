//go:build linux && integration

package install

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

const (
	publisherConfig = "/etc/viewmerge/publish.toml"
	publisherStatus = "viewmerge status --config " + publisherConfig
)

const providerConfig = `server:
    listen: 198.51.100.7
    rundir: DIR
database:
    storage: DIR
key:
  - id: provider
    algorithm: hmac-sha256
    secret: SECRET
remote:
  - id: publisher
    address: 192.0.2.9
    via: 198.51.100.7
    key: provider
acl:
  - id: publisher
    key: provider
    action: [transfer, notify]
zone:
  - domain: example.
    storage: DIR
    master: publisher
    acl: publisher
`

// startProvider starts an outside secondary.
func startProvider(t *testing.T, secret string) {
	t.Helper()
	dir := t.TempDir()
	config := strings.NewReplacer("DIR", dir, "SECRET", secret).Replace(providerConfig)
	lab.Start(t, dir, "knotd", "-c", dnstest.Write(t, filepath.Join(dir, "conf"), config)).AwaitZone(secondaryAt, "example.")
}

// setUpPublisher follows docs/publishing.md.
func setUpPublisher(t *testing.T) (*lab.LAN, *lab.Host, *legacyServer) {
	t.Helper()
	lab.Need(t, "knotd")
	lan := newLAN(t, publicAt.Addr().String(), parentAt.Addr().String(), secondaryAt.Addr().String())
	host := installedHost(t, lan, publisherAt)
	newParent(t)
	migration := section(t, "migration.md", "1. Make the secure view")
	host.Run(migration.next("sh"))
	migration.skip()
	snippet := strings.ReplaceAll(backEndSnippets(t)["knot"], proxyAt.Addr().String(), publisherAt.Addr().String())
	legacy := legacyKinds[1].start(t, snippet, secretOf(host, "transfer.key"))

	manual := section(t, "publishing.md", "Setting one up")
	dnstest.WantText(t, host.Run(manual.next("sh")), "systemctl enable --now viewmerge-publish")
	host.Run(manual.next("sh"))
	host.Write(publisherConfig, manual.next("toml"))
	host.Run(manual.next("sh"))
	status := manual.next("sh")
	await(t, host, status, "publisher: CURRENT")
	startProvider(t, secretOf(host, "provider.key"))
	await(t, host, status, "198.51.100.7:53 (whole): current")
	return lan, host, legacy
}

// awaitDS adds a secure child, and waits until each server has it signed under the key of anchor.
func awaitDS(t *testing.T, legacy *legacyServer, anchor string, servers ...netip.AddrPort) {
	t.Helper()
	child := fmt.Sprintf("child%d.example.", legacy.serial)
	legacy.change(fmt.Sprintf("%s NS ns.example.net.\n%[1]s DS %s\n", child, dnstest.DS))
	for _, server := range servers {
		dnstest.Eventually(t, patience, fmt.Sprint(server, " has the DS"), func() bool {
			return dnstest.Has(dnstest.Ask(t, server, child, dns.TypeDS, true).Answer, dns.TypeDS)
		})
		lab.Run(t, "", lab.Binary(), "verify", "--server", server.String(), "--anchor", anchor, child+"/DS", "plain.example.")
	}
}

func TestAPublisherFromTheManualAndItsLoss(t *testing.T) {
	lab.Need(t, "kzonecheck")
	lan, host, legacy := setUpPublisher(t)
	anchor := dnstest.File(t, host.Read("/var/lib/viewmerge-signed/anchor.ds"))
	host.Run(section(t, "migration.md", "With outside secondaries").next("sh"))
	dnstest.WantText(t, host.Read("/root/whole.zone"), "plain.example.", "NSEC3")

	proxy := installedHost(t, lan, proxyAt)
	step2 := section(t, "migration.md", "2. Put the proxy in the path")
	mirrored := strings.NewReplacer(`file = "/var/lib/viewmerge-signed/secure.signed"`, `primaries = ["192.0.2.9"]`, `mode = "legacy"`, `mode = "merge"`,
		"primaries = [\"192.0.2.2\"]\ntsig = \"transfer.key\"\n", "")
	proxy.Write(proxyConfig, mirrored.Replace(step2.next("toml")))
	proxy.Run(step2.next("sh"))
	step2.skip()
	awaitDS(t, legacy, anchor, secondaryAt, proxyAt)

	// The service must be able to write keys.
	policy := section(t, "keys.md", "Turning a policy on").next("ini")
	host.Run("cat >>" + publisherConfig + " <<'END'\n" + policy + "END\nsystemctl reload viewmerge-publish")
	keys := "viewmerge keys --config " + publisherConfig
	await(t, host, keys, "zone.policy rules")
	host.Run("viewmerge keys roll zsk --config " + publisherConfig)
	// The rollover goes on only from a secondary that has its first step.
	await(t, host, "dig @198.51.100.7 example. DNSKEY", "ANSWER: 3")
	await(t, host, section(t, "runbook.md", "Backup").next("sh")+"echo done", "done")
	const backup = "/root/viewmerge-backup.tar.gz"
	archive := host.Read(backup)
	host.PullPlug()
	proxy.Run("chmod go= /var/lib/viewmerge/*") // it must still be able to replace its copy

	host = installedHost(t, lan, publisherAt)
	host.Write(backup, archive)
	runbook := section(t, "runbook.md", "A lost signer")
	host.Run(runbook.next("sh"))
	host.Run(runbook.next("sh"))
	await(t, host, publisherStatus, "publisher: CURRENT", "(whole): current", "(secure): current", "rollover     zsk")
	host.Run(runbook.next("sh"))
	awaitDS(t, legacy, anchor, secondaryAt, proxyAt)

	host.Run("systemctl restart viewmerge-publish")
	awaitDS(t, legacy, anchor, secondaryAt, proxyAt)
	if log := host.Run("journalctl -u viewmerge-publish"); strings.Count(log, "taking over a signed zone") != 1 || strings.Contains(log, "level=ERROR") {
		t.Errorf("want one takeover and no error in the log, got:\n%s", log)
	}
	if log := proxy.Run("journalctl -u viewmerge"); strings.Contains(log, "cannot write") {
		t.Errorf("want no failed write in the log, got:\n%s", log)
	}
}

func TestThePublishersServiceWithAnHSM(t *testing.T) {
	lab.Need(t, "softhsm2-util")
	_, host, legacy := setUpPublisher(t)
	manual := section(t, "keys.md", "Keys in an HSM")
	host.Run(`install -m 0600 /dev/stdin /etc/viewmerge/pin <<<1234
runuser -u viewmerge-keys -G softhsm -g viewmerge-keys -- softhsm2-util --init-token --free --label dnssec --pin 1234 --so-pin 5678
mkdir /etc/systemd/system/viewmerge-publish.service.d`)
	host.Write("/etc/systemd/system/viewmerge-publish.service.d/override.conf", manual.next("systemd"))
	config := host.Read(publisherConfig) + manual.next("ini") + "[zone.policy]\n"
	host.Write(publisherConfig, config)
	host.Run("systemctl daemon-reload; systemctl restart viewmerge-publish")

	keys := "viewmerge keys --config " + publisherConfig
	await(t, host, keys, "zone.policy rules")
	host.Run("viewmerge keys roll zsk --compromised --yes --config " + publisherConfig)
	await(t, host, keys+" | tr -s ' '", "ZSK 13 hsm active")
	host.Run("systemctl reload viewmerge-publish")
	awaitDS(t, legacy, dnstest.File(t, host.Read("/var/lib/viewmerge-signed/anchor.ds")), secondaryAt)
}
