package signfile_test

import (
	"context"
	"errors"
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/rdata"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/publish/pipeline"
	"viewmerge/internal/publish/signfile"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/sys/textfile"
	"viewmerge/internal/zone/audit"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/zonefile"
	"viewmerge/test/dnstest"
)

var (
	update  = flag.Bool("update", false, "sign testdata/example.zone anew, with new keys")
	example = dnstest.Name("example.")
	start   = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
)

const day = 24 * time.Hour

type site struct {
	*signfile.Job
	t     *testing.T
	pairs []*keys.Pair
}

func newSite(t *testing.T, text string, algorithm keys.Algorithm) *site {
	t.Helper()
	dir := t.TempDir()
	s := &site{t: t, Job: &signfile.Job{
		Source: zonefile.Source{Location: filepath.Join(dir, "zone")}, KeyDir: filepath.Join(dir, "keys"), Out: filepath.Join(dir, "signed"),
		Validity: signer.DefaultValidity, Refresh: signer.DefaultValidity / 2, Guard: config.DefaultGuard(),
	}}
	s.pairs = dnstest.Must(keys.GeneratePair(s.KeyDir, example, algorithm, time.Unix(0, 0)))
	s.source(text)
	return s
}

func (s *site) source(text string) { dnstest.Write(s.t, s.Source.Location, text) }

// try is one run of the command.
func (s *site) try(now time.Time) (*pipeline.Outcome, error) {
	source, err := s.Read(s.t.Context())
	if err != nil {
		return nil, err
	}
	return s.Sign(s.t.Context(), source, now)
}

func (s *site) sign(now time.Time) *pipeline.Outcome {
	s.t.Helper()
	signed, err := s.try(now)
	dnstest.Check(s.t, err)
	s.wantSound(now)
	return signed
}

func (s *site) output() *store.Zone { return dnstest.Zone(s.t, dnstest.Read(s.Out)) }

func (s *site) wantSound(now time.Time) {
	s.t.Helper()
	legacy := dnstest.Must(s.Source.Load(s.t.Context()))
	if report := dnstest.Must(audit.Check(s.t.Context(), s.output(), legacy, audit.Options{Now: now, Subset: true})); report.Errors > 0 {
		s.t.Fatalf("got the findings %+v, want no error", report.Findings)
	}
}

// wantAnchoredBy fails unless a DS for key validates the output's DNSKEY RRset.
func (s *site) wantAnchoredBy(key *keys.Pair, now time.Time) {
	s.t.Helper()
	rrset, signatures := s.output().Top().Set(wire.TypeDNSKEY)
	if _, err := dnssec.ParseKeySet(rrset).Anchored([]wire.Record{key.DS(0)}).Verify(rrset, signatures, now); err != nil {
		s.t.Fatalf("a DS for %s: %v", key, err)
	}
}

func TestKeysBelowTheApexAreSignedAsData(t *testing.T) {
	s := newSite(t, dnstest.Head+"_signal CDS "+dnstest.DS+"\n_signal DNSKEY 257 3 13 AAAA\n", keys.ECDSAP256)
	s.sign(start)
	zsk := s.pairs[slices.IndexFunc(s.pairs, func(p *keys.Pair) bool { return !p.IsKSK() })]
	for _, rtype := range []uint16{wire.TypeCDS, wire.TypeDNSKEY} {
		rrset, signatures := s.output().Set(dnstest.Name("_signal.example."), rtype)
		if _, err := (dnssec.KeySet{zsk.Key}).Verify(rrset, signatures, start); err != nil || len(signatures) != 1 {
			t.Errorf("%s has %d signatures, and by the ZSK: %v", wire.TypeName(rtype), len(signatures), err)
		}
	}
}

// The first release signed such records, so its output must still be a start.
func TestMalformedDataStopsASourceButNotThePreviousOutput(t *testing.T) {
	s := newSite(t, dnstest.Head, keys.ECDSAP256)
	s.sign(start)
	dnstest.Write(t, s.Out, dnstest.Read(s.Out)+"a.example. 60 TLSA 3 1 1\n")
	s.source(dnstest.Head + "a TLSA 3 1 1\n")
	_, err := s.try(start)
	dnstest.WantError(t, err, "a.example. TLSA", "certificate data is missing")
	s.source(dnstest.Head)
	if signed := s.sign(start); !signed.Changed || signed.Reused == 0 {
		t.Errorf("got changed %t and %d signatures reused, want true and some", signed.Changed, signed.Reused)
	}
}

