//go:build linux && integration

package compat

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
	"viewmerge/test/dnstest"
)

func TestRoutes(t *testing.T) {
	t.Parallel()
	keepsPromises(t, "routes.txt", serve(t, anySite(t)).routes())
}

const (
	rootZone       = "$TTL 60\n. SOA a. b. 1 1 1 1 1\nexample. NS ns.example.\n"
	troubledConfig = `listen = ["127.0.0.1:0"]
admin.listen = "127.0.0.1:0"

[[zone]]
name = "example."
mode = "shadow"
samples_per_second = 1000
parent_servers = ["%s"]
parent_check_interval = "100ms"
secure.file = "secure.signed"
legacy.servers = ["%s", "%s"]
`
)

// Some fields show only when something is amiss. So this proxy has views that
// differ, a server that lacks the zone, a DS that is withdrawn, a reload that fails, and a server that drops queries.
func TestJSONFieldsAndMetrics(t *testing.T) {
	t.Parallel()
	dir := anySite(t)
	parent := dnstest.NewServer(t, dnstest.Zone(t, rootZone+dnstest.Read(filepath.Join(dir, "anchor.ds"))))
	differing := dnstest.Read(filepath.Join(dir, "legacy.zone")) + "stray A 192.0.2.9\n"
	dnstest.Write(t, filepath.Join(dir, "differing.zone"), differing)
	legacy := dnstest.NewServer(t, dnstest.Zone(t, differing))
	lame := dnstest.NewServer(t)
	dnstest.Write(t, filepath.Join(dir, "config.toml"), fmt.Sprintf(troubledConfig, parent.Address, legacy.Address, lame.Address))
	proxy := serve(t, dir)
	proxy.traffic = func() { dnstest.Ask(t, proxy.Address, "stray.example.", dns.TypeA, true) }
	proxy.collect(".zones[].ds.records[] string", ".zones[].examples[].name string", ".history[].outcomes.legacy number")
	parent.Load(dnstest.Zone(t, rootZone))
	proxy.Reload("nonsense")
	proxy.collect(".zones[].ds.cached_until string", ".reloads.last_error string")
	legacy.BehaveButForChecks(func(x *dnstest.Exchange) {
		if x.TCP {
			x.Send(x.Reply)
		}
	})
	proxy.traffic = func() { dnstest.Ask(t, proxy.Address, "hosted.example.", dns.TypeA, true) }
	proxy.collect(".zones[].backends[].warning string")

	mirrors := troubledMirror(t)
	keepsPromises(t, "metrics.txt", slices.Concat(proxy.metrics, mirrors.metrics))
	wantEveryMetricOfTheManual(t, "metrics.txt", "Of a proxy")
	keepsPromises(t, "json.txt", slices.Concat(proxy.fields, mirrors.fields,
		fieldsPrinted(t, dir, "check --secure secure.signed --legacy differing.zone"),
		fieldsPrinted(t, dir, "verify --anchor anchor.ds --server "+serve(t, anySite(t)).Address.String())))
}

const mirrorConfig = `listen = ["127.0.0.1:0"]
admin.listen = "127.0.0.1:0"
state_dir = "state"

[[zone]]
name = "example."
secure.file = "secure.signed"
legacy.primaries = ["%s", "%s"]
`

// shortLived gives a zone whose copies are refreshed each second, with so many more delegations.
func shortLived(t *testing.T, text string, serial, more int) *store.Zone {
	t.Helper()
	for n := range more {
		text += fmt.Sprintf("more%d.example. NS ns.example.net.\n", n)
	}
	return dnstest.Edit(dnstest.Zone(t, text), func(r *wire.Record) bool {
		if r.Type == wire.TypeSOA {
			numbers := r.Data[len(r.Data)-20:] // serial, refresh, retry, expire and minimum
			binary.BigEndian.PutUint32(numbers, uint32(serial))
			binary.BigEndian.PutUint32(numbers[4:], 1)
			binary.BigEndian.PutUint32(numbers[8:], 1)
		}
		return true
	})
}

// troubledMirror is a proxy with a lame primary and a copy that it cannot store, and then a version to hold.
func troubledMirror(t *testing.T) *running {
	dir := anySite(t)
	legacy := dnstest.Read(filepath.Join(dir, "legacy.zone"))
	primary := dnstest.AsPrimary(dnstest.NewServer(t), shortLived(t, legacy, 1, 100))
	dnstest.Write(t, filepath.Join(dir, "config.toml"), fmt.Sprintf(mirrorConfig, primary.Address, dnstest.NewServer(t).Address))
	dnstest.Check(t, os.MkdirAll(filepath.Join(dir, "state/example.legacy.copy/in-the-way"), 0o700))
	proxy := serve(t, dir)
	proxy.collect(".zones[].mirrors[].storage_problem string", ".zones[].mirrors[].last_transfer.kind string", ".zones[].mirrors[].primaries[].problem string", ".zones[].unsigned_cached_until string")
	proxy.fields = append(proxy.fields, fieldsPrinted(t, dir, "check --config config.toml")...)
	primary.Publish(shortLived(t, legacy, 2, 0))
	proxy.collect(".zones[].mirrors[].held string")
	return proxy
}
