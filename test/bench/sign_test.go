//go:build linux && integration

package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

const elapsed, memory = "seconds", "peak-MB"

// timed runs a command under GNU time, whose small size keeps ours out of the peak.
func timed(b *testing.B, into figures, dir string, command ...string) {
	b.Helper()
	lab.Run(b, dir, append([]string{"time", "--format=%e %M", "--output=usage"}, command...)...)
	fields := strings.Fields(dnstest.Read(filepath.Join(dir, "usage")))
	into.add(elapsed, dnstest.Must(strconv.ParseFloat(fields[0], 64)))
	into.add(memory, dnstest.Must(strconv.ParseFloat(fields[1], 64))/1024)
}

func signAndCheck(b *testing.B, source string, signing, checking figures) (dir string) {
	b.Helper()
	dir = b.TempDir()
	lab.Run(b, dir, lab.Binary(), "keygen", "--zone", "example.", "--keys", "keys")
	timed(b, signing, dir, lab.Binary(), "sign", source, "--keys", "keys", "--out", "secure")
	timed(b, checking, dir, lab.Binary(), "check", "--secure", "secure", "--legacy", source, "--subset")
	return dir
}

const knotSigning = `database:
  storage: %[1]s
policy:
  - id: opt-out
    algorithm: ecdsap256sha256
    nsec3: on
    nsec3-opt-out: on
    nsec3-iterations: 0
    nsec3-salt-length: 0
    signing-threads: 2
zone:
  - domain: example.
    file: %[2]s
    dnssec-signing: on
    dnssec-policy: opt-out
`

func BenchmarkSign(b *testing.B) {
	lab.NeedIsolated(b, "kzonesign", "dnssec-signzone", "time")
	tenth, source := writeZone(b, 100_000), writeZone(b, 1_000_000)
	ours := figures{}
	checking := figures{}
	smallSign := figures{}
	smallCheck := figures{}
	knot := figures{}
	bind := figures{}
	for range *rounds {
		signAndCheck(b, tenth, smallSign, smallCheck)
		dir := signAndCheck(b, source, ours, checking)
		timed(b, bind, dir, "dnssec-signzone", "-q", "-S", "-K", "keys", "-3", "-", "-A", "-o", "example.", "-f", "bind", source)
		dnstest.Write(b, filepath.Join(dir, "knot.conf"), fmt.Sprintf(knotSigning, dir, source))
		timed(b, knot, dir, "kzonesign", "-c", "knot.conf", "-o", dir, "example.")
		dnstest.Check(b, os.RemoveAll(dir))
	}
	best := figures{}
	for _, unit := range []string{elapsed, memory} {
		best.add(unit, min(knot.median(unit), bind.median(unit)))
	}
	ours.report(b, "1M/viewmerge", best, elapsed, memory)
	knot.report(b, "1M/kzonesign", nil)
	bind.report(b, "1M/dnssec-signzone", nil)
	smallSign.report(b, "100k/viewmerge", ours, elapsed)
	checking.report(b, "1M/check", nil)
	smallCheck.report(b, "100k/check", checking, elapsed)
}
