//go:build linux && integration

package install

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

const alertRules = "../../docs/alerts.yml"

func TestAlertRules(t *testing.T) {
	for _, match := range regexp.MustCompile(`viewmerge_(\w+)`).FindAllStringSubmatch(dnstest.Read(alertRules), -1) {
		dnstest.WantText(t, dnstest.Read("../../docs/monitoring.md"), "`"+match[1]+"`")
	}
	lab.Need(t, "promtool")
	lab.Run(t, "", "promtool", "check", "rules", alertRules)
	lab.Run(t, "", "promtool", "test", "rules", "testdata/alerts_test.yml")
}

func TestEachAlertLinksToItsEntryInTheRunbook(t *testing.T) {
	rules := strings.Split(dnstest.Read(alertRules), "- alert: ")[1:]
	entries := strings.Split(dnstest.Read("../../docs/runbook.md"), "\n### ")[1:]
	if len(rules) != len(entries) || len(rules) == 0 {
		t.Errorf("%d rules, and %d entries", len(rules), len(entries))
	}
	for _, rule := range rules {
		name, _, _ := strings.Cut(rule, "\n")
		dnstest.WantText(t, rule, `runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#`+strings.ToLower(name)+`"`)
		i := slices.IndexFunc(entries, func(entry string) bool { return strings.HasPrefix(entry, name+"\n") })
		if i < 0 {
			t.Errorf("%s has no entry", name)
			continue
		}
		dnstest.WantText(t, entries[i], "**Meaning:**", "**Confirm:**", "**Do:**")
	}
}

type dashboard struct {
	Templating struct {
		List []struct{ Name, Type, Query string } `json:"list"`
	} `json:"templating"`
	Panels []struct {
		Title   string `json:"title"`
		Type    string `json:"type"`
		Targets []struct {
			Expr   string `json:"expr"`
			Legend string `json:"legendFormat"`
		} `json:"targets"`
	} `json:"panels"`
}

// startEachKind runs a publisher, a proxy and a resolver with the manual's admin addresses.
func startEachKind(t *testing.T) (proxy *lab.Process) {
	t.Helper()
	dir, at := t.TempDir(), lab.NewAddress(t)
	legacy := lab.Knot(t, lab.NewAddress(t), lab.ZoneFile{Origin: "example.", Path: dnstest.File(t, registryText(1, ""))})
	lab.Run(t, dir, lab.Binary(), "init", fmt.Sprintf("axfr://%s/example.", legacy.Address), "--tsig", lab.KeyFile(t), "--publish", "--dir", ".")
	config := filepath.Join(dir, "publish.toml")
	dnstest.Write(t, config, strings.Replace(dnstest.Read(config), `gets = "whole"`, fmt.Sprintf("gets = \"secure\"\nnotify = [%q]", at), 1))
	publisher := lab.Publisher(t, dir).AwaitZone(netip.MustParseAddrPort("127.0.0.1:5301"), "example.")
	proxy = lab.Viewmerge(t, fmt.Sprintf("listen = [%q]\nadmin.listen = \"127.0.0.1\"\n[[zone]]\nname = \"example.\"\nsecure.primaries = [%q]\nlegacy.servers = [%q]\n",
		at, publisher.Address, legacy.Address))
	resolver := lab.Start(t, dir, lab.Binary(), "resolve", "--listen", "127.0.0.1:5353", "--admin", "127.0.0.1:8055", "--upstream", at.String(), "--anchor", "anchor.ds")
	resolver.AwaitZone(netip.MustParseAddrPort("127.0.0.1:5353"), "example.")
	return proxy
}

// query returns the labels of each series in Prometheus's answer.
func query(t *testing.T, expression string) (series []map[string]string) {
	t.Helper()
	output, code := lab.Try(t, "", "curl", "--silent", "http://127.0.0.1:9090/api/v1/query?query="+url.QueryEscape(expression))
	var reply struct {
		Error string `json:"error"`
		Data  struct {
			Result []struct {
				Metric map[string]string `json:"metric"`
			} `json:"result"`
		} `json:"data"`
	}
	if code != 0 || json.Unmarshal([]byte(output), &reply) != nil {
		return nil // it is still starting
	}
	if reply.Error != "" {
		t.Fatalf("%s: %s", expression, reply.Error)
	}
	for _, result := range reply.Data.Result {
		series = append(series, result.Metric)
	}
	return series
}

func wantSeries(t *testing.T, expression string, labels ...string) {
	t.Helper()
	var series []map[string]string
	dnstest.Eventually(t, patience, "an answer to "+expression, func() bool {
		series = query(t, expression)
		return len(series) > 0
	})
	for _, label := range labels {
		if slices.ContainsFunc(series, func(s map[string]string) bool { return s[label] == "" }) {
			t.Errorf("%s gives series without the label %s: %v", expression, label, series)
		}
	}
}

func TestTheDashboardAndTheRulesFindRealMetrics(t *testing.T) {
	lab.NeedIsolated(t, "prometheus", "knotd", "curl")
	proxy := startEachKind(t)
	dnstest.Ask(t, proxy.Address, "plain.example.", dns.TypeA, true)
	scraping := section(t, "monitoring.md", "Setting it up").next("yaml")
	scraping = strings.Replace(scraping, "/usr/share/viewmerge/alerts.yml", dnstest.Must(filepath.Abs(alertRules)), 1)
	lab.Start(t, t.TempDir(), "prometheus", "--web.listen-address=127.0.0.1:9090", "--storage.tsdb.path=data",
		"--config.file="+dnstest.File(t, fmt.Sprintf("global: {scrape_interval: %v}\n%s", time.Second, scraping)))
	wantSeries(t, `count(up{job="viewmerge"} == 1) == 3`)

	var board dashboard
	dnstest.Check(t, json.Unmarshal([]byte(dnstest.Read("../../docs/dashboard.json")), &board))
	// A zone that is named shows a selector on a metric that lacks that label.
	chosen := strings.NewReplacer("$instance", "127.+", "$zone", "example.", "$__rate_interval", "1m")
	for _, variable := range board.Templating.List {
		if variable.Type == "query" {
			parts := regexp.MustCompile(`^label_values\((.*), (\w+)\)$`).FindStringSubmatch(variable.Query)
			wantSeries(t, chosen.Replace(parts[1]), parts[2])
		}
	}
	for _, panel := range board.Panels {
		if panel.Type != "row" && len(panel.Targets) == 0 {
			t.Errorf("%s has no query", panel.Title)
		}
		for _, target := range panel.Targets {
			var labels []string
			for _, match := range regexp.MustCompile(`{{(\w+)}}`).FindAllStringSubmatch(target.Legend, -1) {
				labels = append(labels, match[1])
			}
			wantSeries(t, chosen.Replace(target.Expr), labels...)
		}
	}

	// An "or" could hide a wrong name above.
	for _, name := range regexp.MustCompile(`viewmerge_\w+`).FindAllString(dnstest.Read("../../docs/dashboard.json")+dnstest.Read(alertRules), -1) {
		if name != "viewmerge_publish_offline_ksk_seconds" { // only a zone with such a key has it
			wantSeries(t, name)
		}
	}
}
