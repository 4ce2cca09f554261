//go:build linux && integration

// Package bench measures viewmerge beside its peers, in a network namespace of
// its own. docs/performance.md gives the method.
package bench

import (
	"bufio"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

var rounds = flag.Int("rounds", 3, "runs of each contestant, of which the median counts")

func TestMain(m *testing.M) { lab.Main(m, true) }

func writeLines(b *testing.B, name string, write func(io.Writer)) string {
	b.Helper()
	file := dnstest.Must(os.Create(filepath.Join(b.TempDir(), name)))
	buffered := bufio.NewWriter(file)
	write(buffered)
	dnstest.Check(b, buffered.Flush())
	dnstest.Check(b, file.Close())
	return file.Name()
}

// label is the name of delegation n: 3 to 12 letters, then n.
func label(n int) string {
	random := rand.New(rand.NewPCG(uint64(n), 5))
	letters := make([]byte, 3+random.IntN(10))
	for i := range letters {
		letters[i] = byte('a' + random.IntN(26))
	}
	return fmt.Sprint(string(letters), n)
}

// writeZone makes a registry where each delegation has two servers, one in ten
// has glue, and one in twenty has a DS.
func writeZone(b *testing.B, delegations int) string {
	b.Helper()
	return writeLines(b, "example.zone", func(w io.Writer) {
		random := rand.New(rand.NewPCG(1, 6))
		fmt.Fprint(w, dnstest.Head)
		for n := range delegations {
			cut, domain := label(n)+".example.", fmt.Sprint("provider", n%100, ".invalid.")
			if random.IntN(10) == 0 {
				domain = cut
				fmt.Fprintf(w, "ns1.%s 3600 IN A 192.0.2.1\nns2.%[1]s 3600 IN A 192.0.2.2\n", cut)
			}
			fmt.Fprintf(w, "%s 3600 IN NS ns1.%s\n%[1]s 3600 IN NS ns2.%[2]s\n", cut, domain)
			if random.IntN(20) == 0 {
				fmt.Fprintf(w, "%s 3600 IN DS %d 13 2 %064x\n", cut, n%65536, random.Uint64())
			}
		}
	})
}

// writeQueries draws delegations by Zipf's law, and 15% names that do not
// exist. With unique, no name comes twice.
func writeQueries(b *testing.B, delegations, count int, unique bool, seed uint64) string {
	b.Helper()
	return writeLines(b, "queries", func(w io.Writer) {
		random := rand.New(rand.NewPCG(seed, 7))
		ranks := rand.NewZipf(random, 1.0001, 1, uint64(delegations-1))
		for range count {
			cut, host := label(int(ranks.Uint64())), "www"
			if unique {
				host = fmt.Sprintf("%x", random.Uint64N(1<<40))
			}
			separator := "."
			if random.IntN(100) < 15 {
				separator = "-"
			}
			fmt.Fprintf(w, "%s%s%s.example. A\n", host, separator, cut)
		}
	})
}

// figures holds the results of every round, by unit.
type figures map[string][]float64

func (f figures) add(unit string, value float64) { f[unit] = append(f[unit], value) }

func (f figures) median(unit string) float64 {
	return slices.Sorted(slices.Values(f[unit]))[len(f[unit])/2]
}

// report prints one row. ratios names the units that are also given as multiples of peer's.
func (f figures) report(b *testing.B, name string, peer figures, ratios ...string) {
	b.Helper()
	b.Run(name, func(b *testing.B) {
		b.ReportMetric(0, "ns/op")
		for unit := range f {
			b.ReportMetric(f.median(unit), unit)
		}
		for _, unit := range ratios {
			b.ReportMetric(f.median(unit)/peer.median(unit), "x-"+unit)
		}
	})
}
