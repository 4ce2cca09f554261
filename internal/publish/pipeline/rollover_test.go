package pipeline

import (
	"bytes"
	"crypto/sha1"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/publish/keeper"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sign/rollover"
	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/guard"
	"viewmerge/internal/zone/store"
	"viewmerge/test/dnstest"
)

// rollingRig has run for a day under a policy, with a parent and a secondary. Its TTLs are an hour.
func rollingRig(t *testing.T, policy string) *rig {
	t.Helper()
	r := newRig(t, "", keys.ECDSAP256)
	r.addSecondary()
	r.configure(watchers + "policy = {" + policy + "}")
	r.parentHas(r.ksk)
	r.give(registry(1, 20, 5))
	r.runFor(day)
	r.wantPublished(1)
	return r
}

const onRequest = `zsk_lifetime = "0s"`

// runFor takes steps of an hour while a key waits, and else of a day.
func (r *rig) runFor(span time.Duration) {
	for end := r.now.Add(span); r.now.Before(end); {
		pause := day
		if slices.ContainsFunc(r.Report().Keys.Waits, func(w status.Wait) bool { return w.WaitedSeconds < 2*day.Seconds() }) {
			pause = time.Hour
		}
		r.tick(min(pause, end.Sub(r.now)))
	}
}

// tick is after, with secondaries that take each version at once.
func (r *rig) tick(pause time.Duration) {
	for _, pause := range []time.Duration{pause, 0} {
		r.after(pause)
		for _, s := range r.secondaries {
			s.zone = r.current().Secure
		}
	}
}

func (r *rig) roll(kind rollover.Kind, algorithm string) {
	r.t.Helper()
	dnstest.Must(r.order(keeper.Order{Action: keeper.Roll, Kind: kind, Algorithm: algorithm}))
	r.tick(time.Second)
}

func (r *rig) publishedKeys() dnssec.KeySet {
	return dnssec.ParseKeySet(slices.Collect(r.current().Secure.Top().Records()))
}

func (r *rig) dataSigners() dnssec.KeySet { return r.current().Secure.Signers(wire.TypeSOA) }

func (r *rig) printedDS() string { return keys.Lines(dnstest.Must(keeper.DS(r.keyDir(), r.now))) }

func (r *rig) newestKSK() *keys.Pair {
	ksks := slices.DeleteFunc(slices.Clone(r.storedKeys()), func(p *keys.Pair) bool { return !p.IsKSK() })
	return slices.MaxFunc(ksks, func(a, b *keys.Pair) int { return a.Time(keys.Created).Compare(b.Time(keys.Created)) })
}

func (r *rig) wantWait(party rollover.Party, part string) status.Wait {
	r.t.Helper()
	waits := r.Report().Keys.Waits
	i := slices.IndexFunc(waits, func(w status.Wait) bool { return w.Party == string(party) && strings.Contains(w.For, part) })
	if i < 0 {
		r.t.Fatalf("got the waits %v, want one for %q", waits, part)
	}
	return waits[i]
}

// wantToDo wants no task at all if part is empty.
func (r *rig) wantToDo(part string) {
	r.t.Helper()
	if tasks := strings.Join(r.Report().Keys.ToDo, "\n"); !strings.Contains(tasks, part) || part == "" && tasks != "" {
		r.t.Fatalf("wanted %q to do, and there is %q", part, tasks)
	}
}

func (r *rig) wantCDS(key *dnssec.Key) {
	r.t.Helper()
	cds, _ := r.current().Secure.Top().Set(wire.TypeCDS)
	cdnskey, _ := r.current().Secure.Top().Set(wire.TypeCDNSKEY)
	if key == nil && len(cds)+len(cdnskey) == 0 {
		return
	}
	if key == nil || len(cds) != 1 || len(cdnskey) != 1 || !key.MatchesDS(cds[0].Data) || !bytes.Equal(cdnskey[0].Data, key.Data) {
		r.t.Fatalf("got the CDS %v and the CDNSKEY %v, want one of each for %v", cds, cdnskey, key)
	}
}

