//go:build linux && integration

package bench

import (
	"fmt"
	"path/filepath"
	"testing"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

const fileViewConfig = `listen = ["127.0.0.1:0"]

[[zone]]
name = "example."
mode = "legacy"
legacy.file = %q
`

// BenchmarkLoad reads one zone in three forms: as a registry exports it, as BIND
// writes it with relative names, and as BIND signs it.
func BenchmarkLoad(b *testing.B) {
	lab.NeedIsolated(b, "kzonecheck", "named-compilezone", "dnssec-signzone", "time")
	dir, source := b.TempDir(), writeZone(b, 1_000_000)
	relative, signed := filepath.Join(dir, "relative"), filepath.Join(dir, "signed")
	lab.Run(b, dir, "named-compilezone", "-q", "-i", "none", "-s", "relative", "-o", relative, "example.", source)
	lab.Run(b, dir, lab.Binary(), "keygen", "--zone", "example.", "--keys", "keys")
	lab.Run(b, dir, "dnssec-signzone", "-q", "-S", "-K", "keys", "-3", "-", "-A", "-o", "example.", "-f", signed, source)
	for _, form := range []struct{ name, path string }{{"absolute", source}, {"relative", relative}, {"signed", signed}} {
		config := dnstest.File(b, fmt.Sprintf(fileViewConfig, form.path))
		ours, knot := figures{}, figures{}
		for range *rounds {
			timed(b, ours, dir, lab.Binary(), "serve", "--config", config, "--dry-run")
			timed(b, knot, dir, "kzonecheck", "-d", "off", "-o", "example.", form.path)
		}
		ours.report(b, form.name+"/viewmerge", knot, elapsed, memory)
		knot.report(b, form.name+"/kzonecheck", nil)
	}
}
