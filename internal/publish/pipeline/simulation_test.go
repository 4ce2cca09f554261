package pipeline

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/cryptotest"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/publish/keeper"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sign/rollover"
	"viewmerge/internal/zone/guard"
	"viewmerge/internal/zone/source"
	"viewmerge/test/dnstest"
)

var seeds = flag.Uint64("seeds", dnstest.Rounds(1, 16), "how many decades TestTenYearsOfRollovers runs")

const (
	year        = 365 * day
	propagation = time.Hour
)

// world is a publisher among secondaries, a parent and resolvers, in virtual time.
type world struct {
	*rig
	random   *rand.Rand
	truth    time.Time // the rig's now is what its host believes
	caches   *resolvers
	offline  *ceremony // nil unless the KSK is
	serial   int
	keyTTL   time.Duration
	holds    []string
	finished map[string]int // rollovers, by kind
	underWay []string

	drift, jump time.Duration // of the host's clock
	jumpEnds    time.Time
	lagEnds     time.Time // of the second secondary

	parents       [2]parentServer
	dsTTL         uint32
	asked         []byte // the CDS that the parent has last acted on
	nextAlgorithm time.Time
}

type parentServer struct {
	ds      []wire.Record
	changes []dsChange
	silent  bool
}

type dsChange struct {
	at time.Time
	ds []wire.Record
}

func newWorld(t *testing.T, seed uint64) *world {
	dnstest.SkipUnderRace(t)
	cryptotest.SetGlobalRandom(t, seed)
	w := &world{
		rig: newRig(t, "", keys.ECDSAP256), random: rand.New(rand.NewPCG(seed, 17)), truth: start, caches: newResolvers(propagation),
		keyTTL: time.Hour, dsTTL: 86400, finished: map[string]int{}, nextAlgorithm: start.Add(year / 2),
	}
	w.addSecondary()
	w.addSecondary()
	w.asked = w.ksk.DS(0).Data
	for i := range w.parents {
		w.parents[i].ds = []wire.Record{w.ksk.DS(w.dsTTL)}
	}
	return w
}

func (w *world) begin() {
	w.reconfigure()
	w.changeSource()
	w.tellOfParent()
	w.stepOnce()
	for _, s := range w.secondaries {
		s.zone = w.current().Secure
	}
}

func (w *world) chance(oneIn int) bool { return w.random.IntN(oneIn) == 0 }

func (w *world) upTo(longest time.Duration) time.Duration {
	return time.Duration(w.random.Int64N(int64(longest)))
}

func pick[T any](w *world, choices ...T) T { return choices[w.random.IntN(len(choices))] }

func parentAddress(i int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 3, byte(1 + i)}), 53)
}

func (w *world) reconfigure() {
	ksk := `ksk_lifetime = "300d"`
	if w.offline != nil {
		ksk = "offline_ksk = true"
	}
	w.configure(fmt.Sprintf("parent_servers = [%q, %q]\naudit_interval = \"30d\"\njournal_mb = 1\npolicy = {%s, propagation_delay = %q, dnskey_ttl = %q}",
		parentAddress(0), parentAddress(1), ksk, propagation, w.keyTTL))
}

// changeSource also gives the zone another longest TTL.
func (w *world) changeSource() {
	w.serial++
	text := strings.Replace(registry(w.serial, 4, 2), "s1 DS", fmt.Sprint("s1 ", pick(w, 60, 60, 86400, 2*86400), " DS"), 1)
	w.source = dnstest.Zone(w.t, text)
	w.intake.offer(source.Version{Zone: w.source})
}

func (w *world) tellOfParent() {
	w.ds = nil
	for i, p := range w.parents {
		answer := guard.ParentAnswer{Server: parentAddress(i), DS: p.ds}
		if p.silent {
			answer = guard.ParentAnswer{Server: parentAddress(i), Err: errors.New("no reply")}
		}
		w.ds = append(w.ds, answer)
	}
	w.answerAsParent()
}

// run stops at the first moment at which some resolver would fail.
func (w *world) run(span time.Duration) {
	for end := w.truth.Add(span); w.truth.Before(end); {
		report := w.Report()
		w.count(&report)
		w.pass(w.nextPause(&report))
		w.moveParent()
		w.moveSecondaries()
		w.operate(&report)
		w.disturb()
		w.work()
		w.moveSecondaries()
	}
}