func TestEveryAlgorithmSigns(t *testing.T) {
	for _, algorithm := range []keys.Algorithm{keys.ECDSAP256, keys.Ed25519, keys.RSASHA256, keys.OptIn} {
		signed := newSite(t, dnstest.Registry, algorithm).sign(start)
		if _, hashed := signed.Zone.Hashed(); signed.OptIn != (algorithm == keys.OptIn) || hashed == signed.OptIn || !signed.Zone.MayHide(dnstest.Name("new.example.")) {
			t.Errorf("%v: wrong style", algorithm)
		}
	}
}

func TestOnlyWhatChangedIsSigned(t *testing.T) {
	s := newSite(t, dnstest.Registry, keys.ECDSAP256)
	s.sign(start)
	before := dnstest.Read(s.Out)
	s.source(dnstest.WithSerial(dnstest.Registry, "7") + "new NS ns.example.net.\n")
	if signed := s.sign(start.Add(day)); signed.Changed || signed.Made != 0 || dnstest.Read(s.Out) != before {
		t.Errorf("an insecure delegation changed the output: %+v", signed)
	}
	// The DS, its NSEC3, the NSEC3 before it, and the SOA.
	s.source(dnstest.WithSerial(dnstest.Registry, "8") + "hosted DS " + dnstest.DS)
	if signed := s.sign(start.Add(day)); signed.Made != 4 || signed.Zone.Serial() != 8 {
		t.Errorf("made %d, serial %d", signed.Made, signed.Zone.Serial())
	}
	s.source(dnstest.WithSerial(dnstest.Registry, "8"))
	if signed := s.sign(start.Add(day)); signed.Made != 2 || signed.Zone.Serial() != 9 {
		t.Errorf("made %d, serial %d", signed.Made, signed.Zone.Serial())
	}
}

func TestExpiryIsSpreadAndRefreshed(t *testing.T) {
	s := newSite(t, dnstest.SecureDelegations(50), keys.ECDSAP256)
	first := s.sign(start)
	due := first.Expires.Add(-s.Refresh)
	if s.sign(due.Add(-time.Second)).Changed {
		t.Error("refreshed early")
	}
	if wave := s.sign(due); wave.Made < 2 || wave.Reused == 0 || wave.Zone.Serial() != 2 {
		t.Errorf("the first wave made %d and reused %d", wave.Made, wave.Reused)
	}
	if late := s.sign(start.Add(30 * day)); late.Reused != 0 {
		t.Errorf("reused %d expired signatures", late.Reused)
	}
}

func TestDamagedSignatureIsNotReused(t *testing.T) {
	s := newSite(t, dnstest.Registry, keys.ECDSAP256)
	dnstest.Write(t, s.Out, dnstest.Text(dnstest.Edit(s.sign(start).Zone, func(r *wire.Record) bool {
		if r.Type == wire.TypeRRSIG && r.SetType() == wire.TypeDS {
			r.Data[len(r.Data)-1]++
		}
		return true
	})))
	if made := s.sign(start).Made; made != 2 {
		t.Errorf("made %d", made)
	}
}

func TestSignedSourceGivesTheCleanResult(t *testing.T) {
	s := newSite(t, dnstest.Registry, keys.ECDSAP256)
	s.sign(start)
	s.source(dnstest.Text(dnstest.Sign(t, dnstest.Zone(t, dnstest.Registry), dnstest.PlainNSEC)))
	if s.sign(start).Changed {
		t.Error("another signer's records changed the output")
	}
}

