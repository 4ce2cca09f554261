package proxy

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/validate"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/zone/split"
	"viewmerge/internal/zone/store"
	"viewmerge/merge"
	"viewmerge/test/dnstest"
)

// staleness is what docs/operations.md promises while servers answer their health checks.
const staleness = 5 * time.Second

// Few names, so that changes and queries often meet.
var (
	simulatedCuts  = strings.Fields("a b c d e f g h shop.co bank.co shop.wild bank.wild shop.alias")
	simulatedNames = append(strings.Fields("www.a www.b x.shop.wild co wild ns www other.wild other.alias missing missing.co zzz"), simulatedCuts...)
)

const simulatedBase = dnstest.Head + "*.wild TXT wildcard\n*.alias CNAME www.b\nwww CNAME www.a\n"

// history makes the versions of a zone, and knows when each was current.
type history struct {
	t        *testing.T
	random   *rand.Rand
	style    dnstest.Style
	cuts     []string      // the records at each of simulatedCuts
	versions [2][]*edition // by merge.View, oldest first
}

type edition struct {
	*store.Zone
	replaced time.Time // zero for the newest
	made     time.Time
}

// observation is what one client saw.
type observation struct {
	query, reply    *dns.Msg
	asked, answered time.Time
}

func newHistory(t *testing.T, random *rand.Rand, style dnstest.Style) *history {
	h := &history{t: t, random: random, style: style, cuts: make([]string, len(simulatedCuts))}
	for range simulatedCuts {
		h.changeOneCut()
	}
	h.changeLegacyView()
	h.sign()
	return h
}

func (h *history) newest(side int) *store.Zone { return h.versions[side][len(h.versions[side])-1].Zone }

func (h *history) add(side merge.View, z *store.Zone) {
	if count := len(h.versions[side]); count > 0 {
		h.versions[side][count-1].replaced = time.Now()
	}
	h.versions[side] = append(h.versions[side], &edition{Zone: z, made: time.Now()})
}

// changeOneCut deletes a child, or gives it a new server, with or without a DS.
func (h *history) changeOneCut() {
	i := h.random.IntN(len(h.cuts))
	servers := fmt.Sprintf("%s NS ns%d.example.net.\n", simulatedCuts[i], h.random.IntN(1000))
	h.cuts[i] = []string{"", servers, servers + simulatedCuts[i] + " DS " + dnstest.DS + "\n"}[h.random.IntN(3)]
}

func (h *history) changeLegacyView() {
	h.changeOneCut()
	serial := fmt.Sprint(1 + len(h.versions[merge.Legacy]))
	h.add(merge.Legacy, dnstest.Zone(h.t, dnstest.WithSerial(simulatedBase, serial)+strings.Join(h.cuts, "")))
}

// sign brings the secure view up to date, as sign --watch does.
func (h *history) sign() {
	view := dnstest.Must(split.Split(h.newest(int(merge.Legacy)), nil)).Zone
	options := dnstest.Signing(view, dnstest.Keys(h.t, view.Apex(), h.style), time.Now())
	options.Trusted = true
	if h.versions[merge.Secure] != nil {
		options.Previous = h.newest(int(merge.Secure))
	}
	if signed := dnstest.Must(signer.Sign(h.t.Context(), view, options)); signed.Changed {
		h.add(merge.Secure, signed.Zone)
	}
}

func (h *history) randomQuery() *dns.Msg {
	name := simulatedNames[h.random.IntN(len(simulatedNames))] + ".example."
	qtype := []uint16{dns.TypeA, dns.TypeA, dns.TypeTXT, dns.TypeDS}[h.random.IntN(4)]
	return dnstest.Query(name, qtype, h.random.IntN(5) > 0)
}

// allowed lists the versions of a view that a reply may come from, newest first.
func (h *history) allowed(side merge.View, o observation) (zones []*store.Zone) {
	for _, v := range slices.Backward(h.versions[side]) {
		if !v.made.After(o.answered) && (v.replaced.IsZero() || o.asked.Sub(v.replaced) <= staleness) {
			zones = append(zones, v.Zone)
		}
	}
	return zones
}

