package merge_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/validate"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
	"viewmerge/merge"
	"viewmerge/test/dnstest"
)

// pair answers a Merger from two zones in memory.
type pair struct {
	views     [2]*store.Zone
	subset    bool
	direct    bool // replies are not written and parsed on their way to the merger
	merger    merge.Merger
	responder store.Responder
	buf       []byte
}

func (p *pair) merge(dst, query []byte) []byte {
	dnstest.Must(0, p.merger.Start(merge.Zone{Name: p.views[merge.Secure].Apex(), Subset: p.subset}, query))
	for request, more := p.merger.Next(); more; request, more = p.merger.Next() {
		if z := p.views[request.View]; p.direct {
			p.merger.GiveParsed(p.responder.Respond(z, &store.Question{Name: request.Name, Type: request.Type, DO: request.DO}))
		} else {
			p.buf = p.responder.Append(p.buf[:0], z, request.Name, request.Type, request.DO)
			p.merger.Give(p.buf)
		}
	}
	return p.merger.AppendReply(dst, merge.Transport{Stream: true})
}

func (p *pair) ask(_ context.Context, name wire.Name, qtype uint16) (*wire.Message, error) {
	query, reply := wire.NewQuery(name, qtype, true), new(wire.Message)
	return reply, reply.Parse(p.merge(nil, query.Append(nil)))
}

func TestMergedRepliesEqualTheWholeZones(t *testing.T) {
	t.Parallel()
	seen := map[merge.Outcome]bool{}
	for seed := range dnstest.Rounds(120, 1200) {
		random := rand.New(rand.NewPCG(seed, 1))
		origin, style := []string{"example.", ".", "co.example."}[seed%3], dnstest.OptOut
		if seed%4 == 0 {
			style = dnstest.OptIn
		}
		text := dnstest.RandomZone(random, origin, 1)
		secure, legacy := dnstest.Views(t, text, style)
		whole, p := dnstest.Union(secure, legacy), &pair{views: [2]*store.Zone{secure, legacy}, subset: random.IntN(2) == 0}
		validator := dnstest.Must(validate.New(t.Context(), secure.Apex(), dnstest.Anchor(t, secure.Apex(), style), p.ask, time.Now()))
		for range 200 {
			name, qtype := dnstest.RandomQuestion(random, origin)
			query, got := dnstest.Query(name, qtype, random.IntN(4) > 0), new(dns.Msg)
			dnstest.Check(t, got.Unpack(p.merge(nil, dnstest.Must(query.Pack()))))
			seen[p.merger.Result().Outcome] = true
			where := fmt.Sprintf("seed %d, %s %s", seed, name, dns.Type(qtype))
			if got, want := dnstest.Essence(got, origin), dnstest.Essence(dnstest.Answer(query, whole), origin); got != want {
				t.Fatalf("%s: got\n%s\nwant\n%s\nfrom\n%s", where, got, want, text)
			}
			reply := dnstest.Must(p.ask(t.Context(), dnstest.Name(name), qtype))
			if verdict := validator.Judge(t.Context(), dnstest.Name(name), qtype, reply); verdict.Status == validate.Bogus {
				t.Fatalf("%s is bogus: %s\n%v\n%s", where, verdict.Reason, got, text)
			}
		}
	}
	for outcome := merge.OutcomeLegacy; outcome <= merge.OutcomeWildcard; outcome++ {
		if !seen[outcome] {
			t.Errorf("no query had the outcome %s", outcome)
		}
	}
}

// Files and mirrors hand their replies over unwritten. That must not show in any octet.
func TestRepliesFromMemoryMergeAsPacketsDo(t *testing.T) {
	t.Parallel()
	huge := ""
	for n := range 300 {
		huge += fmt.Sprintf("a.example. 300 TXT %d%s\n", n, strings.Repeat("x", 240))
	}
	for seed := range dnstest.Rounds(90, 900) {
		random := rand.New(rand.NewPCG(seed, 2))
		origin := []string{"example.", ".", "co.example."}[seed%3]
		text := dnstest.RandomZone(random, origin, 1)
		if seed%30 == 0 && !strings.Contains(text, "\na.example. ") {
			text += huge
		}
		secure, legacy := dnstest.Views(t, text, []dnstest.Style{dnstest.OptOut, dnstest.OptOut, dnstest.OptIn, dnstest.PlainNSEC, dnstest.PlainNSEC3}[seed%5])
		written := &pair{views: [2]*store.Zone{secure, legacy}, subset: seed%2 == 0}
		direct := &pair{views: written.views, subset: written.subset, direct: true}
		for range 400 {
			name, qtype := dnstest.RandomQuestion(random, origin)
			if random.IntN(4) == 0 {
				qtype = []uint16{dns.TypeANY, dns.TypeRRSIG, dns.TypeNSEC, dns.TypeDNSKEY}[random.IntN(4)]
			}
			query := dnstest.Must(dnstest.Query(name, qtype, random.IntN(4) > 0).Pack())
			if !bytes.Equal(direct.merge(nil, query), written.merge(nil, query)) || direct.merger.Result().Outcome != written.merger.Result().Outcome {
				var got, want dns.Msg
				dnstest.Check(t, errors.Join(got.Unpack(direct.merge(nil, query)), want.Unpack(written.merge(nil, query))))
				// Past the limit on pointers to pointers, a repeated owner is compressed only if it is the same memory.
				if len(got.Answer) > 10 && got.String() == want.String() && direct.merger.Result().Outcome == written.merger.Result().Outcome {
					continue
				}
				t.Fatalf("seed %d: got\n%v\nwant\n%v\nfrom\n%s", seed, &got, &want, text)
			}
		}
	}
}
