package signer_test

import (
	"crypto"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/zone/audit"
	"viewmerge/internal/zone/split"
	"viewmerge/internal/zone/store"
	"viewmerge/test/dnstest"
)

var (
	example = dnstest.Name("example.")
	start   = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
)

const day = 24 * time.Hour

// living is a source with its views, which follow it change by change.
type living struct {
	t       *testing.T
	source  *store.Zone
	view    *split.View
	signed  *signer.Signed
	options signer.Options
	gate    audit.Gate
}

func newLiving(t *testing.T, text string, style dnstest.Style) *living {
	t.Helper()
	l := &living{t: t, source: dnstest.Zone(t, text)}
	ring := dnstest.Must(signer.NewKeyring(dnstest.Keys(t, l.source.Apex(), style), 300, start))
	l.options = signer.Options{Ring: ring, Now: start, Validity: signer.DefaultValidity, Refresh: signer.DefaultValidity / 2, Gradual: true, Unverified: true}
	l.view = dnstest.Must(split.Split(l.source, nil))
	l.signed = dnstest.Must(signer.Sign(t.Context(), l.view.Zone, l.options))
	return l
}

func (l *living) follow(next *store.Zone) {
	l.t.Helper()
	view, change, err := l.view.Follow(store.Compare(l.source, next))
	dnstest.Check(l.t, err)
	signed := dnstest.Must(l.signed.Update(l.t.Context(), change, l.options))
	dnstest.Check(l.t, l.gate.CheckChange(l.t.Context(), signed.ChangeFrom(l.signed.Zone), l.options.Now))
	l.source = next
	l.view = view
	l.signed = signed
}

func TestAnySeriesOfChangesLeadsToTheZoneSignedAfresh(t *testing.T) {
	for seed := range dnstest.Rounds(36, 1200) {
		random := rand.New(rand.NewPCG(seed, 16))
		origin := []string{"example.", "example.", "."}[seed%3]
		l := newLiving(t, dnstest.RandomZone(random, origin, 1), []dnstest.Style{dnstest.OptOut, dnstest.OptIn}[seed/3%2])
		for step := range 25 {
			before := l.source
			l.options.Now = l.options.Now.Add(time.Duration(random.IntN(16)) * time.Hour)
			if step%4 == 0 { // a version that is held must leave no trace
				held := *l
				held.follow(dnstest.RandomChange(t, random, l.source))
			}
			l.follow(dnstest.RandomChange(t, random, l.source))
			fresh := dnstest.Must(split.Split(l.source, nil)).Zone
			if !l.view.Zone.Equal(fresh) {
				t.Fatalf("seed %d, step %d: from\n%s\nto\n%s\nthe view is\n%s", seed, step, dnstest.Text(before), dnstest.Text(l.source), dnstest.Text(l.view.Zone))
			}
			// With the result as its previous output, a fresh signing must find nothing to do.
			options := l.options
			options.Previous = l.signed.Zone
			options.Trusted = true
			if again := dnstest.Must(signer.Sign(t.Context(), fresh, options)); again.Changed {
				t.Fatalf("seed %d, step %d: got\n%s\nafresh\n%s", seed, step, dnstest.Text(l.signed.Zone), dnstest.Text(again.Zone))
			}
		}
		dnstest.Check(t, l.gate.CheckZone(t.Context(), l.signed.Zone, l.options.Now))
	}
}

func TestWhatEachChangeCosts(t *testing.T) {
	for _, style := range []dnstest.Style{dnstest.OptOut, dnstest.OptIn} {
		text := dnstest.SecureDelegations(200) + "one NS ns.two\nns.one A 192.0.2.1\ntwo NS ns.one\nns.two A 192.0.2.2\n"
		l := newLiving(t, text, style)
		l.options.NewSerial = true
		for _, step := range []struct {
			what, added string
			made, kept  int
		}{
			{"an insecure delegation: the SOA", "new NS ns.example.net.\n", 1, 200},
			{"a DS: itself, its link, and the link before", "new NS ns.example.net.\nnew DS " + dnstest.DS + "\n", 4, 201},
			{"glue in two delegations: their links, and those before", "new NS ns.one\nnew DS " + dnstest.DS + "\n", 5, 203},
			{"two that hold only each other's glue both go", "new NS ns.example.net.\nnew DS " + dnstest.DS + "\n", 3, 201},
			{"the DS goes: the link before", "", 2, 200},
		} {
			l.follow(dnstest.Zone(t, text+step.added))
			if made, kept := l.signed.Made, l.signed.Zone.Delegations(); made > step.made || made == 0 || kept != step.kept {
				t.Errorf("%s, %s: %d signatures, %d delegations", style, step.what, made, kept)
			}
		}
	}
}

func TestEveryLinkFollowsTheSOAsMinimum(t *testing.T) {
	l := newLiving(t, dnstest.SecureDelegations(20), dnstest.OptOut)
	l.follow(dnstest.Zone(t, strings.Replace(dnstest.SecureDelegations(20), "604800 3600", "604800 60", 1)))
	for r := range l.signed.Zone.Records() {
		if r.SetType() == wire.TypeNSEC3 && r.TTL != 60 {
			t.Fatalf("got %s, want a TTL of 60", &r)
		}
	}
}

