package cache_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"viewmerge/internal/dns/viewreply"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/serve/cache"
	"viewmerge/internal/zone/store"
	"viewmerge/test/dnstest"
)

// view is a zone behind a cache of one megabyte.
type view struct {
	cache.Handle
	zone    *store.Zone
	request cache.Request
}

func newView(z *store.Zone, chain *cache.Chain) *view {
	v := &view{zone: z, request: cache.Request{Generation: 1, Apex: z.Apex(), Type: wire.TypeA, DO: true, Chain: chain, Now: time.Now(), MaxAge: time.Minute}}
	v.Use(dnstest.Must(cache.New(1 << 20)))
	return v
}

// hits asks for name, and on a miss stores the zone's reply.
func (v *view) hits(name string) bool {
	v.request.Name = dnstest.Name(name)
	if _, hit := v.Get(&v.request); hit != cache.Miss {
		return true
	}
	var m viewreply.Parsed
	dnstest.Must(0, m.Read(new(store.Responder).Append(nil, v.zone, v.request.Name, v.request.Type, v.request.DO)))
	v.Put(&v.request, &m)
	return false
}

func TestFloodsDoNotPushOutPopularDelegations(t *testing.T) {
	v := newView(dnstest.Zone(t, dnstest.Registry+"$GENERATE 1-20000 d$ NS ns\n"), nil)
	v.hits("unsigned.example.")
	v.hits("hosted.example.")
	for n := range 20_000 {
		v.hits(fmt.Sprint("missing", n, ".example."))
	}
	if !v.hits("www.hosted.example.") || v.hits("missing0.example.") {
		t.Error("random names must push out only each other")
	}
	for n := range 20_000 {
		v.hits(fmt.Sprint("d", n, ".example."))
		if n%100 == 0 && !v.hits("www.unsigned.example.") {
			t.Fatalf("a delegation in use was lost after %d others", n)
		}
	}
	if v.hits("d1.example.") {
		t.Error("the cache holds more than its size allows")
	}
}

func TestEntriesDie(t *testing.T) {
	secure, _ := dnstest.Views(t, dnstest.Registry, dnstest.OptOut)
	for cause, change := range map[string]func(*cache.Request){
		"":           func(r *cache.Request) { r.Now = r.Now.Add(59 * time.Second) },
		"generation": func(r *cache.Request) { r.Generation++ },
		"age":        func(r *cache.Request) { r.Now = r.Now.Add(time.Minute) },
		"clock":      func(r *cache.Request) { r.Now = r.Now.Add(-time.Hour) },
		"signature": func(r *cache.Request) {
			r.Now = r.Now.AddDate(0, 0, 14)
			r.MaxAge = 1000 * time.Hour
		},
	} {
		for _, name := range []string{"signed.example.", "missing.example.", "ns.example."} {
			v := newView(secure, new(cache.Chain))
			v.hits(name)
			change(&v.request)
			if v.hits(name) != (cause == "") {
				t.Errorf("%s, after a change of %q: wrong", name, cause)
			}
		}
	}
}

func TestADenialIsNoYoungerThanItsOldestPart(t *testing.T) {
	secure, _ := dnstest.Views(t, dnstest.Registry, dnstest.OptOut)
	v := newView(secure, new(cache.Chain))
	v.hits("first.example.")
	v.request.Now = v.request.Now.Add(v.request.MaxAge / 2)
	other := 0
	for v.hits(fmt.Sprint(other, ".example.")) { // until a second span is learned
		other++
	}
	v.request.Now = v.request.Now.Add(v.request.MaxAge / 2)
	if name := fmt.Sprint(other, ".example."); v.hits(name) || !v.hits(name) {
		t.Error("the SOA outlived the maximum age, or was not renewed")
	}
}

