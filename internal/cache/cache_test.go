package cache_test

import (
	"fmt"
	"testing"
	"time"

	"viewmerge/internal/cache"
	"viewmerge/internal/dnstest"
	"viewmerge/internal/wire"
	"viewmerge/internal/zone"
)

// view is a zone behind a cache of one megabyte.
type view struct {
	cache.Handle
	zone    *zone.Zone
	request cache.Request
}

func newView(z *zone.Zone, chain *cache.Chain) *view {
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
	var m wire.Message
	dnstest.Must(0, m.Parse(new(zone.Responder).Append(nil, v.zone, v.request.Name, v.request.Type, v.request.DO)))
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
		if v.hits(fmt.Sprint("d", n, ".example.")); n%100 == 0 && !v.hits("www.unsigned.example.") {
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
		"signature":  func(r *cache.Request) { r.Now, r.MaxAge = r.Now.AddDate(0, 0, 14), 1000*time.Hour },
	} {
		for _, name := range []string{"signed.example.", "missing.example.", "ns.example."} {
			v := newView(secure, new(cache.Chain))
			v.hits(name)
			if change(&v.request); v.hits(name) != (cause == "") {
				t.Errorf("%s, after a change of %q: wrong", name, cause)
			}
		}
	}
}

func TestHitsAllocateNothing(t *testing.T) {
	for _, style := range []dnstest.Style{dnstest.OptOut, dnstest.OptIn} {
		secure, _ := dnstest.Views(t, dnstest.Registry, style)
		v := newView(secure, new(cache.Chain))
		for _, name := range []string{"www.signed.example.", "missing.example.", "ns.example."} {
			v.hits(name)
			if allocations := testing.AllocsPerRun(20, func() { v.Get(&v.request) }); allocations != 0 || !v.hits(name) {
				t.Errorf("%s, %s: %v allocations, or no hit", style, name, allocations)
			}
		}
	}
}