// nextPause aims at the end of each wait, where a step that is early shows.
func (w *world) nextPause(report *status.Published) time.Duration {
	pause := w.upTo(day)
	for _, wait := range report.Keys.Waits {
		left := time.Duration(wait.LeftSeconds) * time.Second
		if wait.Party == string(rollover.Caches) {
			pause = min(pause, pick(w, left, left, left/2))
		} else {
			pause = min(pause, w.upTo(day/2))
		}
	}
	if w.jump != 0 {
		pause = min(pause, w.jumpEnds.Sub(w.truth))
	}
	return pause + time.Second
}

func (w *world) pass(pause time.Duration) {
	w.truth = w.truth.Add(pause)
	w.up += pause
	w.lookUp()
}

func (w *world) lookUp() {
	w.t.Helper()
	var errs []error
	for _, s := range w.secondaries {
		errs = append(errs, w.caches.askServer(s.zone, w.truth))
	}
	for _, p := range w.parents {
		w.caches.askParent(p.ds, w.truth)
	}
	if err := errors.Join(append(errs, w.caches.validate(w.truth))...); err != nil {
		report := w.Report()
		w.t.Fatalf("bogus on %v: %v\n%s%+v %+v", w.truth, err, report.Keys.Text("example.", w.truth), report.Holds, report.Problems)
	}
}

func (w *world) moveSecondaries() {
	prompt, slow := w.secondaries[0], w.secondaries[1]
	prompt.zone = w.current().Secure
	if w.truth.After(w.lagEnds) {
		slow.zone = prompt.zone
		slow.silent = false
		if w.chance(6) {
			w.lagEnds = w.truth.Add(w.upTo(2 * day))
			slow.silent = w.chance(2)
		}
	}
	w.lookUp()
}

// moveParent follows the CDS, at once or weeks later. One server may be days behind the other.
func (w *world) moveParent() {
	if cds, ok := w.secondaries[0].zone.Top().First(wire.TypeCDS); ok && !slices.Equal(cds.Data, w.asked) {
		w.asked = slices.Clone(cds.Data)
		w.dsTTL = pick(w, uint32(600), 86400, 2*86400)
		ds := wire.Record{Owner: example, Type: wire.TypeDS, TTL: w.dsTTL, Data: w.asked}
		at, addsFirst := w.truth.Add(pick(w, 0, w.upTo(20*day))), w.chance(3)
		for i := range w.parents {
			p, from := &w.parents[i], at
			if addsFirst {
				old := p.ds[len(p.ds)-1]
				old.TTL = ds.TTL
				p.changes = append(p.changes, dsChange{from, []wire.Record{old, ds}})
				from = from.Add(w.upTo(5 * day))
			}
			p.changes = append(p.changes, dsChange{from, []wire.Record{ds}})
			at = at.Add(pick(w, 0, w.upTo(4*day)))
		}
	}
	for i := range w.parents {
		p := &w.parents[i]
		for len(p.changes) > 0 && !p.changes[0].at.After(w.truth) {
			p.ds = p.changes[0].ds
			p.changes = p.changes[1:]
		}
		p.silent = w.chance(20)
	}
	w.tellOfParent()
}

func (w *world) operate(report *status.Published) {
	switch {
	case w.chance(10):
		w.changeSource()
	case w.offline != nil && w.jump == 0 && report.Keys.SignedUntil.Sub(w.truth) < 60*day:
		w.offline.hold(w.rig, 200*day)
	case w.offline != nil:
	case w.chance(20):
		w.keyTTL = pick(w, 5*time.Minute, time.Hour, 2*day)
		w.reconfigure()
	case w.truth.After(w.nextAlgorithm) && len(report.Keys.Rollovers) == 0 && len(w.parents[0].changes)+len(w.parents[1].changes) == 0:
		other := map[uint8]string{13: "ed25519", 15: "ecdsap256sha256"}[w.parents[0].ds[0].Data[2]]
		dnstest.Must(w.order(keeper.Order{Action: keeper.Roll, Kind: rollover.Algorithm, Algorithm: other}))
		w.nextAlgorithm = w.truth.Add(year + w.upTo(year))
	}
}

