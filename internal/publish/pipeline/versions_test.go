package pipeline

import (
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/guard"
	"viewmerge/internal/zone/source"
	"viewmerge/internal/zone/split"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/zonemd"
	"viewmerge/test/dnstest"
)

func (r *rig) form(form edition.Form) *store.Zone {
	return dnstest.Must(store.Collect(r.t.Context(), example, r.current().Records(form)))
}

// wantAsAfresh holds both forms against a signing from nothing, signatures apart.
func (r *rig) wantAsAfresh() {
	r.t.Helper()
	options := dnstest.Signing(r.source, r.storedKeys(), r.now)
	options.ZONEMD = r.applied.ZONEMD
	options.Unverified = true
	secure := dnstest.Must(signer.Sign(r.t.Context(), dnstest.Must(split.Split(r.source, nil)).Zone, options)).Zone
	sound := dnstest.Edit(r.source, func(record *wire.Record) bool {
		_, delegated := r.source.CutAbove(record.Owner)
		if r.source.Place(record.Owner).Role == store.BelowDNAME || delegated && record.Type == wire.TypeDNAME ||
			record.Type == wire.TypeNS && record.Owner.IsWildcard() && r.source.Place(record.Owner).Role == store.BelowCut {
			return false
		}
		return record.Type != wire.TypeDS || delegated && dnssec.CheckDS(record.Data) == nil
	})
	for form, want := range map[edition.Form]*store.Zone{edition.Secure: secure, r.gets: secure} {
		if form == edition.Whole {
			want = dnstest.Union(secure, sound)
		}
		got := r.form(form)
		if !got.Equal(want, wire.TypeRRSIG, wire.TypeSOA, wire.TypeZONEMD) || got.Top().Has(wire.TypeZONEMD) != r.applied.ZONEMD {
			r.t.Fatalf("the %s form is\n%s\nand afresh\n%s", form, dnstest.Text(got), dnstest.Text(want))
		}
		dnstest.Check(r.t, zonemd.Verify(got))
	}
}

// secondaries are copies of each version that there has been, by form and serial.
type secondaries map[edition.Form]map[uint32]dnstest.Copy

func (s secondaries) take(r *rig) {
	r.t.Helper()
	e := r.current()
	for form, copies := range s {
		records := slices.Collect(e.Records(form))
		taken := dnstest.CopyOf(records)
		if earlier := copies[e.Serial()]; len(taken) != len(records) || earlier != nil && !maps.Equal(earlier, taken) {
			r.t.Fatalf("serial %d has a record twice, or stands for two contents", e.Serial())
		}
		copies[e.Serial()] = taken
	}
}

func (s secondaries) wantIXFRsToLeadToTheAXFR(r *rig) {
	r.t.Helper()
	latest := r.current().Serial()
	for form, copies := range s {
		for serial, old := range copies {
			if serial == latest {
				continue
			}
			var differences []wire.Record
			dnstest.Check(r.t, r.Archive.Since(form, serial, latest)(func(record wire.Record) error {
				differences = append(differences, record)
				return nil
			}))
			if got := dnstest.Must(old.After(differences)); !maps.Equal(got, copies[latest]) {
				r.t.Fatalf("the %s form from serial %d is\n%s\nand whole\n%s", form, serial, got.Text(), copies[latest].Text())
			}
		}
	}
}