// wantAtRest wants one KSK, one ZSK, and nothing under way.
func (r *rig) wantAtRest() {
	r.t.Helper()
	r.wantPublished(r.source.Serial())
	if report := r.Report().Keys; len(r.publishedKeys()) != 2 || len(report.Keys) != 2 || len(report.Waits)+len(report.Rollovers) > 0 {
		r.t.Fatalf("got %s published, want two keys and nothing under way:\n%s", r.publishedKeys(), report.Text("", r.now))
	}
}

func TestARolloverWaitsForEverAndSaysWhatFor(t *testing.T) {
	t.Parallel()
	r := rollingRig(t, onRequest)
	r.secondaries[0].silent = true
	r.roll(rollover.ZSK, "")
	r.runFor(100 * day)
	r.kill()
	r.runFor(day)
	if wait := r.wantWait(rollover.Secondaries, "127.0.2.1:53 to answer"); wait.WaitedSeconds < (100*day).Seconds() || !r.dataSigners().Has(r.zsk.Key) {
		t.Fatalf("%+v, and %s signs", wait, r.dataSigners())
	}
	_, err := r.order(keeper.Order{Action: keeper.Roll, Kind: rollover.ZSK})
	dnstest.WantError(t, err, "the ZSK rollover is still under way")
	r.secondaries[0].silent = false
	r.runFor(2 * day)
	r.wantAtRest()
	archived := dnstest.Must(keys.Load(filepath.Dir(dnstest.Must(filepath.Glob(r.keyDir() + "/archive/*/*.key"))[0]), example))
	if len(archived) != 1 || !archived[0].SameMaterial(r.zsk.Key) || archived[0].Private == nil || archived[0].Published(r.now) {
		t.Errorf("the archive has %v, want only %s, whole and with its end recorded", archived, r.zsk.Key)
	}
}

func TestASecondaryWithAnotherPublishersSerialIsNoEvidence(t *testing.T) {
	t.Parallel()
	r := rollingRig(t, onRequest)
	r.roll(rollover.ZSK, "")
	r.secondaries[0].zone = dnstest.Zone(t, registry(5000, 1, 1))
	r.after(day)
	r.after(day)
	r.wantWait(rollover.Secondaries, "it has 5000")
}

func TestAKSKLeavesOnlyWhenTheParentsDSWillDo(t *testing.T) {
	t.Parallel()
	r := rollingRig(t, onRequest)
	anchor := dnstest.Write(t, filepath.Join(r.dir, "anchor.ds"), r.printedDS())
	old := r.printedDS()
	r.wantCDS(r.ksk.Key)
	r.roll(rollover.KSK, "")
	successor := r.newestKSK()
	r.wantCDS(r.ksk.Key)
	r.wantToDo("")
	if r.printedDS() != old || dnstest.Read(anchor) != old {
		t.Fatalf("ds prints %q and the anchor is %q, want %q still", r.printedDS(), dnstest.Read(anchor), old)
	}
	r.runFor(day)
	r.wantCDS(successor.Key)
	if fresh := keys.DSText([]*keys.Pair{successor}, r.now); r.printedDS() != fresh || dnstest.Read(anchor) != fresh {
		t.Fatalf("ds prints %q and the anchor is %q, want %q", r.printedDS(), dnstest.Read(anchor), fresh)
	}
	r.wantToDo(strings.TrimSpace(r.printedDS()))

	weak, digest := successor.DS(60), sha1.Sum(slices.Concat(example, successor.Data))
	weak.Data = slices.Concat(weak.Data[:3], []byte{dns.SHA1}, digest[:])
	for part, answer := range map[string]guard.ParentAnswer{
		"to have the DS for":     {Server: theirs, DS: []wire.Record{r.ksk.DS(60)}},
		"to answer":              {Server: theirs, Err: errors.New("no reply")},
		"each DS of digest type": {Server: theirs, DS: []wire.Record{r.ksk.DS(60), weak}},
	} {
		r.parentSays(answer)
		r.runFor(5 * day)
		r.wantWait(rollover.Parent, part)
	}
	// A DS that comes and goes again does not count, even if the publisher is killed at once.
	r.parentHas(successor)
	r.tick(time.Minute)
	r.tick(20 * time.Hour)
	r.parentHas(r.ksk)
	r.tick(time.Second)
	r.kill()
	r.parentHas(r.ksk, successor)
	r.tick(time.Minute)
	r.tick(20 * time.Hour)
	r.wantWait(rollover.Caches, "earlier DS RRsets")
	r.runFor(2 * day)
	r.wantAtRest()
}