func (h *history) judgeAll(observations []observation, subset bool) {
	apex := dnstest.Name("example.")
	askSecureView := func(_ context.Context, name wire.Name, qtype uint16) (*wire.Message, error) {
		reply := new(wire.Message)
		return reply, reply.Parse(new(store.Responder).Append(nil, h.newest(int(merge.Secure)), name, qtype, true))
	}
	validator := dnstest.Must(validate.New(h.t.Context(), apex, dnstest.Anchor(h.t, apex, h.style), askSecureView, time.Now()))
	failed, shown := 0, map[int]bool{} // one wrong reply for each response code
	for _, o := range observations {
		if o.reply.Rcode == dns.RcodeServerFailure {
			failed++
		} else if err := h.judge(o, validator, subset); err != nil && !shown[o.reply.Rcode] {
			shown[o.reply.Rcode] = true
			h.t.Errorf("a wrong %s: %v; asked at %s:\n%v", dnstest.Rcode(o.reply), err, o.asked.Format("04:05.000"), o.reply)
		}
	}
	// SERVFAIL is never wrong, so a proxy that gave nothing else would pass.
	if failed*5 >= len(observations) {
		h.t.Errorf("%d of %d replies were SERVFAIL", failed, len(observations))
	}
	h.t.Logf("%d replies, %d SERVFAIL; %d secure and %d legacy versions", len(observations), failed, len(h.versions[merge.Secure]), len(h.versions[merge.Legacy]))
}

func (h *history) judge(o observation, validator *validate.Validator, subset bool) error {
	secureViews, legacyViews := h.allowed(merge.Secure, o), h.allowed(merge.Legacy, o)
	var reply wire.Message
	if err := reply.Parse(dnstest.Must(o.reply.Pack())); err != nil {
		return err
	}
	if o.query.IsEdns0().Do() {
		question := reply.Question
		if verdict := validator.Judge(h.t.Context(), question.Name, question.Type, &reply); verdict.Status == validate.Bogus {
			return fmt.Errorf("the reply is bogus (%s)", verdict.Reason)
		}
		// Beside a wildcard alias no one reply has the whole proof. Its parts need only fit.
		joined := question.Name.Equal(dnstest.Name("shop.alias.example."))
		if !joined && !slices.ContainsFunc(secureViews, func(z *store.Zone) bool { return hasAllSigned(z, &reply) }) {
			return errors.New("no one recent version of the secure view has all of the signed records")
		}
	} else {
		secureViews = append(secureViews, nil) // the outcome "fallback"
	}
	got := meaning(o.reply)
	for _, secure := range secureViews {
		for _, legacy := range legacyViews {
			// An alias and its target are two look-ups, as they are to a resolver.
			forTargets := []*store.Zone{legacy}
			if dnstest.Has(o.reply.Answer, dns.TypeCNAME) {
				forTargets = legacyViews
			}
			agrees := func(forTarget *store.Zone) bool {
				return got == meaning(standingReply(o.query, secure, legacy, forTarget, subset))
			}
			if slices.ContainsFunc(forTargets, agrees) {
				return nil
			}
		}
	}
	return errors.New("no recent version of the zone gives this reply")
}

func hasAllSigned(z *store.Zone, reply *wire.Message) bool {
	for _, r := range reply.Records {
		if r.Type != wire.TypeRRSIG {
			continue
		}
		owner, sig := r.Owner, r.Signature()
		if encloser := sig.Encloser(owner); encloser != nil {
			owner = wire.AppendWildcard(nil, encloser)
		}
		_, signatures := z.Set(owner, sig.Covered)
		if !slices.ContainsFunc(signatures, func(own wire.Record) bool { return bytes.Equal(own.Data, r.Data) }) {
			return false
		}
	}
	return true
}

// standingReply is the merge of two views that stand still, which the tests of
// package merge hold against the whole zone. A view that is nil fails.
func standingReply(query *dns.Msg, secure, legacy, forTarget *store.Zone, subset bool) *dns.Msg {
	var m merge.Merger
	dnstest.Must(0, m.Start(merge.Zone{Name: legacy.Apex(), Subset: subset}, dnstest.Must(query.Pack())))
	for request, more := m.Next(); more; request, more = m.Next() {
		view := forTarget
		if request.View == merge.Secure {
			view = secure
		} else if dnstest.Name(query.Question[0].Name).Within(request.Name) {
			view = legacy
		}
		if view == nil {
			m.Give(nil)
			continue
		}
		m.Give(new(store.Responder).Append(nil, view, request.Name, request.Type, request.DO))
	}
	reply := new(dns.Msg)
	dnstest.Must(0, reply.Unpack(m.AppendReply(nil, merge.Transport{Stream: true})))
	return reply
}

// meaning is what a reply says, apart from how it proves it.
func meaning(m *dns.Msg) string {
	isProof := func(rr dns.RR) bool {
		return rr.Header().Rrtype == dns.TypeSOA || store.IsSigningData(rr.Header().Rrtype, true)
	}
	bare := m.Copy()
	bare.Answer = slices.DeleteFunc(bare.Answer, isProof)
	bare.Ns = slices.DeleteFunc(bare.Ns, isProof)
	return dnstest.Essence(bare, "example.")
}
