package resolver

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/resolve/anchor"
	"viewmerge/internal/transport/upstream"
	"viewmerge/test/dnstest"
)

var styles = []dnstest.Style{dnstest.OptIn, dnstest.OptOut, dnstest.PlainNSEC, dnstest.PlainNSEC3}

// rig is a resolver with a clock of its own, in front of an upstream that a test can corrupt.
type rig struct {
	*Resolver
	t    testing.TB
	tree dnstest.Tree
	// tamper may change a reply. question is like "example. DS".
	tamper func(question string, reply *dns.Msg) error

	mu      sync.Mutex
	clock   time.Time
	asked   []string
	shunned upstream.ServerSet // by the last query
}

func newRig(t testing.TB, tree dnstest.Tree) *rig {
	t.Helper()
	r := &rig{t: t, tree: tree, clock: time.Now()}
	source := anchor.Source{Files: []string{dnstest.RootAnchor(t)}}
	options := Options{Ask: r.answer, Trust: dnstest.Must(source.Load()), CacheSize: 1 << 20, Now: r.time, Log: slog.New(slog.DiscardHandler)}
	r.Resolver = dnstest.Must(New(options))
	return r
}

func (r *rig) trustOnly(anchors string, insecure ...anchor.Exception) {
	source := anchor.Source{Files: []string{dnstest.File(r.t, anchors)}, Insecure: insecure}
	r.SetTrust(dnstest.Must(source.Load()))
}

func (r *rig) time() time.Time {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.clock
}

func (r *rig) pass(d time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.clock = r.clock.Add(d)
}

func parseQuestion(question string) (wire.Name, uint16) {
	name, qtype, _ := strings.Cut(question, " ")
	return dnstest.Name(name), dnstest.Must(wire.ParseType(qtype))
}

// truth is the upstream's reply before any tampering.
func (r *rig) truth(question string) *dns.Msg {
	name, qtype := parseQuestion(question)
	return dnstest.Resolve(dnstest.Query(name.String(), qtype, true), r.tree.Zones()...)
}

func (r *rig) answer(_ context.Context, name wire.Name, qtype uint16, shunned upstream.ServerSet) (*wire.Message, upstream.ServerSet, error) {
	question := name.String() + " " + wire.TypeName(qtype)
	r.mu.Lock()
	r.asked = append(r.asked, question)
	r.shunned = shunned
	r.mu.Unlock()
	reply := r.truth(question)
	if r.tamper != nil {
		if err := r.tamper(question, reply); err != nil {
			return nil, 0, err
		}
	}
	reply.Compress = true
	message := new(wire.Message)
	return message, 1, message.Parse(dnstest.Must(reply.Pack()))
}

// edit has change tamper with the replies to one question.
func (r *rig) edit(question string, change func(reply *dns.Msg)) {
	r.tamper = func(asked string, reply *dns.Msg) error {
		if asked == question {
			change(reply)
		}
		return nil
	}
}

// take returns the upstream's questions since the last call.
func (r *rig) take() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	asked := r.asked
	r.asked = nil
	return asked
}

func (r *rig) wantAsked(questions ...string) {
	r.t.Helper()
	if asked := r.take(); !slices.Equal(asked, questions) {
		r.t.Errorf("the upstream was asked %q, want %q", asked, questions)
	}
}

func (r *rig) get(question string) Result {
	name, qtype := parseQuestion(question)
	result, _ := r.Resolve(r.t.Context(), name, qtype)
	return result
}

// summary is like "secure NOERROR CNAME A", or "bogus 7" with the Extended DNS Error.
func summary(result *Result) string {
	if result.Failed() {
		return fmt.Sprint(result.Status, " ", result.Code)
	}
	words := []string{result.Status.String(), result.Rcode.String()}
	for _, record := range result.Records {
		if record.Section == wire.Answer && record.Type != wire.TypeRRSIG {
			words = append(words, wire.TypeName(record.Type))
		}
	}
	return strings.Join(words, " ")
}

func (r *rig) want(question, wanted string) Result {
	r.t.Helper()
	result := r.get(question)
	if got := summary(&result); got != wanted {
		r.t.Errorf("%s is %q (%s), want %q", question, got, result.Reason, wanted)
	}
	return result
}

func without(records []dns.RR, types ...uint16) []dns.RR {
	return slices.DeleteFunc(slices.Clone(records), func(rr dns.RR) bool { return slices.Contains(types, rr.Header().Rrtype) })
}

func record(text string) dns.RR { return dnstest.Must(dns.NewRR(text)) }

// signedBy is an RRset with an RRSIG by the usual key of any zone.
func signedBy(t *testing.T, zone string, lines ...string) (signed []dns.RR) {
	t.Helper()
	var rrset []wire.Record
	for _, line := range lines {
		signed = append(signed, record(line))
		rrset = append(rrset, dnstest.Pack(record(line)))
	}
	key := dnstest.Keys(t, dnstest.Name(zone), dnstest.OptOut)[0]
	rrsig := dnstest.Must(key.Sign(rrset, time.Now().Add(-time.Hour), time.Now().AddDate(0, 0, 7)))
	return append(signed, record(rrsig.String()))
}