func TestWithoutParentServersAKSKRolloverSaysSo(t *testing.T) {
	t.Parallel()
	r := rollingRig(t, onRequest)
	r.ds = nil
	r.answerAsParent()
	r.configure("policy = {" + onRequest + "}")
	r.roll(rollover.KSK, "")
	r.runFor(50 * day)
	r.wantWait(rollover.Parent, "zone.parent_servers to be set")
	// The ZSK does not wait for that.
	r.roll(rollover.ZSK, "")
	r.runFor(2 * day)
	if r.publishes(r.zsk) || !r.publishes(r.ksk) {
		t.Errorf("got %s published, want %s without %s", r.publishedKeys(), r.ksk.Key, r.zsk.Key)
	}
}

func TestTheParentsCommandRunsUntilItHasSucceededOnce(t *testing.T) {
	t.Parallel()
	r := rollingRig(t, onRequest)
	log, flag := filepath.Join(r.dir, "asked"), filepath.Join(r.dir, "works")
	r.configure(watchers + fmt.Sprintf(`policy = {%s, parent_command = 'test -e %s || { echo no way; exit 3; }; echo "$VIEWMERGE_ZONE $VIEWMERGE_DS" >> %s'}`, onRequest, flag, log))
	r.roll(rollover.KSK, "")
	r.runFor(day)
	dnstest.Eventually(t, dnstest.Timeout, "the failure shows", func() bool {
		r.tick(time.Minute)
		return len(r.Report().Problems) > 0
	})
	r.wantProblem(status.ProblemKeys, `(exit status 3), and is run again each minute: "no way"`)
	dnstest.Write(t, flag, "")
	dnstest.Eventually(t, dnstest.Timeout, "it has succeeded", func() bool {
		r.tick(time.Minute)
		return strings.Contains(dnstest.Read(r.rolloverFile()), "parent_told")
	})
	r.kill()
	r.runFor(5 * day)
	r.wantPublished(1)
	r.keeper.Close() // which waits for any command
	if got := dnstest.Read(log); got != "example. "+r.printedDS()+"\n" {
		t.Errorf("the command has been told %q, want the zone and %q", got, r.printedDS())
	}
}

func TestNewSignaturesComeInSmallStepsThatEachSecondaryHasTaken(t *testing.T) {
	t.Parallel()
	r := rollingRig(t, onRequest)
	r.roll(rollover.Algorithm, "ed25519")
	sets, before := len(r.current().Secure.SetsToSign()), r.current().Serial()
	r.after(time.Hour)
	for range 5 {
		r.after(time.Hour)
	}
	r.wantWait(rollover.Secondaries, "to serve serial")
	if r.current().Serial() != before+1 {
		t.Fatalf("got serial %d, want the one after the secondary's %d", r.current().Serial(), before)
	}
	for hour := range 120 {
		made, old := r.Report().Signatures, r.current().Secure
		r.tick(time.Hour)
		if hour%7 == 3 {
			r.kill()
		} else if change := store.Compare(old, r.current().Secure); len(change.Affected) > sets/4 || r.Report().Signatures-made > uint64(sets/2) {
			t.Fatalf("hour %d changes %d of %d RRsets with %d signatures, want at most a quarter and half as many", hour, len(change.Affected), sets, r.Report().Signatures-made)
		}
		if len(r.Report().Keys.ToDo) > 0 {
			r.parentHas(r.newestKSK())
		}
	}
	r.wantAtRest()
	for record := range r.current().Secure.Records() {
		if record.Type == wire.TypeRRSIG && record.Signature().Algorithm != dns.ED25519 {
			t.Fatalf("got %s, want only Ed25519 signatures", &record)
		}
	}
}