func TestFailuresLeaveTheOutput(t *testing.T) {
	for want, spoil := range map[string]func(*site){
		"lost 6 of 10":        func(s *site) { s.source(dnstest.SecureDelegations(4)) },
		"zone:8":              func(s *site) { s.source(dnstest.SecureDelegations(10) + "x A\n") },
		"cannot be mixed":     func(s *site) { dnstest.NewKey(s.KeyDir, example, keys.OptIn, true, start) },
		"private file is":     func(s *site) { dnstest.Check(t, os.Remove(privatePath(s.pairs[0]))) },
		"does not belong":     func(s *site) { dnstest.Write(t, privatePath(s.pairs[0]), dnstest.Read(privatePath(s.pairs[1]))) },
		"no active key-sign":  func(s *site) { setTiming(t, s.pairs[0], "Inactive", start) },
		"not a delegation":    func(s *site) { s.DSFile = dnstest.File(t, "typo DS "+dnstest.DS) },
		"failed export":       func(s *site) { s.DSFile = dnstest.File(t, "") },
		"input and output":    func(s *site) { s.Source.Location = s.Out },
		"no NS record at the": func(s *site) { s.source("example. 1 SOA a. b. 1 1 1 1 1") },
	} {
		s := newSite(t, dnstest.SecureDelegations(10), keys.ECDSAP256)
		s.sign(start)
		before := dnstest.Read(s.Out)
		spoil(s)
		_, err := s.try(start)
		dnstest.WantError(t, err, want)
		if dnstest.Read(s.Out) != before {
			t.Errorf("%s: the output changed", want)
		}
	}
}

func TestAMalformedDSCostsOnlyItself(t *testing.T) {
	const short = "2 13 2 0102030405060708090a0b0c0d0e0f1011121314"
	s := newSite(t, dnstest.Registry+"signed DS "+short+"\nhosted DS "+short+"\nunsigned TYPE43 \\# 4 00010d02\n", keys.ECDSAP256)
	s.DSFile = dnstest.File(t, "shop.co DS "+short)
	report := dnstest.Must(s.Split(dnstest.Must(s.Read(t.Context())))).Report
	dnstest.WantText(t, strings.Join(report.Warnings(), "\n"), "signed.example. DS 2 13 2", "hosted.example.", "unsigned.example.", "shop.co.example.", "20 octets")
	dnstest.Must(s.try(start))
	if ds, _ := s.output().Set(dnstest.Name("signed.example."), wire.TypeDS); len(ds) != 1 || report.Secure != 1 {
		t.Errorf("got %d DS records and %d secure delegations, want 1 and 1:\n%s", len(ds), report.Secure, dnstest.Read(s.Out))
	}
	legacy := dnstest.Must(s.Source.Load(t.Context()))
	if !dnstest.Zone(t, dnstest.Text(legacy)).Equal(legacy) {
		t.Error("the source cannot be written back")
	}
	var found []string
	for _, f := range dnstest.Must(audit.Check(t.Context(), s.output(), legacy, audit.Options{Now: start})).Findings {
		found = append(found, f.Kind+" "+f.Name)
	}
	if got := strings.Join(found, ", "); got != "malformed_ds hosted.example., malformed_ds signed.example., malformed_ds unsigned.example." {
		t.Errorf("check finds %s", got)
	}
}

