package pipeline

import (
	"crypto"
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/guard"
	"viewmerge/internal/zone/zonemd"
	"viewmerge/test/dnstest"
)

// staysFor runs the clock, and wants the signatures fresh all the while.
func (r *rig) staysFor(days int, check func()) {
	r.t.Helper()
	for range days {
		r.after(day)
		r.wantFresh()
		check()
	}
}

// faultySigner stands for a device that has started to compute wrongly.
type faultySigner struct{ keys.Private }

func (f faultySigner) Sign(random io.Reader, message []byte, options crypto.SignerOpts) ([]byte, error) {
	return f.Private.Sign(random, append(message, 0), options)
}

// liveZSK reaches into the keyring, which hands out no private key, for the pair that signs.
func (r *rig) liveZSK() *keys.Pair {
	signers := reflect.ValueOf(r.engine.ring).Elem().FieldByName("dataSigners")
	return (*reflect.NewAt(signers.Type(), signers.Addr().UnsafePointer()).Interface().(*[]*keys.Pair))[0]
}

func TestBadSignaturesNeverLeave(t *testing.T) { // .se 2022, .de 2026
	t.Parallel()
	r := newRig(t, "", keys.Ed25519)
	r.give(registry(1, 5, 5))
	zsk := r.liveZSK()
	sound := zsk.Private
	zsk.Private = faultySigner{sound}
	r.give(registry(2, 6, 5))
	r.wantHeld(status.HoldSource, false, "does not verify", "does not match the data")
	dnstest.WantError(t, r.approveFirst(true), "cannot be approved")
	r.after(8 * day)
	r.wantHeld(status.HoldSignatures, false, "does not verify")
	if r.current().Serial() != 1 || r.Archive.Summary().Serial != 1 {
		t.Fatal("a bad version has left")
	}
	zsk.Private = sound
	r.after(time.Hour)
	r.wantPublished(2)
}

func TestTheAuditFindsAndMendsWhatHasGoneWrongInMemory(t *testing.T) {
	t.Parallel()
	for want, damage := range map[string]func(*rig){
		"does not match the data": func(r *rig) {
			_, signatures := r.current().Secure.Set(dnstest.Name("s3.example."), wire.TypeDS)
			signatures[0].Data[len(signatures[0].Data)-1]++
		},
		"not that of its source": func(r *rig) {
			servers, _ := r.current().Secure.Set(dnstest.Name("s3.example."), wire.TypeNS)
			servers[0].Data[1]++
		},
	} {
		r := running(t, "", 5)
		r.after(time.Minute)
		damage(r)
		r.after(2 * time.Hour)
		r.after(time.Second)
		r.wantProblem(status.ProblemAudit, want)
		for range 3 {
			r.after(time.Minute)
		}
		r.wantPublished(1)
		r.restart()
		r.after(time.Second)
		r.wantAsAfresh()
	}
}

func TestNoVersionLeavesThatTheParentsDSDoesNotValidate(t *testing.T) { // .fj 2022
	t.Parallel()
	r := newRig(t, watchers, keys.ECDSAP256)
	stranger := dnstest.NewKey(t.TempDir(), example, keys.ECDSAP256, true, start)
	r.give(registry(1, 5, 5))
	r.parentSays(guard.ParentAnswer{Server: theirs, Err: errors.New("no reply")})
	r.after(time.Minute)
	r.wantHeld(status.HoldSource, true, "cannot tell", "no reply")
	r.parentHas(stranger)
	r.after(time.Minute)
	r.wantHeld(status.HoldSource, true, "does not name")
	if r.current() != nil {
		t.Fatal("a version has left")
	}
	r.parentHas(r.ksk)
	r.after(time.Minute)
	r.wantPublished(1)

	// The KSK is swapped, and nobody tells the parent. Changes go on with the old keys.
	successor := r.newKey(true)
	r.setTime(r.ksk, "Delete", 0)
	r.give(registry(2, 6, 5))
	r.staysFor(20, func() { r.wantHeld(status.HoldKeys, true, "does not name") })
	if !r.publishes(r.ksk) || r.publishes(successor) || r.current().Source.Serial() != 2 {
		t.Fatal("the keys have changed, or the source has not")
	}
}

func TestADSThatHasComeSinceTheLastLookIsSeenBeforeKeysChange(t *testing.T) {
	t.Parallel()
	r := newRig(t, watchers, keys.ECDSAP256)
	r.parentHas()
	r.give(registry(1, 5, 5))
	r.ds = []guard.ParentAnswer{{Server: theirs, DS: []wire.Record{r.ksk.DS(60)}}}
	r.newKey(true)
	r.setTime(r.ksk, "Delete", 0)
	r.after(time.Second)
	r.wantHeld(status.HoldKeys, true, "does not name")
}