func TestACompromisedZSKGoesAtOnceWhateverIsUnderWay(t *testing.T) {
	dnstest.SkipUnderRace(t)
	t.Parallel()
	for _, hours := range []int{0, 1, 6, 14, 20, 40, 52} {
		for _, kind := range []rollover.Kind{rollover.ZSK, rollover.Algorithm} {
			r := rollingRig(t, onRequest)
			r.roll(kind, "ed25519")
			r.followParentFor(time.Duration(hours) * time.Hour)
			dnstest.Must(keys.Make(r.keyDir(), keys.Order{Zone: example, Algorithm: keys.ECDSAP256, Standby: true}, r.now))
			order := keeper.Order{Action: keeper.Roll, Kind: rollover.ZSK, Compromised: true, DryRun: true}
			dnstest.WantText(t, dnstest.Must(r.order(order)).Message, "DNSKEY RRset fails for up to 1h0m0s", "old signatures for up to 1h0m0s", "in up to 14d")
			stolen := slices.DeleteFunc(keys.Public(r.storedKeys()), (*dnssec.Key).IsKSK)
			order.DryRun = false
			dnstest.Must(r.order(order))
			r.kill()
			r.tick(time.Second)
			r.wantPublished(1)
			if signatures := slices.Collect(r.current().Secure.Records()); r.publishedKeys().Meets(stolen) || slices.ContainsFunc(signatures, func(record wire.Record) bool {
				return record.Type == wire.TypeRRSIG && len(stolen.Signing([]wire.Record{record})) > 0
			}) {
				t.Fatalf("%s, after %d hours: one of %s is in use", kind, hours, stolen)
			}
			r.followParentFor(5 * day)
			r.wantAtRest()
		}
	}
}

// followParentFor is runFor with a parent that does as it is asked, and wants no version held.
func (r *rig) followParentFor(span time.Duration) {
	r.t.Helper()
	for end := r.now.Add(span); r.now.Before(end); {
		r.tick(time.Hour)
		report := r.Report()
		if len(report.Keys.ToDo) > 0 {
			r.parentHas(r.newestKSK())
		}
		if report.State != status.Current {
			r.t.Fatalf("got %s, want current", brief(&report))
		}
	}
}

func TestACompromisedKSKGoesAsSoonAsTheParentHasItsSuccessor(t *testing.T) {
	t.Parallel()
	r := rollingRig(t, onRequest)
	order := keeper.Order{Action: keeper.Roll, Kind: rollover.KSK, Compromised: true, DryRun: true}
	dnstest.WantText(t, dnstest.Must(r.order(order)).Message, "holds the old DS for up to 24h0m0s")
	order.DryRun = false
	dnstest.Must(r.order(order))
	r.tick(time.Second)
	r.wantCDS(r.newestKSK().Key)
	r.wantToDo("have the parent replace")
	if !r.publishes(r.ksk) {
		t.Fatal("the key has left before its DS")
	}
	r.parentHas(r.newestKSK())
	r.tick(time.Second)
	r.wantPublished(1)
	if r.publishes(r.ksk) {
		t.Error("the key stays")
	}
}

