package store_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
	"viewmerge/test/dnstest"
)

func build(apex wire.Name, records []wire.Record) (*store.Zone, error) {
	builder := store.NewBuilder(apex)
	if err := builder.Add(records...); err != nil {
		return nil, err
	}
	return builder.Finish()
}

func edit(z *store.Zone, removed, added []wire.Record) (*store.Change, error) {
	editor := z.Edit()
	for _, r := range removed {
		if err := editor.Remove(r); err != nil {
			return nil, err
		}
	}
	for _, r := range added {
		if err := editor.Add(r); err != nil {
			return nil, err
		}
	}
	return editor.Finish()
}

func packed(records []wire.Record) string {
	var each []string
	for _, r := range records {
		each = append(each, string(r.Append(nil)))
	}
	slices.Sort(each)
	return strings.Join(each, "")
}

// describe gives all that a zone shows without a query.
func describe(z *store.Zone) string {
	var text strings.Builder
	fmt.Fprintln(&text, z.Len(), z.Size(), z.Delegations(), z.CheckSecureView())
	for p := range z.Walk() {
		fmt.Fprintln(&text, p.Owner, p.Role, z.Place(p.Owner).Role)
	}
	for link := range z.Chain() {
		fmt.Fprintln(&text, "link", link.Owner)
	}
	for r := range z.RecordsAsGiven() {
		fmt.Fprintln(&text, r.TTL)
	}
	return text.String() + dnstest.Text(z)
}

// series edits a zone at random, and holds each version against one built afresh.
type series struct {
	t       *testing.T
	random  *rand.Rand
	origin  string
	zone    *store.Zone
	records []wire.Record // what zone must hold

	foldedFrom, folded *store.Zone
}

func (s *series) randomZone(style dnstest.Style) *store.Zone {
	text := dnstest.RandomZone(s.random, s.origin, 1)
	if style == "" {
		return dnstest.Zone(s.t, text)
	}
	secure, _ := dnstest.Views(s.t, text, style)
	return secure
}

// step returns nil if the records cannot stand in one zone.
func (s *series) step(removed, added []wire.Record) *store.Change {
	s.t.Helper()
	next := slices.DeleteFunc(slices.Clone(s.records), func(r wire.Record) bool {
		return slices.ContainsFunc(removed, func(gone wire.Record) bool { return gone.Same(&r) })
	})
	next = append(next, added...)
	before := describe(s.zone)
	fresh, wantErr := build(s.zone.Apex(), next)
	change, err := edit(s.zone, removed, added)
	if (err == nil) != (wantErr == nil) {
		s.t.Fatalf("the editor says %v, and the builder %v", err, wantErr)
	}
	if describe(s.zone) != before {
		s.t.Fatal("the version before has changed")
	}
	if err != nil {
		return nil
	}
	s.wantReplayable(change)
	s.zone, s.records = change.To, next
	s.foldAtRandom()
	s.wantSame(fresh)
	return change
}

func (s *series) wantReplayable(change *store.Change) {
	s.t.Helper()
	removed, added := dnstest.Difference(change.From, change.To)
	if before, after := change.From.SOA(), change.To.SOA(); packed([]wire.Record{before}) == packed([]wire.Record{after}) {
		removed, added = removed[1:], added[1:]
	}
	if packed(slices.Collect(change.Removed())) != packed(removed) || packed(slices.Collect(change.Added())) != packed(added) {
		s.t.Fatal("the change does not list what has changed")
	}
}

func (s *series) foldAtRandom() {
	switch {
	case s.random.IntN(8) > 0:
	case s.folded != nil && s.zone.SharesBase(s.foldedFrom):
		s.zone = s.zone.MovedTo(s.folded)
	default:
		s.foldedFrom, s.folded = s.zone, s.zone.Fold()
	}
}

