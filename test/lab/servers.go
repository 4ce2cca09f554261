//go:build linux

package lab

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"viewmerge/test/dnstest"
)

// The TSIG key that every server here takes for transfers.
const (
	KeyName   = "transfer."
	KeySecret = "c2VjcmV0LXNlY3JldC1zZWNyZXQtc2VjcmV0"
)

var lastAddress atomic.Uint32

// NewAddress gives port 53 on a loopback address that nothing has used yet.
func NewAddress(t testing.TB) netip.AddrPort {
	t.Helper()
	n := lastAddress.Add(1)
	addr := netip.AddrFrom4([4]byte{127, 1, byte(n / 250), byte(1 + n%250)})
	Run(t, "", "ip", "address", "add", addr.String()+"/32", "dev", "lo") // BIND listens only on listed addresses
	return netip.AddrPortFrom(addr, 53)
}

// ZoneFile is a zone to serve.
type ZoneFile struct{ Origin, Path string }

// NameServer starts an authoritative server.
type NameServer func(t testing.TB, address netip.AddrPort, zones ...ZoneFile) *Process

// NameServers lists them by the program that each needs.
var NameServers = map[string]NameServer{"nsd": NSD, "knotd": Knot, "named": BIND}

// configured starts a command in a new directory that holds config as "conf".
func configured(t testing.TB, address netip.AddrPort, config string, command ...string) *Process {
	t.Helper()
	dir := t.TempDir()
	filled := strings.NewReplacer("{dir}", dir, "{ip}", address.Addr().String(), "{key}", KeyName, "{secret}", KeySecret)
	path := dnstest.Write(t, filepath.Join(dir, "conf"), filled.Replace(config))
	return Start(t, dir, append(command, path)...)
}

func eachZone(zones []ZoneFile, format string) (text string) {
	for _, z := range zones {
		text += fmt.Sprintf(format, z.Origin, z.Path)
	}
	return text
}

// NSD starts NSD.
func NSD(t testing.TB, address netip.AddrPort, zones ...ZoneFile) *Process {
	t.Helper()
	return nsd(t, address, noRateLimit, zones)
}

// RateLimitingNSD starts NSD with its default response rate limit.
func RateLimitingNSD(t testing.TB, address netip.AddrPort, zones ...ZoneFile) *Process {
	t.Helper()
	return nsd(t, address, "", zones)
}

const noRateLimit = "  rrl-ratelimit: 0\n  rrl-whitelist-ratelimit: 0\n"

func nsdConfig(limits string) string {
	return `server:
  ip-address: {ip}
  username: ""
  database: ""
  pidfile: ""
  xfrdfile: ""
  xfrdir: "{dir}"
  zonelistfile: "{dir}/zones"
` + limits + `remote-control:
  control-enable: no
key:
  name: {key}
  algorithm: hmac-sha256
  secret: "{secret}"
`
}

func nsd(t testing.TB, address netip.AddrPort, limits string, zones []ZoneFile) *Process {
	t.Helper()
	return configured(t, address, nsdConfig(limits)+eachZone(zones, "zone:\n  name: %q\n  zonefile: %q\n  provide-xfr: 0.0.0.0/0 {key}\n"), "nsd", "-d", "-c").AwaitZone(address, zones[0].Origin)
}

const knotConfig = `server:
  listen: {ip}@53
  rundir: {dir}
  udp-workers: 1
database:
  storage: {dir}
key:
  - id: {key}
    algorithm: hmac-sha256
    secret: {secret}
acl:
  - id: transfer
    key: {key}
    action: [transfer, notify]
`

// Knot starts Knot DNS. SIGHUP makes it read its zone files again, and it serves IXFR.
func Knot(t testing.TB, address netip.AddrPort, zones ...ZoneFile) *Process {
	t.Helper()
	config := knotConfig + "zone:\n" + eachZone(zones, "  - domain: %q\n    file: %q\n    acl: transfer\n    zonefile-sync: -1\n    zonefile-load: difference\n")
	return configured(t, address, config, "knotd", "-c").AwaitZone(address, zones[0].Origin)
}