func TestADSThatGoesWrongHoldsChangesUntilTheOperatorAcceptsIt(t *testing.T) {
	t.Parallel()
	r := running(t, watchers, 5)
	r.parentSays(guard.ParentAnswer{Server: theirs, Err: errors.New("no reply")})
	r.give(registry(2, 5, 6))
	if report := r.Report(); report.SourceSerial != 2 || report.DS != status.DSUnknown {
		t.Fatalf("with a silent parent: got source serial %d and the DS %s, want 2 and unknown", report.SourceSerial, report.DS)
	}
	r.parentHas(dnstest.NewKey(t.TempDir(), example, keys.ECDSAP256, true, start))
	r.give(registry(3, 5, 7))
	r.staysFor(10, func() { r.wantHeld(status.HoldSource, true, "does not name") })
	dnstest.Check(t, r.approveFirst(false))
	r.restart()
	r.give(registry(4, 5, 8))
	r.after(time.Second)
	r.wantProblem(status.ProblemParent, "the zone is bogus")
	if report := r.Report(); report.SourceSerial != 4 || report.DS != status.DSMismatch {
		t.Errorf("got source serial %d and the DS %s, want 4 and mismatch", report.SourceSerial, report.DS)
	}
}

func TestAKSKStaysWhileItsDSMayBeCached(t *testing.T) { // .nz 2023
	t.Parallel()
	r := running(t, watchers, 5)
	successor := r.newKey(true)
	r.after(time.Minute)
	r.after(day)
	r.parentSays(guard.ParentAnswer{Server: theirs, Err: errors.New("no reply")}) // it may serve the old DS to others all the while
	r.staysFor(3, func() { r.wantProblem(status.ProblemParent, "no reply") })
	r.restart() // the parent swaps the DS while we are down
	r.parentHas(successor)
	r.setTime(r.ksk, "Delete", 0)
	r.after(time.Minute)
	r.wantHeld(status.HoldKeys, true, "resolvers may hold a DS", r.now.Add(day+time.Second).Format(time.RFC3339))
	r.restart()
	r.after(day - time.Second)
	if !r.publishes(r.ksk) {
		t.Fatal("the key has left early")
	}
	r.after(time.Minute)
	r.wantPublished(1)
	if r.publishes(r.ksk) {
		t.Error("the key stays")
	}
}

func TestAZSKRollsOnlyAsFastAsCachesAllow(t *testing.T) {
	t.Parallel()
	r := running(t, "", 5)
	r.give(strings.Replace(registry(2, 5, 5), "s1 DS", "s1 86400 DS", 1))
	successor := r.newKey(false)
	r.setTime(successor, "Activate", 10*time.Minute)
	r.setTime(r.zsk, "Inactive", 10*time.Minute)
	r.after(time.Minute)
	r.after(30 * time.Minute)
	r.wantHeld(status.HoldKeys, true, "must not sign alone")
	r.give(registry(3, 5, 5)) // the TTL is lowered, but resolvers have the old one
	r.restart()
	r.after(31 * time.Minute)
	r.wantPublished(3)

	r.setTime(r.zsk, "Delete", 0)
	r.after(2 * time.Hour)
	r.wantHeld(status.HoldKeys, true, "resolvers may hold its signatures")
	r.after(22 * time.Hour)
	r.wantPublished(3)
	if r.publishes(r.zsk) {
		t.Error("the key stays")
	}
}

func TestKeysThatAreSwappedAtOnceNeedApproval(t *testing.T) {
	t.Parallel()
	r := running(t, "", 5)
	dnstest.Check(t, os.RemoveAll(r.keyDir()))
	r.staysFor(10, func() { r.wantProblem(status.ProblemKeys, "has no keys") })
	others := []*keys.Pair{r.newKey(true), r.newKey(false)}
	r.restart()
	r.after(time.Minute)
	r.wantProblem(status.ProblemKeys, "nothing can be signed")
	r.wantHeld(status.HoldKeys, true, "would not validate it", "not published yet", "would leave while it still signs")
	dnstest.WantText(t, strings.Join(r.describeHolds()[0].Difference, "\n"), fmt.Sprintf("- %s is published", r.ksk), fmt.Sprintf("+ %s signs the data", others[1]))
	dnstest.Check(t, r.approveFirst(false))
	r.after(time.Minute)
	r.wantPublished(1)
}