func TestEachSpanOfALongChainIsAskedForOnce(t *testing.T) {
	const signed = 600
	for _, style := range []dnstest.Style{dnstest.OptOut, dnstest.OptIn} {
		secure, _ := dnstest.Views(t, fmt.Sprintf("%s$GENERATE 1-%d d$ NS ns\n$GENERATE 1-%[2]d d$ DS %s", dnstest.Head, signed, dnstest.DS), style)
		v, misses := newView(secure, new(cache.Chain)), 0
		for n := range 20 * signed {
			if !v.hits(fmt.Sprint("d", n%signed+1, "-", n, ".example.")) {
				misses++
			}
		}
		if misses < signed/2 || misses > signed+signed/10 {
			t.Errorf("%s: %d misses", style, misses)
		}
	}
}

func TestSpansServeBelowEachEncloserThatWasLearned(t *testing.T) {
	for _, style := range []dnstest.Style{dnstest.OptOut, dnstest.OptIn} {
		secure, _ := dnstest.Views(t, dnstest.Head+"a.b.c TXT deep\n*.w TXT wild\n", style)
		v := newView(secure, new(cache.Chain))
		for _, encloser := range []string{"b.c.example.", "example.", "c.example."} {
			misses := 0
			if v.hits("child." + encloser) {
				t.Errorf("%s: %s was not yet learned", style, encloser)
			}
			for n := range 200 {
				if !v.hits(fmt.Sprint("www.", n, ".", encloser)) {
					misses++
				}
			}
			if misses > 8 {
				t.Errorf("%s, below %s: %d misses", style, encloser, misses)
			}
		}
		if v.hits("a.b.c.example.") || v.hits("b.c.example.") || v.hits("x.w.example.") || v.hits("y.w.example.") {
			t.Errorf("%s: a name that exists was denied", style)
		}
	}
}

// The last span of a child zone wraps around, and so would cover its parent's names.
func TestAChildZonesSpansStayOutOfItsParentsChain(t *testing.T) {
	child, _ := dnstest.Views(t, strings.ReplaceAll(dnstest.Head, "example.", "child.example."), dnstest.OptIn)
	for _, style := range []dnstest.Style{dnstest.OptOut, dnstest.OptIn} {
		parent, _ := dnstest.Views(t, dnstest.Head+"child NS ns\nchild DS "+dnstest.DS+"\nhost TXT here\n", style)
		v := newView(parent, new(cache.Chain))
		v.zone = child
		if v.hits("z.child.example.") || !v.hits("z.child.example.") {
			t.Errorf("%s: the child's denial was not kept by its question", style)
		}
		v.zone = parent
		v.hits("a.example.")
		if v.hits("host.example.") {
			t.Errorf("%s: a name that exists was denied", style)
		}
		if !v.hits("www.a.example.") {
			t.Errorf("%s: the parent's span was not learned", style)
		}
	}
}

func TestZonesWithTheSameLabelsDoNotPushOutEachOthersSpans(t *testing.T) {
	shared := dnstest.Must(cache.New(1 << 20))
	var views []*view
	for i, origin := range []string{"example.", "test."} {
		secure, _ := dnstest.Views(t, strings.ReplaceAll(dnstest.Head, "example.", origin), dnstest.OptIn)
		v := newView(secure, new(cache.Chain))
		v.Use(shared)
		v.request.Generation += uint64(i)
		v.hits("a." + origin)
		views = append(views, v)
	}
	if !views[0].hits("b.example.") || !views[1].hits("b.test.") {
		t.Error("a span was lost")
	}
}

func TestHitsAllocateNothing(t *testing.T) {
	for _, style := range []dnstest.Style{dnstest.OptOut, dnstest.OptIn} {
		secure, _ := dnstest.Views(t, dnstest.Registry, style)
		v := newView(secure, new(cache.Chain))
		for _, name := range []string{"www.signed.example.", "missing.example.", "ns.example."} {
			v.hits(name)
			if allocations := testing.AllocsPerRun(20, func() {
				v.request.Hashed = v.Expect(v.request.Chain, v.request.Apex, v.request.Name, v.request.Type)
				v.Prefetch()
				v.Get(&v.request)
			}); allocations != 0 || !v.hits(name) {
				t.Errorf("%s, %s: %v allocations, or no hit", style, name, allocations)
			}
		}
	}
}
