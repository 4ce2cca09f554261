package store_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
	"viewmerge/test/dnstest"
)

func numbered(n int) wire.Name { return dnstest.Name(fmt.Sprintf("d%06d.example.", n)) }

func TestRunsOfNeighboursComeAndGo(t *testing.T) {
	const names = 60
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 29))
		z := dnstest.Zone(t, dnstest.Head+fmt.Sprintf("$GENERATE 0-%d/2 d${0,6} NS ns\n", names))
		for range 15 {
			editor, first, adds := z.Edit(), random.IntN(names), random.IntN(3) == 0
			for n := first; n < first+random.IntN(30); n++ {
				editor.Clear(numbered(n))
				if adds {
					dnstest.Check(t, editor.Add(wire.Record{Owner: numbered(n), Type: wire.TypeNS, Data: z.Apex()}))
				}
			}
			z = dnstest.Must(editor.Finish()).To
			var found, walked, reached []string
			for n := range 2 * names {
				if _, exists := z.Find(numbered(n)); exists {
					found = append(found, numbered(n).String())
				}
				reached = append(reached, z.NameAt(uint64(n)).String())
			}
			for p := range z.Walk() {
				if p.Role == store.Cut {
					walked = append(walked, p.Owner.String())
				}
			}
			reached = slices.DeleteFunc(reached, func(name string) bool { return name[0] != 'd' })
			slices.Sort(reached)
			if reached = slices.Compact(reached); !slices.Equal(walked, found) || !slices.Equal(reached, found) {
				t.Fatalf("seed %d: a walk gives\n%q\nand searches give\n%q\nwant\n%q", seed, walked, reached, found)
			}
		}
	}
}

// Neighbours must cost no more than names that lie apart.
func BenchmarkDeletingHalfAZone(b *testing.B) {
	const names = 20_000
	z := dnstest.Zone(b, dnstest.Head+fmt.Sprintf("$GENERATE 0-%d d${0,6} NS ns\n", names-1))
	for how, step := range map[string]int{"neighbours": 1, "apart": 2} {
		b.Run(how, func(b *testing.B) {
			for b.Loop() {
				editor := z.Edit()
				for n := range names / 2 {
					editor.Clear(numbered(n * step))
				}
				dnstest.Must(editor.Finish())
			}
		})
	}
}