func TestGradualRenewalIsSpreadAndLetsNothingGoStale(t *testing.T) {
	const delegations = 400
	l := newLiving(t, dnstest.SecureDelegations(delegations), dnstest.OptOut)
	versions, most := 0, 0
	for end := start.Add(10 * day); l.options.Now.Before(end); l.options.Now = l.options.Now.Add(10 * time.Minute) {
		now := l.options.Now
		if !l.signed.NeedsRenewal(&signer.Options{Now: now, Refresh: l.options.Refresh}) {
			continue
		}
		l.follow(l.source)
		versions++
		most = max(most, l.signed.Made)
		if first := dnssec.FirstExpiry(l.signed.Zone.Records(), now); !first.Equal(l.signed.Expires) || first.Sub(now) < l.options.Refresh {
			t.Fatalf("on %v the first signature expires %v, and the SOA's %v", now, first, l.signed.Expires)
		}
	}
	if versions < 50 || most > delegations/10 {
		t.Errorf("%d versions, the largest with %d signatures", versions, most)
	}
}

func TestABacklogIsRenewedInBatchesUnlessItIsUrgent(t *testing.T) {
	for after, wantVersions := range map[time.Duration]int{8 * day: 4, 20 * day: 1} {
		l := newLiving(t, dnstest.SecureDelegations(400), dnstest.OptOut)
		l.options.Now = start.Add(after)
		versions := 0
		for ; versions < 10 && l.signed.NeedsRenewal(&l.options); versions++ {
			l.follow(l.source)
			dnstest.Check(t, l.gate.CheckZone(t.Context(), l.signed.Zone, l.options.Now))
		}
		if versions != wantVersions {
			t.Errorf("after %v: %d versions", after, versions)
		}
	}
}

// The gate must catch each fault from the change alone.
func TestTheGateCatchesEachFaultInAChange(t *testing.T) {
	for _, style := range []dnstest.Style{dnstest.OptOut, dnstest.OptIn} {
		l := newLiving(t, dnstest.SecureDelegations(20), style)
		old := l.signed.Zone
		l.follow(dnstest.Zone(t, dnstest.SecureDelegations(19)+"x.y NS ns\nx.y DS "+dnstest.DS))
		change := l.signed.ChangeFrom(old)
		spoil := func(what string, edit func(*store.Editor)) {
			editor := l.signed.Zone.Edit()
			edit(editor)
			spoiled, err := editor.Finish()
			if err == nil && l.gate.CheckChange(t.Context(), store.Compare(old, spoiled.To), start) == nil {
				t.Errorf("%s: %s has passed", style, what)
			}
		}
		for r := range change.Added() {
			spoil("leaving out "+r.String(), func(editor *store.Editor) { dnstest.Check(t, editor.Remove(r)) })
			if r.Type == wire.TypeNS {
				continue // no signature covers it
			}
			spoil("a damaged "+r.String(), func(editor *store.Editor) {
				damaged := r.Clone()
				damaged.Data[len(r.Data)-2] ^= 1
				dnstest.Check(t, editor.Remove(r))
				dnstest.Check(t, editor.Add(damaged))
			})
		}
		// These have good signatures, so only the chain shows the fault.
		for _, r := range slices.Concat(slices.Collect(change.Removed()), slices.Collect(change.Added())) {
			if r.Type == wire.TypeNSEC || r.Type == wire.TypeNSEC3 {
				spoil("the old link at "+r.Owner.String(), func(editor *store.Editor) {
					editor.ClearSet(r.Owner, r.Type)
					dnstest.Check(t, editor.AddAll(slices.Concat(old.Set(r.Owner, r.Type))))
				})
			}
		}
	}
}

// slowDevice answers only once it has several requests.
type slowDevice struct {
	keys.Private
	requests *atomic.Int32
	enough   chan struct{}
}

func (d slowDevice) Sign(random io.Reader, digest []byte, options crypto.SignerOpts) ([]byte, error) {
	if d.requests.Add(1) == 100 {
		close(d.enough)
	}
	select {
	case <-d.enough:
		return d.Private.Sign(random, digest, options)
	case <-time.After(dnstest.Timeout):
		return nil, errors.New("the requests come one after another")
	}
}

func TestMoreSignaturesThanCoresCanBeUnderWay(t *testing.T) {
	pairs := dnstest.Must(keys.GeneratePair(t.TempDir(), example, keys.ECDSAP256, start))
	pairs[1].Private = slowDevice{pairs[1].Private, new(atomic.Int32), make(chan struct{})}
	view := dnstest.Zone(t, dnstest.Head+"$GENERATE 1-200 host$ A 192.0.2.1\n")
	options := dnstest.Signing(view, pairs, start)
	options.Workers = 100
	_, err := signer.Sign(t.Context(), view, options)
	dnstest.Check(t, err)
}

// A restart, or a refused change, must not drop the signatures that a new algorithm starts with.
func TestTheKeysOfAZoneIncludeOneThatSignsUnpublished(t *testing.T) {
	pairs := dnstest.Must(keys.GeneratePair(t.TempDir(), example, keys.ECDSAP256, start))
	pairs = append(pairs, dnstest.NewKey(t.TempDir(), example, keys.Ed25519, false, start))
	ring := signer.KeyringWith(signer.Roles{Records: []wire.Record{pairs[0].Record(60), pairs[1].Record(60)}, KeySigners: pairs[:1], DataSigners: pairs[1:]})
	signed := dnstest.Must(signer.Sign(t.Context(), dnstest.Zone(t, dnstest.Head), signer.Options{Ring: ring, Now: start, Validity: signer.DefaultValidity}))
	if again := signer.KeyringOf(signed.Zone, pairs); !ring.Equal(again) {
		t.Errorf("the data would be signed by %s", again.DataSigners())
	}
}