func (w *world) disturb() {
	switch {
	case w.jump != 0 && !w.truth.Before(w.jumpEnds):
		w.jump = 0
	case w.jump == 0 && w.chance(100):
		w.jump = pick(w, 2*time.Hour, 3*day, 400*day, -2*time.Hour, -3*day, -400*day)
		w.jumpEnds = w.truth.Add(w.upTo(day / 2))
	case w.chance(50):
		w.drift = w.upTo(20*time.Minute) - 10*time.Minute
	}
	// A start with a clock that is far ahead cannot be told from a long outage, and takes a later bundle.
	if w.chance(40) && (w.offline == nil || w.jump == 0) {
		if w.jump == 0 {
			w.pass(pick(w, time.Second, w.upTo(day)))
		}
		pick(w, w.restart, w.kill)()
		w.stepOnce()
	}
}

func (w *world) stepOnce() {
	w.now = w.truth.Add(w.drift + w.jump)
	w.step(w.t.Context(), w.now, w.up)
	w.running.Wait()
	known := keys.Public(w.storedKeys())
	w.caches.keys = slices.Concat(known, dnssec.ParseKeySet(slices.Collect(w.current().Secure.Top().Records())))
}

// work may be cut short between storing a step and publishing it. The operator approves
// whatever the gate holds, so that the gate cannot make up for a wait that is missing.
func (w *world) work() {
	w.stepOnce()
	select {
	case <-w.parent.poke:
		if w.chance(10) && (w.offline == nil || w.jump == 0) {
			w.kill()
		}
		w.answerAsParent()
		w.stepOnce()
	default:
	}
	for _, h := range w.describeHolds() {
		if h.Approvable {
			dnstest.Must(w.approve(w.t.Context(), h.ID, false, w.clock.Now))
		}
		if reasons := strings.Join(h.Reasons, "; "); !strings.Contains(reasons, "no reply") && (w.offline == nil || w.clock.Jump == 0) {
			w.holds = append(w.holds, fmt.Sprint(w.truth, ": ", reasons))
		}
	}
	w.stepOnce()
}

func (w *world) count(report *status.Published) {
	for _, kind := range w.underWay {
		if !slices.Contains(report.Keys.Rollovers, kind) {
			w.finished[kind]++
		}
	}
	w.underWay = report.Keys.Rollovers
}

func (w *world) wantRollovers(least map[string]int) {
	w.t.Helper()
	archived := dnstest.Must(filepath.Glob(filepath.Join(w.keyDir(), keys.ArchiveDir, "*", "*.private")))
	w.t.Logf("rollovers %v, %d keys archived, serial %d", w.finished, len(archived), w.current().Serial())
	ended := w.finished["zsk"] + w.finished["ksk"] + 2*w.finished["algorithm"]
	if mayBeCached := 3; len(archived)+mayBeCached < ended || len(w.holds) > 0 {
		w.t.Errorf("got %d of %d old keys archived and the holds %q, want all but %d and none", len(archived), ended, w.holds, mayBeCached)
	}
	for kind, count := range least {
		if w.finished[kind] < count {
			w.t.Errorf("%d %s rollovers have ended, want at least %d", w.finished[kind], kind, count)
		}
	}
}

// It seeds the random source of the whole process, so it cannot be parallel. test/planted runs it again with each wait taken out.
func TestTenYearsOfRollovers(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w := newWorld(t, seed)
			w.begin()
			w.run(10 * year)
			w.wantRollovers(map[string]int{"zsk": 30, "ksk": 4, "algorithm": 4})
		})
	}
}

func TestTwoYearsWithAnOfflineKSK(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w := newWorld(t, seed)
			w.offline = takeOffline(w.rig)
			w.reconfigure()
			w.after(0)
			w.offline.hold(w.rig, 200*day)
			w.begin()
			w.run(2 * year)
			if archived := dnstest.Must(filepath.Glob(filepath.Join(w.keyDir(), keys.ArchiveDir, "*", "*.private"))); len(archived) < 7 || len(w.holds) > 0 {
				t.Errorf("got %d keys archived and the holds %q, want at least 7 and none", len(archived), w.holds)
			}
		})
	}
}
