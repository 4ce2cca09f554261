//go:build linux

package lab

import (
	"fmt"
	"net/netip"
	"testing"
)

// SecondaryStarter starts a server that transfers "example." from primary, from its own
// address and with TSIG, and takes NOTIFY with that key.
type SecondaryStarter func(t testing.TB, address, primary netip.AddrPort) *Process

// Secondaries lists them by the program that each needs.
var Secondaries = map[string]SecondaryStarter{"nsd": nsdSecondary, "knotd": KnotSecondary, "named": bindSecondary}

// KnotSecondary is a SecondaryStarter.
func KnotSecondary(t testing.TB, address, primary netip.AddrPort) *Process {
	t.Helper()
	return configured(t, address, knotFollowing(primary, ""), "knotd", "-c").AwaitZone(address, "example.")
}

// KnotCheckingDigests is KnotSecondary for a zone that must have a ZONEMD.
func KnotCheckingDigests(t testing.TB, address, primary netip.AddrPort) *Process {
	t.Helper()
	return configured(t, address, knotFollowing(primary, "    zonemd-verify: on\n"), "knotd", "-c").AwaitZone(address, "example.")
}

func knotFollowing(primary netip.AddrPort, inZone string) string {
	return knotConfig + fmt.Sprintf(`remote:
  - id: primary
    address: %s
    via: {ip}
    key: {key}
log:
  - target: stderr
    any: info
policy:
  - id: opt-out
    nsec3: on
    nsec3-opt-out: on
    nsec3-iterations: 0
    nsec3-salt-length: 0
    signing-threads: 2
zone:
  - domain: example.
    storage: {dir}
    master: primary
    acl: transfer
    zonefile-sync: -1
%s`, primary.Addr(), inZone)
}

// KnotSigner starts a Knot that signs what it transfers, with NSEC3 Opt-Out, and keeps all in its journal.
func KnotSigner(t testing.TB, address, primary netip.AddrPort) *Process {
	t.Helper()
	const signing = "    dnssec-signing: on\n    dnssec-policy: opt-out\n    zonefile-load: none\n    journal-content: all\n    journal-max-usage: 16G\n"
	return configured(t, address, knotFollowing(primary, signing), "knotd", "-c")
}

func nsdSecondary(t testing.TB, address, primary netip.AddrPort) *Process {
	t.Helper()
	zone := fmt.Sprintf(`zone:
  name: example.
  request-xfr: %s {key}
  allow-notify: %[1]s {key}
  outgoing-interface: {ip}
  provide-xfr: 0.0.0.0/0 {key}
`, primary.Addr())
	return configured(t, address, nsdConfig(noRateLimit+"  verbosity: 2\n")+zone, "nsd", "-d", "-c").AwaitZone(address, "example.")
}

func bindSecondary(t testing.TB, address, primary netip.AddrPort) *Process {
	t.Helper()
	zone := fmt.Sprintf(`zone "example." { type secondary; file "copy"; primaries { %s key "{key}"; }; transfer-source {ip}; };`, primary.Addr())
	return configured(t, address, bindConfig("")+zone, "named", "-g", "-4", "-n", "1", "-c").AwaitZone(address, "example.")
}