// The series have changes that come together, renewals, restarts, ZONEMD that comes and goes,
// and a serial that wraps.
func TestAnySeriesOfChangesLeadsToTheZoneSignedAfreshAndEachIXFRToTheAXFR(t *testing.T) {
	t.Parallel()
	for seed := range dnstest.Rounds(8, 240) {
		random := rand.New(rand.NewPCG(seed, 17))
		r := newRig(t, "source.max_loss = 100", []keys.Algorithm{keys.ECDSAP256, keys.ECDSAP256, keys.ECDSAP256, keys.OptIn}[seed%4])
		seen := secondaries{edition.Secure: {}, r.gets: {}}
		r.giveZone(dnstest.Zone(t, strings.Replace(dnstest.RandomZone(random, "example.", 1), "invalid. 1 ", "invalid. 4294967286 ", 1)))
		for range 20 {
			last := r.current().Serial()
			for range 1 + random.IntN(2) {
				next := dnstest.RandomChange(t, random, r.source)
				r.intake.offer(source.Version{Zone: next, Change: store.Compare(r.source, next)})
				r.source = next
			}
			switch random.IntN(10) {
			case 0:
				r.restart()
			case 1:
				r.more = "source.max_loss = 100\nzonemd = " + []string{"true", "false"}[random.IntN(2)]
				r.Configure(r.newSettings())
			}
			r.after(time.Duration(random.IntN(30)) * time.Hour)
			if held := r.lanes.of(sourceChange).Held(); held != nil && held.Refusal.Has(guard.Unfit) { // a wildcard has been delegated
				dnstest.Check(t, r.approveFirst(false))
			}
			if serial := r.current().Serial(); !wire.SerialAfter(serial, last) || wire.SerialAfter(r.source.Serial(), serial) {
				t.Fatalf("seed %d: serial %d follows %d, and the source has %d", seed, serial, last, r.source.Serial())
			}
			r.wantPublished(r.source.Serial())
			r.wantAsAfresh()
			seen.take(r)
		}
		r.restart()
		seen.take(r)
		seen.wantIXFRsToLeadToTheAXFR(r)
	}
}

func TestAnInsecureDelegationCostsOneSignatureEvenAfterARestart(t *testing.T) {
	t.Parallel()
	r := running(t, "", 50)
	r.restart()
	r.after(time.Minute)
	r.give(registry(2, 50, 51))
	if report := r.Report(); report.Signatures != 1 || report.Versions != 1 || report.Serial != 2 {
		t.Errorf("got %d signatures, %d versions and serial %d, want 1, 1 and 2", report.Signatures, report.Versions, report.Serial)
	}
}

func TestTheSerialIsTheSourcesWhereThatIsHigherAndNeverGoesBack(t *testing.T) {
	t.Parallel()
	r := running(t, "", 1)
	for n, step := range []struct{ source, want uint32 }{{100, 100}, {100, 101}, {7, 102}, {102, 103}, {200, 200}} {
		r.give(registry(int(step.source), 1, 2+n))
		if step.source == 7 {
			dnstest.Check(t, r.approveFirst(false))
		}
		if got := r.current().Serial(); got != step.want {
			t.Errorf("after the source's %d, the serial is %d", step.source, got)
		}
	}
}

func TestARestartGoesOnAfterSnapshotsAndAJournalThatIsTrimmed(t *testing.T) {
	t.Parallel()
	r := running(t, "journal_mb = 1", 1)
	for serial := 2; serial < 40; serial++ {
		r.give(registry(serial, 1, 1) + "$GENERATE 1-300 d$ NS " + dnstest.RandomLabel(rand.New(rand.NewPCG(uint64(serial), 1))) + "x" + time.Duration(serial).String() + ".invalid.\n")
		dnstest.Eventually(t, dnstest.Timeout, "the journal is within twice its limit", func() bool { return r.Archive.Summary().JournalSize < 2<<20 })
	}
	before := dnstest.Text(r.form(edition.Whole))
	r.restart()
	if dnstest.Text(r.form(edition.Whole)) != before {
		t.Error("the restart has changed the zone")
	}
	if r.Archive.Since(edition.Whole, 1, 39) != nil || r.Archive.Since(edition.Whole, 38, 39) == nil {
		t.Error("the journal must have dropped the oldest difference, and kept the newest")
	}
	if files := dnstest.Must(filepath.Glob(r.dir + "/state/*snapshots/*")); len(files) != 2 {
		t.Errorf("got the snapshots %v, want 2", files)
	}
	// A step that is larger than the journal ends it.
	r.give(registry(40, 1, 1) + "$GENERATE 1-30000 d$ NS ns\n")
	r.restart()
	if r.current().Source.Delegations() != 30002 || r.Archive.Since(edition.Whole, 39, 40) != nil {
		t.Error("the large step is lost, or is in the journal")
	}
}

