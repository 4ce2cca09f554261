//go:build linux && integration

package compat

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

const publisherConfig = `listen = ["127.0.0.1:0"]
admin.listen = "127.0.0.1:0"
state_dir = "state"

[[zone]]
name = "example."
keys = "keys"
files.whole = "whole.zone"
parent_check_interval = "100ms"
`

// publish starts a publisher on a stored site, with more lines for its zone.
func publish(t *testing.T, dir, zone string) *running {
	t.Helper()
	dnstest.Write(t, filepath.Join(dir, "publish.toml"), publisherConfig+zone)
	publisher := start(t, dir, "publish --config publish.toml")
	publisher.awaitSuccess("status --admin $ADMIN --require-ready")
	return publisher
}

func (r *running) awaitSuccess(line string) {
	r.t.Helper()
	want := "0: " + line
	dnstest.Eventually(r.t, lab.StartTimeout, want, func() bool { return r.exitCodes(line)[0] == want })
}

// The stored keys are old, so no lifetime may end.
const withPolicy = "source.file = \"legacy.zone\"\n[zone.policy]\nzsk_lifetime = \"24000d\"\n"

func TestPublishersRoutes(t *testing.T) {
	t.Parallel()
	keepsPromises(t, "publisher-routes.txt", publish(t, anySite(t), withPolicy).routes())
}

// These run in order: beside a publisher at rest, while it holds a version, and once it has stopped.
const (
	linesAtRest = `publish --config publish.toml --dry-run
publish --config missing.toml
publish --config publish.toml
status --admin $ADMIN --require-ready
approve --config publish.toml --dry-run
keys --config publish.toml --zone example.
keys --config publish.toml --zone other.
keys roll zsk --config publish.toml --dry-run
keys roll zsk --config publish.toml
keys roll zsk --config publish.toml
keys roll ksk --config publish.toml --zone example.
keys roll algorithm ed25519 --config publish.toml
keys roll zsk --config publish.toml --compromised
keys roll zsk --config publish.toml --compromised --yes
keys request --config publish.toml
keys add --zone example. --keys added --ksk --active --algorithm ed25519
keys add --zone example. --keys added --hsm-label none`
	linesWhileHeld = `status --admin $ADMIN
status --admin $ADMIN --require-ready
approve --config publish.toml --dry-run --zone example.
approve --config publish.toml
approve --config publish.toml --yes --skip-veto`
	linesWhenStopped = `approve --config publish.toml --yes
keys --config publish.toml
publish --config publish.toml --adopt missing.signed`
)

func TestPublishersExitCodes(t *testing.T) {
	t.Parallel()
	dir := anySite(t)
	source := filepath.Join(dir, "legacy.zone")
	legacy := dnstest.Read(source)
	dnstest.Write(t, source, dnstest.Text(shortLived(t, legacy, 1, 100)))
	publisher := publish(t, dir, withPolicy)
	offered := numbered("at rest", publisher.exitCodes(linesAtRest))
	dnstest.Write(t, source, dnstest.Text(shortLived(t, legacy, 2, 0)))
	publisher.collect(".published[].holds[].kind string")
	offered = append(offered, numbered("held", publisher.exitCodes(linesWhileHeld))...)
	offered = append(offered, fmt.Sprintf("%d: publish, after SIGTERM", publisher.stop()))
	offered = append(offered, numbered("stopped", publisher.exitCodes(linesWhenStopped))...)
	_, offline := exchangeWithOfflineKSK(t)
	keepsPromises(t, "publisher-exit-codes.txt", append(offered, offline...))
}

// numbered tells apart the lines of a series, in which one may stand twice.
func numbered(series string, lines []string) (result []string) {
	for i, line := range lines {
		result = append(result, fmt.Sprintf("%s %02d, %s", series, i+1, line))
	}
	return result
}

const linesOffline = `keys request --config publish.toml --period 30d > request.ksr
keys sign request.ksr --keys missing
keys sign request.ksr --keys ksk --validity 10d --refresh 5d > response.skr
keys import request.ksr --config publish.toml
keys import response.skr --config publish.toml --dry-run
keys import response.skr --config publish.toml --zone example.`

// exchangeWithOfflineKSK returns a publisher whose KSK has gone offline, and the exit codes on the way.
func exchangeWithOfflineKSK(t *testing.T) (*running, []string) {
	dir := anySite(t)
	dnstest.Check(t, os.CopyFS(filepath.Join(dir, "ksk"), os.DirFS(filepath.Join(dir, "keys"))))
	publish(t, dir, withPolicy).stop()
	dnstest.Write(t, filepath.Join(dir, "publish.toml"), publisherConfig+withPolicy+"offline_ksk = true")
	publisher := start(t, dir, "publish --config publish.toml")
	publisher.awaitSuccess("keys request --config publish.toml")
	return publisher, numbered("offline", publisher.exitCodes(linesOffline))
}

const troubledZone = `source.primaries = ["%s", "%s"]
parent_servers = ["%[2]s"]
policy.zsk_lifetime = "24000d"
[[zone.secondary]]
gets = "whole"
allow = ["127.0.0.1"]
notify = ["%[1]s", "%[2]s"]
`

// This publisher has a lame primary, parent and secondary, a rollover that waits, and then a version to hold.
func TestPublishersJSONFieldsAndMetrics(t *testing.T) {
	t.Parallel()
	dir := anySite(t)
	legacy := dnstest.Read(filepath.Join(dir, "legacy.zone"))
	primary := dnstest.AsPrimary(dnstest.NewServer(t), shortLived(t, legacy, 1, 100))
	lame := dnstest.NewServer(t, dnstest.Zone(t, rootZone))
	dnstest.Write(t, filepath.Join(dir, "publish.toml"), publisherConfig+fmt.Sprintf(troubledZone, primary.Address, lame.Address))
	publisher := start(t, dir, "publish --config publish.toml")
	publisher.collect(".published[].audited string", ".published[].source.primaries[].problem string", parentDS("absent"))
	publisher.fields = append(publisher.fields, fieldsPrinted(t, dir, "keys --config publish.toml")...)

	dnstest.Must(dnstest.Secondary{Server: publisher.Address}.AXFR())
	lab.Run(t, dir, viewmerge("keys roll ksk --config publish.toml")...)
	lame.Close()
	primary.Publish(shortLived(t, legacy, 2, 0))
	publisher.collect(".published[].holds[].kind string", ".published[].problems[].kind string", ".published[].keys.waits[].for string",
		".published[].secondaries[].problem string", ".published[].secondaries[].last_transfer string", parentDS("unknown"))
	publisher.fields = append(publisher.fields, fieldsPrinted(t, dir, "keys --config publish.toml")...)

	offline, _ := exchangeWithOfflineKSK(t)
	offline.collect(".published[].keys.signed_until string")
	keepsPromises(t, "publisher-json.txt", slices.Concat(publisher.fields, offline.fields, fieldsPrinted(t, offline.Dir, "keys --config publish.toml")))
	keepsPromises(t, "publisher-metrics.txt", slices.Concat(publisher.metrics, offline.metrics))
	wantEveryMetricOfTheManual(t, "publisher-metrics.txt", "Of a publisher")
}