func TestTwoKeysWithOneTagAreRefused(t *testing.T) { // .ru 2024
	t.Parallel()
	r := newRig(t, "", keys.Ed25519)
	r.give(registry(1, 5, 5))
	// Swapping two words of a key keeps its tag. It is only published, so it needs no private half.
	twin := r.zsk.Record(3600)
	twin.Data = slices.Concat(twin.Data[:4], twin.Data[6:8], twin.Data[4:6], twin.Data[8:4+ed25519.PublicKeySize])
	if dnssec.ParseKey(&twin).Tag != r.zsk.Tag {
		t.Fatal("the tags differ")
	}
	text := "; Publish: 20000101000000\nexample. IN DNSKEY 256 3 15 " + base64.StdEncoding.EncodeToString(twin.Data[4:])
	dnstest.Write(t, filepath.Join(r.keyDir(), "Ktwin+015+00001.key"), text)
	r.staysFor(10, func() { r.wantHeld(status.HoldKeys, false, fmt.Sprint("two keys have the tag ", r.zsk.Tag)) })
	if published, _ := r.current().Secure.Top().Set(wire.TypeDNSKEY); len(published) != 2 {
		t.Error("the key has been published")
	}
}

func TestASourceThatWasCutShortIsHeld(t *testing.T) {
	t.Parallel()
	for want, text := range map[string]string{
		"lost 30 of 100 delegations":        registry(2, 50, 20),
		"lost 11 of 50 secure delegations":  registry(2, 39, 50) + "$GENERATE 39-49 s$ NS ns\n",
		"lost 50 of 50 secure delegations":  strings.ReplaceAll(registry(2, 50, 50), dnstest.DS, "1 13 2 abcd"),
		"serial 0 comes before 1":           registry(0, 50, 50),
		"has no NS record at the apex":      strings.Replace(registry(2, 50, 50), "@ NS ns\n", "", 1),
		"ZONEMD does not match its records": registry(2, 50, 50) + "@ ZONEMD 2 1 1 " + strings.Repeat("ab", 48),
	} {
		r := running(t, "", 50)
		r.give(text)
		r.restart()
		r.staysFor(9, func() { r.wantHeld(status.HoldSource, !strings.Contains(want, "apex"), want) })
		if whole := r.form(edition.Whole); whole.Delegations() != 100 || whole.Secured() != 50 || r.Report().LagSeconds == 0 {
			t.Fatalf("%s: the version has left, or no lag shows", want)
		}
		r.give(registry(3, 50, 51))
		r.wantPublished(3)
	}
}

func TestASourceWithASoundDigestPassesAndLosesIt(t *testing.T) {
	t.Parallel()
	r := running(t, "", 5)
	source := dnstest.Zone(t, registry(2, 5, 6))
	digest := zonemd.Make(new(source.SOA()), source.RecordsInOrder())
	r.give(registry(2, 5, 6) + digest.String())
	r.wantPublished(2)
	r.wantAsAfresh()
}

func TestApprovalTakesJustTheVersionThatWasShown(t *testing.T) {
	t.Parallel()
	r := running(t, "", 50)
	r.give(registry(2, 50, 20))
	shown := r.describeHolds()[0]
	dnstest.WantText(t, strings.Join(shown.Difference, "\n"), "delegations 100 -> 70", "- i49.example.")
	r.give(registry(3, 10, 20))
	dnstest.Must(r.approve(t.Context(), shown.ID, false, r.now))
	r.after(time.Minute)
	r.wantHeld(status.HoldSource, true, "serial 3 has lost 40 of 70")
	_, err := r.approve(t.Context(), shown.ID, false, r.now)
	dnstest.WantError(t, err, "no longer held")
	r.give(registry(4, 50, 21))
	r.wantPublished(4)
	r.wantAsAfresh()
}

func TestAVetoHoldsChangesButNotRenewals(t *testing.T) {
	t.Parallel()
	const veto = `veto = 'if grep "^i9\." "$VIEWMERGE_FILE"; then echo "not $VIEWMERGE_SERIAL of $VIEWMERGE_ZONE"; exit 3; fi'`
	r := running(t, veto, 9)
	r.give(registry(2, 9, 10))
	r.wantHeld(status.HoldSource, true, "exit status 3", `not 2 of example."`)
	r.more = `veto = "false"`
	r.Configure(r.newSettings())
	r.staysFor(10, func() { r.wantHeld(status.HoldSource, true, "exit status 1") })
	dnstest.Check(t, r.approveFirst(false))

	r.give(registry(3, 1, 10))
	dnstest.WantError(t, r.approveFirst(false), "the veto command refuses", "--skip-veto")
	dnstest.Check(t, r.approveFirst(true))
	r.after(time.Minute)
	r.wantPublished(3)

	r.more = "veto = \"sleep 60; true\"\nveto_timeout = \"1s\""
	r.Configure(r.newSettings())
	r.give(registry(4, 1, 11))
	r.wantHeld(status.HoldSource, true, "zone.veto_timeout")
}
