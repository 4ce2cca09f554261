//go:build linux && integration

package compat

import (
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/BurntSushi/toml"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

// An unknown key is an error, so a file that loads has lost none.
func TestEveryConfigurationKey(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ command, file, manual string }{
		{"serve", "every-key.toml", "configuration.md"},
		{"publish", "publisher-every-key.toml", "publisher-configuration.md"},
	} {
		for _, path := range stored(t, c.file) {
			dir := anySite(t)
			dnstest.Certificate(t, dir)
			dnstest.Write(t, filepath.Join(dir, "transfer.key"), "hmac-sha256:one:c2VjcmV0LXNlY3JldC1zZWNyZXQtc2VjcmV0")
			dnstest.Write(t, filepath.Join(dir, "pin"), "1234\n")
			for _, zone := range []string{"rolled.test.", "offline.test."} {
				lab.Run(t, dir, viewmerge("keygen --keys "+zone+"keys --zone "+zone)...)
			}
			dnstest.Write(t, filepath.Join(dir, "config.toml"), dnstest.Read(path))
			dnstest.WantText(t, lab.Run(t, dir, viewmerge(c.command+" --config config.toml --dry-run")...), "is valid")
		}
		if *record != "" {
			wantEveryKeyOfTheManual(t, filepath.Join("testdata", *record, c.file), c.manual)
		}
	}
}

var (
	documentedKey = regexp.MustCompile("(?m)^\\| `([\\w.]+)` \\|")
	viewTables    = strings.NewReplacer("zone.secure.", "VIEW.", "zone.legacy.", "VIEW.")
)

func wantEveryKeyOfTheManual(t *testing.T, path, manual string) {
	var nothing struct{}
	metadata := dnstest.Must(toml.DecodeFile(path, &nothing))
	var set []string
	for _, key := range metadata.Keys() {
		set = append(set, viewTables.Replace(key.String()))
	}
	for _, match := range documentedKey.FindAllStringSubmatch(dnstest.Read(filepath.Join(*tree, "docs", manual)), -1) {
		if !slices.Contains(set, match[1]) {
			t.Errorf("%s does not set %s", path, match[1])
		}
	}
}