func (s *series) wantSame(fresh *store.Zone) {
	s.t.Helper()
	if got, want := describe(s.zone), describe(fresh); got != want {
		s.t.Fatalf("got\n%s\nwant\n%s", got, want)
	}
	listed := map[string]bool{}
	for place := range uint64(8 * len(s.records)) {
		listed[string(s.zone.NameAt(place))] = true
	}
	for name := range listed {
		if node, _ := fresh.Find(wire.Name(name)); node.Empty() {
			s.t.Fatalf("NameAt gives %s, which owns nothing", wire.Name(name))
		}
	}
	var responder store.Responder
	for range 60 {
		text, qtype := dnstest.RandomQuestion(s.random, s.origin)
		got := responder.Append(nil, s.zone, dnstest.Name(text), qtype, true)
		if want := responder.Append(nil, fresh, dnstest.Name(text), qtype, true); !bytes.Equal(got, want) {
			s.t.Fatalf("%s %s is answered otherwise than by\n%s", text, dns.Type(qtype), describe(fresh))
		}
	}
}

func newSeries(t *testing.T, seed uint64, style dnstest.Style) *series {
	s := &series{t: t, random: rand.New(rand.NewPCG(seed, 15)), origin: []string{"example.", ".", "co.example."}[seed%3]}
	s.zone = s.randomZone(style)
	s.records = slices.Collect(s.zone.Records())
	return s
}

// toggle picks a few of pool, and parts them into those that the zone has and those that it lacks.
func (s *series) toggle(pool []wire.Record) (removed, added []wire.Record) {
	for _, i := range s.random.Perm(len(pool))[:1+s.random.IntN(6)] {
		r := pool[i]
		switch {
		case r.Type == wire.TypeSOA || slices.ContainsFunc(slices.Concat(removed, added), func(o wire.Record) bool { return o.Same(&r) }):
		case slices.ContainsFunc(s.records, func(o wire.Record) bool { return o.Same(&r) }):
			removed = append(removed, r)
		default:
			r.TTL = uint32(100 * (1 + s.random.IntN(3)))
			added = append(added, r)
		}
	}
	return removed, added
}

// Cuts, glue, wildcards, DNAMEs, empty non-terminals, chains and mixed TTLs all come and go.
func TestAnEditedZoneAnswersAsOneLoadedAfresh(t *testing.T) {
	t.Parallel()
	for seed := range dnstest.Rounds(15, 450) {
		style := []dnstest.Style{"", dnstest.OptOut, "", dnstest.PlainNSEC, dnstest.IllegalOptIn}[seed%5]
		s := newSeries(t, seed, style)
		pool := slices.Clone(s.records)
		for _, other := range []dnstest.Style{"", "", "", style} {
			pool = slices.AppendSeq(pool, s.randomZone(other).Records())
		}
		refused := 0
		for range 60 {
			if s.step(s.toggle(pool)) == nil {
				refused++
			}
		}
		if refused > 40 {
			t.Errorf("seed %d: %d of 60 changes were refused", seed, refused)
		}
	}
}

// The check of a change must agree with the check of the whole zone.
func TestAChangeToASecureViewIsCheckedAsAFileIs(t *testing.T) {
	t.Parallel()
	var passed, failed uint64
	seeds := dnstest.Rounds(24, 600)
	for seed := range seeds {
		styles := []dnstest.Style{dnstest.OptOut, dnstest.IllegalOptIn, dnstest.PlainNSEC3, dnstest.PlainNSEC}
		s := newSeries(t, seed, dnstest.OptOut)
		for turn := range 60 {
			if turn%12 == 0 {
				if next := s.randomZone(styles[s.random.IntN(len(styles))]); next.CheckSecureView() == nil {
					s.step(dnstest.Difference(s.zone, next))
				}
			}
			removed, added := s.harm()
			change, err := edit(s.zone, removed, added)
			if err != nil {
				continue
			}
			got, want := change.CheckSecureView(), change.To.CheckSecureView()
			switch {
			case (got == nil) != (want == nil):
				t.Fatalf("seed %d: the change gives %v, and the whole zone %v:\n%s", seed, got, want, describe(change.To))
			case want == nil:
				passed++
				s.zone = change.To
				s.records = slices.Collect(s.zone.RecordsAsGiven())
			default:
				failed++
			}
		}
	}
	if least := seeds * 25 / 3; passed < least || failed < least {
		t.Errorf("%d changes passed and %d failed, want at least %d of each", passed, failed, least)
	}
}

