//go:build linux

package compat

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

func TestRoutes(t *testing.T) {
	proxy := serve(t, anySite(t))
	var offered []string
	for _, route := range []string{"/", "/api/status", "/healthz", "/metrics", "/readyz"} {
		got := proxy.get(route)
		offered = append(offered, fmt.Sprintf("GET %s: %d %s", route, got.code, got.mediaType))
	}
	keepsPromises(t, "routes.txt", offered)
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
// differ, a server that lacks the zone, a DS that is withdrawn, and a reload that fails.
func TestJSONFieldsAndMetrics(t *testing.T) {
	dir := anySite(t)
	parent := dnstest.NewServer(t, dnstest.Zone(t, rootZone+dnstest.Read(filepath.Join(dir, "anchor.ds"))))
	differing := dnstest.Read(filepath.Join(dir, "legacy.zone")) + "stray A 192.0.2.9\n"
	dnstest.Write(t, filepath.Join(dir, "differing.zone"), differing)
	legacy := dnstest.NewServer(t, dnstest.Zone(t, differing))
	lame := dnstest.NewServer(t)
	dnstest.Write(t, filepath.Join(dir, "config.toml"), fmt.Sprintf(troubledConfig, parent.Address, legacy.Address, lame.Address))
	proxy := serve(t, dir)

	var offered []string
	// collect notes the fields of the status until the awaited ones are among them.
	collect := func(awaited ...string) {
		dnstest.Eventually(t, 2*dnstest.Timeout, strings.Join(awaited, " and "), func() bool {
			dnstest.Ask(t, proxy.Address, "stray.example.", dns.TypeA, true)
			fields := fieldsOf(t, "", []byte(proxy.get("/api/status").body))
			if slices.ContainsFunc(awaited, func(field string) bool { return !slices.Contains(fields, field) }) {
				return false
			}
			offered = append(offered, prefixed("/api/status ", fields)...)
			offered = append(offered, fieldsPrinted(t, dir, "status --admin "+proxy.admin)...)
			return true
		})
	}
	collect(".zones[].ds.records[] string", ".zones[].examples[].name string", ".history[].outcomes.legacy number")
	parent.Load(dnstest.Zone(t, rootZone))
	proxy.Reload("nonsense")
	collect(".zones[].ds.cached_until string", ".reloads.last_error string")
	keepsPromises(t, "metrics.txt", metricsOf(proxy.get("/metrics").body))

	offered = append(offered, fieldsPrinted(t, dir, "check --secure secure.signed --legacy differing.zone")...)
	offered = append(offered, fieldsPrinted(t, dir, "verify --anchor anchor.ds --server "+serve(t, anySite(t)).Address.String())...)
	keepsPromises(t, "json.txt", offered)
}

// fieldsPrinted runs a command with --json.
func fieldsPrinted(t *testing.T, dir, line string) []string {
	t.Helper()
	output, _ := lab.Try(t, dir, viewmerge(line+" --json")...) // findings give an exit code of 1
	return prefixed(strings.Fields(line)[0]+" --json ", fieldsOf(t, "", []byte(output)))
}

func prefixed(prefix string, lines []string) (result []string) {
	for _, line := range lines {
		result = append(result, prefix+line)
	}
	return result
}

// fieldsOf lists the path and the type of each value in a JSON document.
func fieldsOf(t *testing.T, path string, document json.RawMessage) (fields []string) {
	t.Helper()
	switch document[0] {
	case '{':
		var object map[string]json.RawMessage
		dnstest.Check(t, json.Unmarshal(document, &object))
		for name, value := range object {
			fields = append(fields, fieldsOf(t, path+"."+name, value)...)
		}
	case '[':
		var array []json.RawMessage
		dnstest.Check(t, json.Unmarshal(document, &array))
		for _, value := range array {
			fields = append(fields, fieldsOf(t, path+"[]", value)...)
		}
	case '"':
		return []string{path + " string"}
	case 't', 'f':
		return []string{path + " boolean"}
	case 'n': // null says nothing of the type
	default:
		if !json.Valid(document) {
			t.Fatalf("not JSON: %s", document)
		}
		return []string{path + " number"}
	}
	return fields
}

var (
	metricType   = regexp.MustCompile(`(?m)^# TYPE (viewmerge_.*)$`)
	metricSeries = regexp.MustCompile(`(?m)^viewmerge_\S+`)
	// The values of these labels come from the build or the configuration.
	openLabel = regexp.MustCompile(`\b(version|backend)="[^"]*"`)
)

// metricsOf lists the type of each family, and each series with its labels.
func metricsOf(exposition string) (metrics []string) {
	for _, match := range metricType.FindAllStringSubmatch(exposition, -1) {
		metrics = append(metrics, match[1])
	}
	for _, series := range metricSeries.FindAllString(exposition, -1) {
		metrics = append(metrics, openLabel.ReplaceAllString(series, "$1"))
	}
	return metrics
}
