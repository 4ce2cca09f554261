//go:build linux

package lab

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"viewmerge/test/dnstest"
)

// Primary is a server that has "example." from a file, transfers it with the TSIG key,
// and sends NOTIFY.
type Primary struct {
	*Process
	// Reread has it load the file again.
	Reread func()
}

// PrimaryStarter starts a Primary.
type PrimaryStarter func(t testing.TB, address netip.AddrPort, path string, notify netip.AddrPort) Primary

// Primaries lists them by the program that each needs. All but PowerDNS serve IXFR.
var Primaries = map[string]PrimaryStarter{"nsd": nsdPrimary, "knotd": knotPrimary, "named": bindPrimary, "pdns_server": powerDNSPrimary}

func rereadOnHangup(p *Process, address netip.AddrPort) Primary {
	return Primary{p.AwaitZone(address, "example."), func() { p.Signal(syscall.SIGHUP) }}
}

func nsdPrimary(t testing.TB, address netip.AddrPort, path string, notify netip.AddrPort) Primary {
	t.Helper()
	zone := fmt.Sprintf(`zone:
  name: example.
  zonefile: %q
  provide-xfr: 0.0.0.0/0 {key}
  notify: %s {key}
  outgoing-interface: {ip}
  store-ixfr: yes
  create-ixfr: yes
`, path, notify.Addr())
	return rereadOnHangup(configured(t, address, nsdConfig(noRateLimit)+zone, "nsd", "-d", "-c"), address)
}

func knotPrimary(t testing.TB, address netip.AddrPort, path string, notify netip.AddrPort) Primary {
	t.Helper()
	rest := fmt.Sprintf(`remote:
  - id: proxy
    address: %s
    via: {ip}
    key: {key}
log:
  - target: stderr
    any: info
zone:
  - domain: example.
    file: %q
    acl: transfer
    notify: proxy
    zonefile-sync: -1
    zonefile-load: difference
`, notify.Addr(), path)
	return rereadOnHangup(configured(t, address, knotConfig+rest, "knotd", "-c"), address)
}

func bindPrimary(t testing.TB, address netip.AddrPort, path string, notify netip.AddrPort) Primary {
	t.Helper()
	return rereadOnHangup(BINDPrimary(t, address, path, notify, "ixfr-from-differences yes;", ""), address)
}

// BINDPrimary starts named with more lines for the zone and for the top of its configuration.
// If the latter has a tls block named "local", transfers are also served over TLS.
func BINDPrimary(t testing.TB, address netip.AddrPort, path string, notify netip.AddrPort, inZone, atTop string) *Process {
	t.Helper()
	listen := ""
	if strings.Contains(atTop, "tls local") {
		listen = "listen-on tls local { {ip}; };"
	}
	zone := fmt.Sprintf(`zone "example." { type primary; file %q; max-ixfr-ratio unlimited; %s
  notify explicit; also-notify { %s key "{key}"; }; notify-source {ip}; notify-delay 0; };
`, path, inZone, notify.Addr())
	return configured(t, address, atTop+bindConfig(listen)+zone, "named", "-g", "-4", "-n", "1", "-c").AwaitZone(address, "example.")
}

// The BIND back end keeps TSIG keys in a database of its own.
func powerDNSPrimary(t testing.TB, address netip.AddrPort, path string, notify netip.AddrPort) Primary {
	t.Helper()
	dir := t.TempDir()
	dnstest.Write(t, filepath.Join(dir, "named.conf"), fmt.Sprintf("zone \"example\" { type master; file %q; };\n", path))
	dnstest.Write(t, filepath.Join(dir, "pdns.conf"), fmt.Sprintf(`launch=bind
bind-config=%[1]s/named.conf
bind-dnssec-db=%[1]s/keys.db
socket-dir=%[1]s
local-address=%[2]s
query-local-address=%[2]s
primary=yes
also-notify=%[3]s
only-notify=
allow-axfr-ips=
security-poll-suffix=
`, dir, address.Addr(), notify.Addr()))
	control := func(program string, args ...string) {
		Run(t, dir, append([]string{program, "--config-dir=" + dir}, args...)...)
	}
	control("pdnsutil", "create-bind-db", "keys.db")
	control("pdnsutil", "import-tsig-key", KeyName, "hmac-sha256", KeySecret)
	control("pdnsutil", "activate-tsig-key", "example", KeyName, "primary")
	if strings.Contains(dnstest.Read(path), "NSEC3PARAM") {
		control("pdnsutil", "set-presigned", "example")
		control("pdnsutil", "set-nsec3", "example", "1 1 0 -")
	}
	p := Start(t, dir, "pdns_server", "--config-dir="+dir, "--disable-syslog").AwaitZone(address, "example.")
	return Primary{p, func() {
		control("pdns_control", "bind-reload-now", "example")
		control("pdns_control", "notify", "example")
	}}
}

// KeyFile writes the TSIG key.
func KeyFile(t testing.TB) string {
	t.Helper()
	return dnstest.File(t, "hmac-sha256:"+KeyName+":"+KeySecret)
}

// MirrorKeys makes a view of a [[zone]] a mirror of primary, at its default port.
func MirrorKeys(t testing.TB, view string, primary netip.AddrPort) string {
	t.Helper()
	return fmt.Sprintf("%s.primaries = [%q]\n%[1]s.tsig = %[3]q\n", view, primary.Addr(), KeyFile(t))
}