func TestAPolicyTakesOverWhateverTheTimesHaveBegun(t *testing.T) {
	dnstest.SkipUnderRace(t)
	t.Parallel()
	for name, prepare := range map[string]func(r *rig){
		"a ZSK that is published ahead": func(r *rig) {
			r.setTime(r.newKey(false), "Activate", 50*day)
			r.setTime(r.zsk, "Inactive", 50*day)
		},
		"two ZSKs that sign": func(r *rig) { r.newKey(false) },
		"two KSKs":           func(r *rig) { r.newKey(true) },
		"two algorithms": func(r *rig) {
			dnstest.NewKey(r.keyDir(), example, keys.Ed25519, true, r.now)
			dnstest.NewKey(r.keyDir(), example, keys.Ed25519, false, r.now)
		},
		"a KSK in both roles": func(r *rig) { r.setTime(r.zsk, "Inactive", 0) },
	} {
		t.Run(name, func(t *testing.T) {
			r := running(t, watchers, 5)
			prepare(r)
			r.tick(day)
			r.tick(day)
			r.configure(watchers + "policy = {" + onRequest + "}")
			r.followParentFor(5 * day)
			r.wantAtRest()
			// The files' times have kept up, so they can rule again.
			published := r.publishedKeys()
			r.configure(watchers)
			r.runFor(100 * day)
			r.wantPublished(1)
			if _, err := os.Stat(r.rolloverFile()); len(r.publishedKeys().Without(published))+len(published.Without(r.publishedKeys())) > 0 || err == nil {
				t.Errorf("got %s published and the error %v for the state's file, want %s and no file", r.publishedKeys(), err, published)
			}
		})
	}
}

func TestAKeyThatAPolicyCannotManageLeavesTheZoneAsItIs(t *testing.T) {
	t.Parallel()
	r := running(t, "", 5)
	foreign := r.newKey(false)
	r.setTime(foreign, "Activate", 1000*day)
	r.tick(time.Minute)
	dnstest.Check(t, os.Remove(privatePath(foreign)))
	r.configure("policy = {}")
	r.staysFor(10, func() { r.wantProblem(status.ProblemKeys, "has no private half here") })
}

func TestAStandbyKeyIsTheNextSuccessor(t *testing.T) {
	t.Parallel()
	r := rollingRig(t, `zsk_lifetime = "30d"`)
	standby := dnstest.Must(keys.Make(r.keyDir(), keys.Order{Zone: example, Algorithm: keys.ECDSAP256, Standby: true}, r.now))
	r.runFor(25 * day)
	report := r.Report().Keys
	if r.publishes(standby) || report.Keys[2].State != status.KeyStandby || report.Keys[1].Next.Name != status.EventSuccessor {
		t.Fatalf("want an unpublished standby, and a successor as the ZSK's next event; got:\n%s", report.Text("", r.now))
	}
	r.runFor(report.Keys[1].Next.Time.Sub(r.now) + time.Second)
	expected := r.Report().Keys.Keys[2].Next
	r.tick(expected.Time.Sub(r.now) - time.Minute)
	if !r.publishes(standby) || r.dataSigners().Has(standby.Key) || expected.Name != status.EventActivate {
		t.Fatalf("got %s published, %s signing and the event %q next, want %s published and about to be activated", r.publishedKeys(), r.dataSigners(), expected.Name, standby.Key)
	}
	r.tick(2 * time.Minute)
	if !r.dataSigners().Has(standby.Key) {
		t.Errorf("after the expected activation %s signs, want %s", r.dataSigners(), standby.Key)
	}
}

