//go:build linux

package lab

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"testing"

	"viewmerge/test/dnstest"
)

// Untuned starts each name server with its default settings, such as its rate limit and its
// caches. It is told only where its files are, and to give transfers to loopback.
var Untuned = map[string]func(testing.TB, netip.AddrPort, ...ZoneFile) Primary{
	"nsd": untunedNSD, "knotd": untunedKnot, "named": untunedBIND, "pdns_server": untunedPowerDNS,
}

const bindZone = "zone %q { type master; file %q; };\n"

func untunedNSD(t testing.TB, address netip.AddrPort, zones ...ZoneFile) Primary {
	config := nsdConfig("") + eachZone(zones, "zone:\n  name: %q\n  zonefile: %q\n  provide-xfr: 127.0.0.0/8 NOKEY\n")
	return rereadOnHangup(configured(t, address, config, "nsd", "-d", "-c"), address)
}

func untunedKnot(t testing.TB, address netip.AddrPort, zones ...ZoneFile) Primary {
	const head = "server:\n  listen: {ip}@53\n  rundir: {dir}\ndatabase:\n  storage: {dir}\nacl:\n  - id: all\n    address: 127.0.0.0/8\n    action: transfer\nzone:\n"
	return rereadOnHangup(configured(t, address, head+eachZone(zones, "  - domain: %q\n    file: %q\n    acl: all\n"), "knotd", "-c"), address)
}

func untunedBIND(t testing.TB, address netip.AddrPort, zones ...ZoneFile) Primary {
	const head = `controls { };
options { directory "{dir}"; pid-file none; session-keyfile none; listen-on { {ip}; }; listen-on-v6 { none; }; allow-transfer { 127.0.0.0/8; }; };
`
	return rereadOnHangup(configured(t, address, head+eachZone(zones, bindZone), "named", "-g", "-c"), address)
}

func untunedPowerDNS(t testing.TB, address netip.AddrPort, zones ...ZoneFile) Primary {
	dir := t.TempDir()
	dnstest.Write(t, filepath.Join(dir, "named.conf"), eachZone(zones, bindZone))
	dnstest.Write(t, filepath.Join(dir, "pdns.conf"), fmt.Sprintf("launch=bind\nbind-config=%[1]s/named.conf\nsocket-dir=%[1]s\nlocal-address=%[2]s\n", dir, address.Addr()))
	p := Start(t, dir, "pdns_server", "--config-dir="+dir, "--disable-syslog").AwaitZone(address, zones[0].Origin)
	return Primary{p, func() { Run(t, dir, "pdns_control", "--config-dir="+dir, "bind-reload-now", zones[0].Origin) }}
}
