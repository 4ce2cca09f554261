package validate_test

import (
	"context"
	"slices"
	"testing"
	"time"

	"viewmerge/internal/dns/validate"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
	"viewmerge/test/dnstest"
)

// FuzzJudge holds that a reply is secure only if it has the zone's own response
// code and answer. Package verify tests the verdicts case by case.
func FuzzJudge(f *testing.F) {
	names := []string{"ns.example.", "www.signed.example.", "www.unsigned.example.", "missing.example.", "a.wild.example.", "www.example."}
	for name := range names {
		for _, hashed := range []bool{true, false} {
			f.Add(uint8(name), uint8(name), hashed, uint16(0), []byte{})
		}
	}
	zones := map[bool]*store.Zone{}
	for hashed, style := range map[bool]dnstest.Style{true: dnstest.PlainNSEC3, false: dnstest.PlainNSEC} {
		zones[hashed] = dnstest.Sign(f, dnstest.Zone(f, dnstest.Registry), style)
	}
	// The reply about one name, with patch laid over it, is offered for another.
	f.Fuzz(func(t *testing.T, asked, answered uint8, hashed bool, at uint16, patch []byte) {
		respond := func(name wire.Name, qtype uint16) []byte {
			return new(store.Responder).Append(nil, zones[hashed], name, qtype, true)
		}
		ask := func(_ context.Context, name wire.Name, qtype uint16) (*wire.Message, error) {
			reply := new(wire.Message)
			return reply, reply.Parse(respond(name, qtype))
		}
		name := dnstest.Name(names[int(asked)%len(names)])
		packet := respond(dnstest.Name(names[int(answered)%len(names)]), wire.TypeA)
		copy(packet[int(at)%len(packet):], patch)
		var forged wire.Message
		if forged.Parse(packet) != nil {
			return
		}
		validator := dnstest.Must(validate.New(t.Context(), zones[hashed].Apex(), nil, ask, time.Now()))
		if validator.Judge(t.Context(), name, wire.TypeA, &forged).Status != validate.Secure {
			return
		}
		honest := dnstest.Must(ask(t.Context(), name, wire.TypeA))
		isAbout := func(r wire.Record) bool {
			return r.Owner.Equal(name) && (r.Type == wire.TypeA || r.Type == wire.TypeCNAME)
		}
		hasAnswer := slices.ContainsFunc(forged.Section(wire.Answer), isAbout)
		if forged.Rcode != honest.Rcode || hasAnswer != slices.ContainsFunc(honest.Section(wire.Answer), isAbout) {
			t.Fatalf("%s: %s is secure, but the zone says %s", name, forged.Summary(), honest.Summary())
		}
	})
}
