//go:build linux && integration

package compat

import (
	"encoding/json"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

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
	firstCell    = regexp.MustCompile("(?m)^\\| (`[^|]*`) \\|")
	// The values of these labels come from the build or the configuration.
	openLabel = regexp.MustCompile(`\b(version|backend|primary|secondary|upstream)="[^"]*"`)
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

// wantEveryMetricOfTheManual checks the lists of a release that has just been recorded.
func wantEveryMetricOfTheManual(t *testing.T, list, heading string) {
	t.Helper()
	if *record == "" {
		return
	}
	_, section, found := strings.Cut(dnstest.Read(filepath.Join(*tree, "docs/monitoring.md")), "### "+heading+"\n")
	if !found {
		t.Fatalf("the manual lacks the heading %q", heading)
	}
	section, _, _ = strings.Cut(section, "\n### ")
	recorded := dnstest.Read(filepath.Join("testdata", *record, list))
	for _, cell := range firstCell.FindAllStringSubmatch(section, -1) {
		for name := range strings.SplitSeq(strings.ReplaceAll(cell[1], "`", ""), ", ") {
			if !strings.Contains(recorded, "viewmerge_"+name+" ") {
				t.Errorf("%s lacks %s", list, name)
			}
		}
	}
}