// harm takes a record out, turns a tag over, or adds an unsigned delegation.
func (s *series) harm() (removed, added []wire.Record) {
	r := s.records[s.random.IntN(len(s.records))]
	if s.random.IntN(4) == 0 {
		name, _ := dnstest.RandomQuestion(s.random, s.origin)
		return nil, []wire.Record{{Owner: dnstest.Name(name), Type: wire.TypeNS, Data: dnstest.Name("ns.invalid.")}}
	}
	if s.random.IntN(2) == 0 {
		links := slices.Collect(s.zone.Chain())
		for r = range links[s.random.IntN(len(links))].Records() {
			if r.Type == wire.TypeNSEC || r.Type == wire.TypeNSEC3 {
				break
			}
		}
	}
	turned := r.Clone()
	switch {
	case s.random.IntN(2) == 0:
	case r.Type == wire.TypeNSEC3:
		turned.Data[1] ^= denial.FlagOptOut
		added = append(added, turned)
	case r.Type == wire.TypeNSEC:
		dnstest.Untag(s.zone, &turned)
		added = append(added, turned)
	}
	return []wire.Record{r}, added
}

func TestAnEditMustFitTheZone(t *testing.T) {
	z := dnstest.Zone(t, dnstest.Registry)
	record := func(text string) []wire.Record { return []wire.Record{dnstest.Pack(dnstest.Must(dns.NewRR(text)))} }
	for want, c := range map[string]struct{ removed, added []wire.Record }{
		"deleted that is not there":     {removed: record("hosted.example. NS other.example.net.")},
		"outside the zone":              {added: record("other. NS ns.example.net.")},
		"a CNAME can have no other":     {added: record("www.example. TXT a")},
		"no SOA record":                 {removed: []wire.Record{z.SOA()}},
		"only one record of this type":  {added: record("example. SOA a. b. 2 1 1 1 1")},
		"needs hash algorithm 1 and at": {added: record("example. NSEC3PARAM 1 0 5000 -")},
	} {
		_, err := edit(z, c.removed, c.added)
		dnstest.WantError(t, err, want)
	}
	if again := dnstest.Must(edit(z, nil, record("HOSTED.example. 3600 NS NS.example.net."))); !again.To.Equal(z) {
		t.Error("a record that is added again has changed the zone")
	}
}

func TestHashesThatStartAlikeAreToldApart(t *testing.T) {
	name, apex := dnstest.Name("name.example."), dnstest.Name("example.")
	hash := denial.Params{}.Hash(name)
	near := func(step byte) wire.Name {
		other := hash
		other[len(other)-1] += step
		return other.Owner(apex)
	}
	text := dnstest.Head + "@ NSEC3PARAM 1 0 0 -\n"
	link := func(owner wire.Name) string {
		return fmt.Sprintf("%s NSEC3 1 1 0 - %s\n", owner, strings.Repeat("0", 32))
	}
	text += link(near(255)) + link(near(1))
	if got, matches := dnstest.Zone(t, text).Link(name); matches || !got.Owner.Equal(near(255)) {
		t.Errorf("the link before is %s, %t", got.Owner, matches)
	}
	if got, matches := dnstest.Zone(t, text+link(near(0))).Link(name); !matches || !got.Owner.Equal(near(0)) {
		t.Errorf("the matching link is %s, %t", got.Owner, matches)
	}
}

var someServer = dnstest.Name("ns.example.net.")

func delegation(n int) []wire.Record {
	owner := fmt.Appendf([]byte{9}, "d%08d\x07example\x00", n)
	return []wire.Record{{Owner: owner, Type: wire.TypeNS, TTL: 60, Data: someServer}}
}