func TestTheStateOfTheRolloversCanBeLostDamagedOrOld(t *testing.T) {
	t.Parallel()
	r := rollingRig(t, onRequest)
	backup := dnstest.Read(r.rolloverFile())
	r.roll(rollover.ZSK, "")
	r.runFor(5 * time.Hour)
	successor := r.dataSigners()
	reopenWith := func(text string) {
		r.close()
		dnstest.Write(t, r.rolloverFile(), text)
		dnstest.Check(t, r.open(nil))
		r.tick(time.Minute)
	}
	for part, text := range map[string]string{
		"is damaged":           backup[:100],
		"no KSK is wanted":     "{}",
		"a key is cut short":   `{"keys": [{"dnskey": "AQ=="}]}`,
		"has format version 2": strings.Replace(backup, `"format": 1`, `"format": 2`, 1),
	} {
		reopenWith(text)
		r.wantProblem(status.ProblemKeys, part)
		if dnstest.Read(r.rolloverFile()) != text {
			t.Errorf("%s: the file has been replaced", part)
		}
	}
	reopenWith(backup)
	if !r.dataSigners().Meets(successor) || !r.publishes(r.zsk) {
		t.Fatalf("got %s signing and %s published, want %s signing and %s still published", r.dataSigners(), r.publishedKeys(), successor, r.zsk.Key)
	}
	// A standby with the keys and without the publisher's state goes on too.
	adopted := r.form(edition.Whole)
	r.close()
	dnstest.Check(t, errors.Join(os.RemoveAll(filepath.Join(r.dir, "state")), os.Remove(r.rolloverFile())))
	dnstest.Check(t, r.open(adopted))
	r.followParentFor(2 * day)
	r.wantAtRest()
}

func TestNoStepIsTakenThatCannotBeStored(t *testing.T) {
	t.Parallel()
	r := rollingRig(t, onRequest)
	r.roll(rollover.ZSK, "")
	dnstest.Check(t, errors.Join(os.Remove(r.rolloverFile()), os.Mkdir(r.rolloverFile(), 0o700)))
	r.runFor(10 * day)
	r.wantProblem(status.ProblemKeys, "their state cannot be stored")
	r.wantFresh()
	if !r.dataSigners().Has(r.zsk.Key) {
		t.Error("the new key signs")
	}
	dnstest.Check(t, os.Remove(r.rolloverFile()))
	r.runFor(2 * day)
	r.wantAtRest()
}

func TestCDSIsWhatThePolicySays(t *testing.T) {
	t.Parallel()
	r := rollingRig(t, onRequest+`, cds = "never"`)
	r.wantCDS(nil)
	r.configure(watchers + `policy = {zsk_lifetime = "0s", cds = "delete"}`)
	r.tick(time.Minute)
	r.wantPublished(1)
	dnstest.WantText(t, dnstest.Text(r.current().Secure), "CDS\t0 0 0 00", "CDNSKEY\t0 3 0 AA==")
}

func TestOptInKeysRollToo(t *testing.T) {
	t.Parallel()
	r := newRig(t, "policy = {}", keys.OptIn)
	r.give(registry(1, 2, 2))
	r.runFor(2 * day)
	r.wantAtRest()
	if r.publishes(r.zsk) || !r.publishedKeys().OptIn() {
		t.Errorf("got %s published, want only Opt-In keys, without %s", r.publishedKeys(), r.zsk.Key)
	}
	_, err := r.order(keeper.Order{Action: keeper.Roll, Kind: rollover.Algorithm, Algorithm: "ed25519"})
	dnstest.WantError(t, err, "cannot be mixed")
}

// This follows docs/keys.md for a key that no backup has.
func TestALostKeyCanBeReplaced(t *testing.T) {
	t.Parallel()
	for _, ksk := range []bool{false, true} {
		r := rollingRig(t, onRequest)
		lost := map[bool]*keys.Pair{false: r.zsk, true: r.ksk}[ksk]
		r.close()
		dnstest.Check(t, errors.Join(os.Remove(lost.Path), os.Remove(privatePath(lost)), os.Remove(r.rolloverFile())))
		successor := r.newKey(ksk)
		dnstest.Check(t, r.open(nil))
		r.tick(time.Minute)
		r.wantProblem(status.ProblemKeys, "nothing can be signed")
		if ksk {
			dnstest.WantText(t, r.printedDS(), keys.DSText([]*keys.Pair{successor}, r.now))
			r.parentHas(r.ksk, successor)
			r.runFor(time.Hour)
			r.wantHeld(status.HoldKeys, true, "resolvers may hold a DS")
		} else {
			dnstest.Check(t, r.approveFirst(false))
		}
		r.runFor(4 * day)
		r.wantAtRest()
		if !r.publishes(successor) || !strings.Contains(dnstest.Read(r.rolloverFile()), "wanted") {
			t.Errorf("%s are published", r.publishedKeys())
		}
	}
}