func TestAFailedExecIsRepeatedByTheNextRun(t *testing.T) {
	s := newSite(t, dnstest.Registry, keys.ECDSAP256)
	runs, failure := 0, errors.New("the server is down")
	s.Exec = func(context.Context) error {
		runs++
		if runs == 1 {
			return failure
		}
		return nil
	}
	for _, want := range []error{failure, nil, nil} {
		s.sign(start)
		if err := s.RunExec(t.Context()); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	if runs != 2 {
		t.Errorf("it ran %d times", runs)
	}
}

func TestForceAcceptsALoss(t *testing.T) {
	s := newSite(t, dnstest.SecureDelegations(10), keys.ECDSAP256)
	s.sign(start)
	s.source(dnstest.SecureDelegations(1))
	s.Force = true
	if !s.sign(start).Changed {
		t.Error("unchanged")
	}
}

func privatePath(p *keys.Pair) string { return strings.TrimSuffix(p.Path, ".key") + ".private" }

func setTiming(t *testing.T, p *keys.Pair, event string, at time.Time) {
	t.Helper()
	dnstest.Write(t, privatePath(p), dnstest.Read(privatePath(p))+event+": "+at.Format(rdata.TimeLayout)+"\n")
}

func TestZoneKeyRollover(t *testing.T) {
	s := newSite(t, dnstest.Registry, keys.ECDSAP256)
	old, successor := s.pairs[1], dnstest.NewKey(s.KeyDir, example, keys.ECDSAP256, false, start.Add(day))
	setTiming(t, successor, "Activate", start.Add(2*day))
	setTiming(t, old, "Inactive", start.Add(2*day))
	setTiming(t, old, "Delete", start.Add(3*day))
	setTiming(t, s.pairs[0], "SyncPublish", start.Add(3*day))
	for days, want := range []struct {
		keys   int
		signer uint16
	}{{2, old.Tag}, {3, old.Tag}, {3, successor.Tag}, {2, successor.Tag}} {
		signed := s.sign(start.Add(time.Duration(days) * day))
		apex := signed.Zone.Top()
		published, _ := apex.Set(wire.TypeDNSKEY)
		_, signatures := apex.Set(wire.TypeNS)
		if len(published) != want.keys || len(signatures) != 1 || signatures[0].Signature().KeyTag != want.signer ||
			apex.Has(wire.TypeCDS) != (days == 3) || signed.KeyWarning != "" {
			t.Errorf("day %d:\n%s", days, dnstest.Text(signed.Zone))
		}
	}
}

func TestRevokedKeySignsItself(t *testing.T) {
	s := newSite(t, dnstest.Registry, keys.ECDSAP256)
	s.sign(start)
	dnstest.NewKey(s.KeyDir, example, keys.ECDSAP256, true, start)
	s.sign(start)
	setTiming(t, s.pairs[0], "Revoke", start)
	signed, revoked := s.sign(start), s.pairs[0].At(start)
	rrset, signatures := signed.Zone.Top().Set(wire.TypeDNSKEY)
	for _, key := range dnssec.ParseKeySet(rrset) {
		if key.Flags&dnssec.FlagRevoke != 0 && string(key.Material()) == string(revoked.Material()) && signed.KeyWarning != "" {
			dnstest.Must(dnssec.KeySet{key}.Verify(rrset, signatures, start))
			return
		}
	}
	t.Error("no revoked key, or no warning that the old DS fails")
}

func TestExampleIsSignedForAnyDate(t *testing.T) {
	from := time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)
	s := newSite(t, dnstest.Read("../../../testdata/example.zone"), keys.ECDSAP256)
	s.Out = "../../../testdata/example.signed"
	if *update {
		dnstest.Check(t, os.Remove(s.Out))
		defer os.Remove(textfile.Beside(s.Out, "notes"))
		s.Validity = signer.MaxValidity
		s.sign(from)
		dnstest.Write(t, "../../../testdata/example.ds", keys.DSText(s.pairs, from))
	}
	s.wantSound(from)
	s.wantSound(from.AddDate(55, 0, 0))
}

func TestSignWhole(t *testing.T) {
	s := newSite(t, dnstest.Registry, keys.ECDSAP256)
	s.Whole = true
	for n, want := range []struct {
		added  string
		serial uint32
	}{{"", 1}, {"", 1}, {"new NS ns.example.net.", 2}, {"", 3}} {
		s.source(dnstest.Registry + want.added)
		signed, source := dnstest.Must(s.try(start)), dnstest.Must(s.Source.Load(t.Context()))
		signing := []uint16{wire.TypeSOA, wire.TypeRRSIG, wire.TypeNSEC3, wire.TypeNSEC3PARAM, wire.TypeDNSKEY}
		if z := s.output(); z.Serial() != want.serial || !z.Equal(source, signing...) || n > 0 && signed.Made > 1 {
			t.Errorf("run %d made %d signatures:\n%s", n, signed.Made, dnstest.Text(z))
		}
		dnstest.Check(t, new(audit.Gate).CheckZone(t.Context(), s.output(), start))
	}
	s = newSite(t, dnstest.Registry, keys.OptIn)
	s.Whole = true
	_, err := s.try(start)
	dnstest.WantError(t, err, "stock servers cannot serve")

	// The old keys are no way round that.
	s.Whole = false
	s.sign(start)
	before := dnstest.Read(s.Out)
	s.Whole = true
	dnstest.Write(t, s.KeyDir+"/Kexample.+013+00001.key", "half a fi")
	_, err = s.try(start.Add(10 * day))
	dnstest.WantError(t, err, "stock servers cannot serve")
	if dnstest.Read(s.Out) != before {
		t.Error("the output has changed")
	}
}