// window is a zone with the delegations from 0 up to size.
func window(t testing.TB, size int) *store.Zone {
	records := slices.Collect(dnstest.Zone(t, dnstest.Head).Records())
	for n := range size {
		records = append(records, delegation(n)...)
	}
	return dnstest.Must(build(records[0].Owner, records))
}

// slide removes the oldest delegations of a window, and adds as many new ones.
func slide(z *store.Zone, oldest, count int) *store.Zone {
	var removed, added []wire.Record
	for n := oldest; n < oldest+count; n++ {
		removed = append(removed, delegation(n)...)
		added = append(added, delegation(n+z.Delegations())...)
	}
	return dnstest.Must(edit(z, removed, added)).To
}

func heap() (live, allocated uint64) {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc, stats.TotalAlloc
}

func TestMemoryDoesNotCreepOverManyChanges(t *testing.T) {
	const size, step = 20_000, 50
	z := window(t, size)
	start, _ := heap()
	var folder store.Folder
	for oldest := 0; oldest < int(dnstest.Rounds(200_000, 1_000_000)); oldest += step {
		z = folder.Tidy(slide(z, oldest, step))
	}
	folder.Close()
	// Without folding, the changes would take over 24 MB.
	if end, _ := heap(); end > start+8<<20 || z.Delegations() != size {
		t.Errorf("the heap has gone from %d to %d octets, with %d delegations", start, end, z.Delegations())
	}
}

func TestAChangeAllocatesAlikeInZonesOfAnySize(t *testing.T) {
	cost := func(size int) uint64 {
		z := slide(window(t, size), 0, 1)
		_, before := heap()
		for oldest := 1; oldest <= 200; oldest++ {
			z = slide(z, oldest, 1)
		}
		_, after := heap()
		return after - before
	}
	if small, large := cost(1000), cost(200_000); large > small+small/4 {
		t.Errorf("%d octets in a small zone, %d in a large one", small, large)
	}
}

// Each change removes one name and adds another, so a reader could tell half a change.
func TestReadersSeeWholeVersions(t *testing.T) {
	const size, changes = 50, 3000
	type version struct {
		*store.Zone
		oldest int
	}
	var current atomic.Pointer[version]
	current.Store(&version{window(t, size), 0})
	var readers sync.WaitGroup
	for range 2 {
		readers.Go(func() {
			for v := current.Load(); v.oldest < changes; v = current.Load() {
				has := func(n int) bool { return v.IsCut(delegation(n)[0].Owner) }
				if !has(v.oldest) || has(v.oldest+size) || !has(v.oldest+size-1) || v.oldest > 0 && has(v.oldest-1) {
					t.Errorf("version %d is not whole", v.oldest)
					return
				}
			}
		})
	}
	var folder store.Folder
	defer folder.Close()
	for oldest := range changes {
		current.Store(&version{folder.Tidy(slide(current.Load().Zone, oldest, 1)), oldest + 1})
	}
	readers.Wait()
}

func TestAnswersFromAChangedZoneAllocateNothing(t *testing.T) {
	for _, style := range []dnstest.Style{dnstest.OptOut, dnstest.PlainNSEC} {
		before, _ := dnstest.Views(t, dnstest.Registry, style)
		after, _ := dnstest.Views(t, dnstest.Registry+"hosted DS "+dnstest.DS+"\n", style)
		removed, added := dnstest.Difference(before, after)
		z := dnstest.Must(edit(before, removed, added)).To
		var responder store.Responder
		var ahead store.Lookahead
		var memo denial.Memo
		for _, name := range []string{"www.hosted.example.", "missing.example.", "x.wild.example.", "x.ns.example.", "www.example."} {
			question := store.Question{Name: dnstest.Name(name), Type: wire.TypeA, DO: true, Hashed: &memo}
			allocations := testing.AllocsPerRun(20, func() {
				ahead.Expect(z, question.Name, &memo)
				ahead.Prefetch()
				responder.Respond(z, &question)
			})
			if allocations != 0 {
				t.Errorf("%s, %s: %v allocations", style, name, allocations)
			}
		}
	}
}