func TestAZoneWithOneKeyGetsAKSKAndAZSK(t *testing.T) {
	t.Parallel()
	r := newRig(t, watchers+"policy = {"+onRequest+"}", keys.ECDSAP256)
	dnstest.Check(t, errors.Join(os.Remove(r.ksk.Path), os.Remove(privatePath(r.ksk))))
	r.parentHas(r.zsk)
	r.give(registry(1, 5, 5))
	old := r.printedDS()
	r.roll(rollover.KSK, "")
	if r.printedDS() != old {
		t.Errorf("ds prints %q, want %q still", r.printedDS(), old)
	}
	r.followParentFor(5 * day)
	r.wantAtRest()
}

// sign knows no policy, so its operator may go on by the times and leave the state behind.
func TestDSGoesByTheTimesOnceTheyHaveEndedThePolicysKSK(t *testing.T) {
	t.Parallel()
	r := rollingRig(t, onRequest)
	successor := r.newKey(true)
	r.setTime(r.ksk, "Delete", 0)
	if want := keys.DSText([]*keys.Pair{successor}, r.now); r.printedDS() != want {
		t.Errorf("ds prints %s", r.printedDS())
	}
}

func TestAnAnchorFileWithOtherRecordsIsLeftAlone(t *testing.T) {
	t.Parallel()
	r := rollingRig(t, onRequest)
	foreign := strings.Replace(r.printedDS(), "example.", "other.", 1)
	anchor := dnstest.Write(t, filepath.Join(r.dir, "anchor.ds"), foreign)
	r.roll(rollover.KSK, "")
	r.followParentFor(3 * day)
	if dnstest.Read(anchor) != foreign {
		t.Errorf("the anchor file has %q, want %q still", dnstest.Read(anchor), foreign)
	}
}

func TestNewSignaturesTakeTheZonesLongestTTL(t *testing.T) {
	t.Parallel()
	r := rollingRig(t, onRequest)
	r.roll(rollover.Algorithm, "ed25519")
	for range 55 {
		r.tick(time.Minute)
	}
	r.wantWait(rollover.Signatures, "more RRsets")
	for range 15 {
		r.tick(time.Minute)
	}
	r.wantWait(rollover.Caches, "earlier signatures")
}

// The version that a standby adopts may have longer TTLs than its source has by then.
func TestTheTTLsOfAnAdoptedZoneAreWaitedFor(t *testing.T) {
	t.Parallel()
	r := running(t, "", 5)
	r.give(strings.Replace(registry(2, 5, 5), "s1 DS", "s1 259200 DS", 1))
	adopted := r.form(edition.Whole)
	r.close()
	dnstest.Check(t, os.RemoveAll(filepath.Join(r.dir, "state")))
	r.more = "policy = {}"
	r.source = dnstest.Zone(t, registry(3, 5, 5))
	dnstest.Check(t, r.open(adopted))
	r.runFor(2 * day)
	if r.dataSigners().Has(r.zsk.Key) || !r.publishes(r.zsk) || len(r.Report().Holds) > 0 {
		t.Fatalf("got %s published, %s signing and the holds %v, want %s published but retired, and no hold", r.publishedKeys(), r.dataSigners(), r.Report().Holds, r.zsk.Key)
	}
	r.runFor(3 * day)
	r.wantAtRest()
}
