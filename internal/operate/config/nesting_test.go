package config

import (
	"strings"
	"testing"

	"viewmerge/test/dnstest"
)

func TestAFileThatWouldTakeAllMemoryIsRefused(t *testing.T) {
	long := strings.Repeat("a", 1000)
	for _, text := range []string{
		strings.Repeat("a.", 50_000) + "a = 1",
		strings.Repeat(`"a" . `, 50_000) + "a = 1",
		"[" + strings.Repeat("a.", 50_000) + "a]",
		"a = " + strings.Repeat("[\n", 50_000),
		"a = " + strings.Repeat("{a = ", 50_000),
		"[" + long + "]",
		"a = 1\n[[\"" + long + "\"]]",
		"a = {'" + long + "' = {}}",
	} {
		path := dnstest.File(t, "# a comment\n"+text)
		_, err := Load(path)
		dnstest.WantError(t, err, "file:", "a key may have")
		_, err = LoadPublisher(path)
		dnstest.WantError(t, err, "a key may have")
	}
}

func TestValuesAndCommentsMayHoldAnything(t *testing.T) {
	wild := strings.Repeat("[{a.", 1000)
	for _, text := range []string{
		"# " + wild + "\na = 1 # it's " + wild + "\nb = 2",
		`a = "\"` + wild + `"` + "\n[b]",
		"a = ['" + wild + "', 1.5, '" + wild + "']\n[[b]]",
		"a = \"\"\"\n\"" + wild + "\n\"\"\"\nb = '''" + wild + "\n'''",
		strings.Repeat("\\\"\"\"\n", 50_000), // a search that starts anew at each would take hours
		"a = [" + strings.Repeat("{b.c = 1.5},", 1000) + "]",
	} {
		dnstest.Check(t, checkNesting("file", text))
	}
}
