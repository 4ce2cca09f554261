package wire_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"viewmerge/internal/dns/wire"
	"viewmerge/test/dnstest"
)

// Repeating a few records makes the writer use its index, and must change nothing.
func TestALargeReplyIsWrittenAsASmallOneIs(t *testing.T) {
	query := wire.NewQuery(dnstest.Name("www.example."), wire.TypeA, true)
	for seed := range dnstest.Rounds(200, 20_000) {
		random := rand.New(rand.NewPCG(seed, 8))
		name := func() wire.Name {
			return dnstest.Name(fmt.Sprintf("%c%d.example.", "nN"[random.IntN(2)], random.IntN(4)))
		}
		var few []wire.Record
		for range 30 {
			r := wire.Record{Owner: name(), Type: wire.TypeA, Data: []byte{192, 0, 2, byte(random.IntN(3))}, Section: wire.Additional}
			if random.IntN(4) == 0 {
				r = wire.Record{Owner: dnstest.Name("n0.example."), Type: wire.TypeNS, Data: name(), Section: wire.Authority}
			}
			few = append(few, r)
		}
		envelope := wire.Envelope{Limit: 150 + random.IntN(400), UDPSize: wire.DefaultUDPSize}
		write := func(records []wire.Record) []byte {
			return new(wire.Writer).Append(nil, &query, &wire.Reply{Records: records, Apex: dnstest.Name("example.")}, envelope)
		}
		if got, want := write(slices.Repeat(few, 4)), write(few); !bytes.Equal(got, want) {
			t.Fatalf("seed %d:\n got %x\nwant %x", seed, got, want)
		}
	}
}