func bindConfig(moreOptions string) string {
	return `key "{key}" { algorithm hmac-sha256; secret "{secret}"; };
controls { };
options {
  directory "{dir}"; pid-file none; session-keyfile none;
  listen-on { {ip}; }; listen-on-v6 { none; };
  recursion no; dnssec-validation no; notify no; allow-transfer { key "{key}"; };
  check-names primary ignore; check-integrity no; zero-no-soa-ttl no;
` + moreOptions + "};\n"
}

// BIND starts named.
func BIND(t testing.TB, address netip.AddrPort, zones ...ZoneFile) *Process {
	t.Helper()
	return configured(t, address, bindConfig("")+eachZone(zones, "zone %q { type primary; file %q; };\n"), "named", "-g", "-4", "-n", "1", "-c").AwaitZone(address, zones[0].Origin)
}

// Unbound starts a validating resolver for the private root at root, with any more lines for its server block.
func Unbound(t testing.TB, root netip.AddrPort, anchorFile string, more ...string) *Process {
	t.Helper()
	address := NewAddress(t)
	return configured(t, address, fmt.Sprintf(`server:
  interface: {ip}
  username: ""
  chroot: ""
  pidfile: ""
  directory: "{dir}"
  use-syslog: no
  log-servfail: yes
  harden-algo-downgrade: yes
  do-ip6: no
  do-not-query-localhost: no
  root-hints: %q
  trust-anchor-file: %q
  %s
`, rootHints(t, root), anchorFile, strings.Join(more, "\n  ")), "unbound", "-d", "-c").AwaitZone(address, ".")
}

func rootHints(t testing.TB, root netip.AddrPort) (path string) {
	return dnstest.File(t, fmt.Sprintf(". 3600 NS root.\nroot. 3600 A %s\n", root.Addr()))
}

// BINDResolver is Unbound's peer. The anchor file must have one DS.
func BINDResolver(t testing.TB, root netip.AddrPort, anchorFile string) *Process {
	t.Helper()
	address, ds := NewAddress(t), strings.Fields(dnstest.Read(anchorFile))
	ds = ds[len(ds)-4:]
	return configured(t, address, fmt.Sprintf(`controls { };
options {
  directory "{dir}"; pid-file none; session-keyfile none;
  listen-on { {ip}; }; listen-on-v6 { none; };
  allow-recursion { any; }; dnssec-validation yes; empty-zones-enable no;
};
trust-anchors { . static-ds %s %q; };
zone "." { type hint; file %q; };
`, strings.Join(ds[:3], " "), ds[3], rootHints(t, root)), "named", "-g", "-4", "-n", "1", "-c").AwaitZone(address, ".")
}

// Dnsdist starts dnsdist with lines of Lua, behind an optional wrapper command.
func Dnsdist(t testing.TB, address netip.AddrPort, lua string, wrapper ...string) *Process {
	t.Helper()
	config := "setSecurityPollSuffix('')\nsetLocal('{ip}:53')\nsetACL({'0.0.0.0/0'})\n" + lua
	return configured(t, address, config, append(wrapper, "dnsdist", "--supervised", "--disable-syslog", "-C")...).AwaitZone(address, "example.")
}

// Config makes a configuration for "example.". top goes before the zone, and
// zone inside it.
func Config(listen netip.AddrPort, top, zone string, secure, legacy []*Process) string {
	list := func(servers []*Process) (text string) {
		for _, server := range servers {
			text += fmt.Sprintf("%q,", server.Address)
		}
		return text
	}
	return fmt.Sprintf("listen = [%q]\n%s\n[[zone]]\nname = \"example.\"\nsecure.servers = [%s]\nlegacy.servers = [%s]\n%s\n", listen, top, list(secure), list(legacy), zone)
}

// Pool lists servers for Config.
func Pool(servers ...*Process) []*Process { return servers }

// Resolve runs viewmerge resolve in front of upstream, behind an optional wrapper command.
func Resolve(t testing.TB, upstream netip.AddrPort, anchorFile string, flags []string, wrapper ...string) *Process {
	t.Helper()
	address := NewAddress(t)
	command := []string{Binary(), "resolve", "--listen", address.String(), "--upstream", upstream.String(), "--anchor", anchorFile}
	return Start(t, "", slices.Concat(wrapper, command, flags)...).AwaitZone(address, ".")
}