func TestRunsThatAreRefusedKeepTheLastOutputFresh(t *testing.T) {
	s := newSite(t, dnstest.SecureDelegations(10), keys.ECDSAP256)
	s.Whole = true
	s.sign(start)
	s.source(dnstest.SecureDelegations(1))
	_, err := s.try(start.Add(10 * day))
	dnstest.WantError(t, err, "lost 9 of 10", "--force")
	s.source(dnstest.SecureDelegations(10))
	s.wantSound(start.Add(20 * day))
}

func TestTheNotesGoWithTheOutput(t *testing.T) {
	s := newSite(t, dnstest.WithSerial(dnstest.Registry, "5"), keys.ECDSAP256)
	s.sign(start)
	s.source(dnstest.Registry)
	_, err := s.try(start)
	dnstest.WantError(t, err, "comes before 5")
	dnstest.Check(t, os.Remove(s.Out))
	s.sign(start)

	notes := textfile.Beside(s.Out, "notes")
	for text, want := range map[string]string{"{": "is damaged", `{"version": 2}`: "format version 2"} {
		dnstest.Write(t, notes, text)
		_, err = s.try(start)
		dnstest.WantError(t, err, notes, want, "remove it")
	}
	s.Force = true
	s.sign(start)
	s.Force = false
	s.sign(start)
}

func TestOnlyARecordThatIsHandedOnCanHoldAVersion(t *testing.T) {
	s := newSite(t, dnstest.Registry+"*.wild NS ns.example.net.\n", keys.ECDSAP256)
	dnstest.Must(s.try(start))
	s.Whole = true
	_, err := s.try(start)
	dnstest.WantError(t, err, "would stop a stock secondary at *.wild.example. NS")
	s.Force = true
	dnstest.Must(s.try(start))
	s.Force = false
	dnstest.Must(s.try(start))

	tooMany := "$GENERATE 1-101 hosted DS \"$ 13 2 " + strings.Repeat("ab", 32) + "\"\n"
	s.source(dnstest.Registry + "$GENERATE 1-30 *.a$ NS ns\n" + tooMany)
	s.Whole = false
	_, err = s.try(start)
	dnstest.WantError(t, err, "hosted.example. DS: it has over 100 records")
	s.source(dnstest.Registry)
	s.DSFile = dnstest.File(t, tooMany)
	_, err = s.try(start)
	dnstest.WantError(t, err, "hosted.example. DS: it has over 100 records")
}

func TestAnOutputThatHasBeenHarmedLowersNoGuard(t *testing.T) {
	s := newSite(t, dnstest.SecureDelegations(40), keys.ECDSAP256)
	s.sign(start)
	backup := dnstest.Read(s.Out)
	s.source(dnstest.SecureDelegations(41))
	s.sign(start)
	dnstest.Write(t, s.Out, backup)
	s.source(dnstest.SecureDelegations(40))
	if got := s.sign(start).Zone.Serial(); got != 3 {
		t.Errorf("after a restore, got serial %d, want 3", got)
	}

	s.source(dnstest.SecureDelegations(1))
	lines := strings.SplitAfter(dnstest.Read(s.Out), "\n")
	for harmed, want := range map[string]string{"": "it is empty", strings.Join(lines[:60], ""): "the last output may be cut short"} {
		dnstest.Write(t, s.Out, harmed)
		_, err := s.try(start.Add(10 * day))
		dnstest.WantError(t, err, want)
		if dnstest.Read(s.Out) != harmed {
			t.Errorf("%s: the output has changed", want)
		}
	}
}