func TestAdoptReusesSignaturesAndGoesOnFromTheSerial(t *testing.T) {
	t.Parallel()
	for _, form := range []edition.Form{edition.Secure, edition.Whole} {
		r := running(t, "", 20)
		r.give(registry(500, 20, 20))
		adopted := r.form(form)
		r.close()
		dnstest.Check(t, os.RemoveAll(filepath.Join(r.dir, "state")))
		r.source = nil
		dnstest.Check(t, r.open(adopted))
		r.give(registry(3, 2, 20))
		r.wantHeld(status.HoldSource, true, "lost 18 of 20 secure delegations")
		r.give(registry(4, 20, 21))
		if report := r.Report(); report.Serial != 501 || report.Signatures != 1 {
			t.Errorf("%s: got serial %d and %d signatures, want 501 and 1", form, report.Serial, report.Signatures)
		}
		// The flag may stay in a unit file.
		r.close()
		dnstest.Check(t, r.open(adopted))
		if r.current() == nil || r.current().Serial() != 501 {
			t.Errorf("%s: the zone is adopted again", form)
		}
	}
}

// A standby has given our serials other contents, so no difference from them may be served.
func TestAdoptOverAStateDropsItsJournal(t *testing.T) {
	t.Parallel()
	r := running(t, "", 5)
	options := dnstest.Signing(r.source, r.storedKeys(), r.now)
	standby := dnstest.Must(signer.Sign(t.Context(), dnstest.Zone(t, registry(2, 6, 0)), options)).Zone
	r.give(registry(2, 5, 6))
	r.give(registry(3, 5, 7))
	r.close()
	dnstest.Check(t, r.open(standby))
	if r.current() != nil {
		t.Fatal("the old state is served")
	}
	r.after(time.Minute)
	if r.current().Serial() != 4 || r.Archive.Since(edition.Whole, 2, 4) != nil {
		t.Errorf("got serial %d, want 4 and no difference from serial 2", r.current().Serial())
	}
}

func TestDamagedStateIsRefusedUntilAZoneIsAdopted(t *testing.T) {
	t.Parallel()
	r := running(t, "", 5)
	adopted := r.form(edition.Whole)
	r.give(registry(9, 5, 6))
	r.close()
	snapshot := dnstest.Must(filepath.Glob(r.dir + "/state/*snapshots/*.source.copy"))[0]
	dnstest.Write(t, snapshot, dnstest.Read(snapshot)[:200])
	dnstest.WantError(t, r.open(nil), "is damaged", "--adopt")
	r.close()
	dnstest.WantError(t, r.open(r.source), "give a signed zone")
	r.close()
	dnstest.Check(t, r.open(adopted))
	r.after(time.Minute)
	r.wantPublished(9)
	if got := r.current().Serial(); got != 10 {
		t.Errorf("got serial %d, want 10", got)
	}
}

func TestSignaturesAreMadeAnewAfterTheClockWasAhead(t *testing.T) {
	t.Parallel()
	r := running(t, "", 5)
	r.after(30 * day)
	r.wantFresh()
	r.after(-30 * day)
	r.wantFresh()
}

func TestDoubtOfTheSourcesHistoryLastsThroughARestart(t *testing.T) {
	t.Parallel()
	r := running(t, "", 5)
	r.source = nil
	for _, primary := range []string{"192.0.2.2:53", ""} {
		r.intake.offer(source.Version{Zone: dnstest.Zone(t, registry(2, 5, 6)), History: source.ResumeHistory(primary)})
		r.after(time.Minute)
		r.after(time.Second)
		r.restart()
		if got := r.intake.history.Primary(); got != primary {
			t.Errorf("got the primary %q after a restart, want %q", got, primary)
		}
	}
}

func TestUnfitRecordsThatAnEarlierReleaseHandedOnLeaveByAXFR(t *testing.T) {
	t.Parallel()
	r := running(t, "", 5)
	r.give(registry(2, 5, 5) + "i1 DNAME example.net.\n")
	r.restart()
	r.after(time.Second)
	dnstest.Check(t, r.Archive.SaveNotes([]byte(`{"cached": {}}`)))
	r.restart()
	r.after(time.Second)
	if r.current().Serial() != 3 || r.Archive.Since(edition.Whole, 2, 3) != nil {
		t.Errorf("got serial %d, want 3 and no difference from serial 2", r.current().Serial())
	}
}
