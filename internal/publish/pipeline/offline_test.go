package pipeline

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/publish/keeper"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sign/ksr"
	"viewmerge/internal/sign/rollover"
	"viewmerge/test/dnstest"
)

// ceremony is the machine that has the KSK.
type ceremony struct{ dir string }

func takeOffline(r *rig) *ceremony {
	c := &ceremony{dnstest.MemoryDir(r.t)}
	dnstest.Write(r.t, filepath.Join(c.dir, filepath.Base(r.ksk.Path)), dnstest.Read(r.ksk.Path))
	dnstest.Check(r.t, os.Rename(privatePath(r.ksk), filepath.Join(c.dir, filepath.Base(privatePath(r.ksk)))))
	return c
}

func (c *ceremony) answer(r *rig, order keeper.Order) string {
	order.Action = keeper.Request
	request := dnstest.Must(ksr.Parse(ksr.Request, "request", dnstest.Must(r.order(order)).Text))
	signer := ksr.Signer{Keys: dnstest.Must(keys.Load(c.dir, example)), Now: r.clock.Now, Validity: 14 * day, Refresh: 7 * day}
	return dnstest.Must(signer.Sign(request)).Text(ksr.Response, r.clock.Now)
}

func (r *rig) importText(text string, compromised bool) error {
	_, err := r.order(keeper.Order{Action: keeper.Import, Label: "response", Text: text, Compromised: compromised})
	return err
}

func (c *ceremony) hold(r *rig, period time.Duration) {
	r.t.Helper()
	dnstest.Check(r.t, r.importText(c.answer(r, keeper.Order{Period: period}), false))
}

// offlineRig has published a zone whose KSK is elsewhere, and whose ZSK lasts 30 days.
func offlineRig(t *testing.T) (*rig, *ceremony) {
	t.Helper()
	r := rollingRig(t, `zsk_lifetime = "0s"`)
	c := takeOffline(r)
	r.configure(watchers + `policy = {offline_ksk = true, zsk_lifetime = "30d"}`)
	r.after(time.Minute)
	r.wantToDo("viewmerge keys request")
	c.hold(r, 100*day)
	r.runFor(3 * day)
	r.wantPublished(1)
	if report := r.Report().Keys; len(report.Rollovers) > 0 || len(r.publishedKeys()) != 3 {
		t.Fatalf("got the rollovers %q and %d keys published, want none and 3:\n%s", report.Rollovers, len(r.publishedKeys()), report.Text("", r.now))
	}
	return r, c
}

func (r *rig) untilNextZSK() time.Duration {
	listed := r.Report().Keys.Keys
	active := slices.IndexFunc(listed, func(key status.Key) bool { return key.Role == "zsk" && key.State == status.KeyActive })
	return listed[active].Next.Time.Sub(r.now)
}

func TestARequestThatCannotWorkIsRefused(t *testing.T) {
	t.Parallel()
	r, _ := offlineRig(t)
	for lifetime, want := range map[string]string{"5h": "must be at least 6h0m3s", "1d": "more than 100 ZSKs"} {
		r.configure(watchers + "policy = {offline_ksk = true, zsk_lifetime = '" + lifetime + "'}")
		r.tick(time.Second)
		_, err := r.order(keeper.Order{Action: keeper.Request, Period: 200 * day})
		dnstest.WantError(t, err, want)
	}
}

func TestARestartWithAnOfflineKSKKnowsWhatTheZoneHas(t *testing.T) {
	t.Parallel()
	r, _ := offlineRig(t)
	serial := r.current().Serial()
	r.kill()
	r.after(time.Second)
	r.wantPublished(1)
	r.close()
	dnstest.Check(t, os.Remove(r.rolloverFile()))
	dnstest.Check(t, r.open(nil))
	if r.current().Serial() != serial {
		t.Errorf("got serial %d, want %d still", r.current().Serial(), serial)
	}
	r.runFor(40 * day)
	r.wantPublished(1)
}

func TestAResponseThatWouldHarmTheZoneIsRefused(t *testing.T) {
	t.Parallel()
	r, c := offlineRig(t)
	sound := c.answer(r, keeper.Order{Period: 100 * day})
	bundles := dnstest.Must(ksr.Parse(ksr.Response, "", sound))
	stranger := &ceremony{t.TempDir()}
	dnstest.NewKey(stranger.dir, example, keys.ECDSAP256, true, start)
	other, otherKSK := offlineRig(t)
	for want, text := range map[string]string{
		"was cut short":                   sound[:strings.LastIndex(sound, ";; ")],
		"a SignedKeyResponse is needed":   dnstest.Must(r.order(keeper.Order{Action: keeper.Request, Period: day})).Text,
		"does not match the data":         strings.Replace(sound, "DNSKEY 256", "DNSKEY 384", 1),
		"leaves a gap":                    slices.Delete(slices.Clone(bundles), 1, 4).Text(ksr.Response, r.now),
		"none of its signatures is valid": bundles[3:].Text(ksr.Response, r.now),
		"not for example.":                strings.ReplaceAll(sound, "example.", "other."),
		"which resolvers may still need":  stranger.answer(r, keeper.Order{Period: day}),
		"private half is not in":          otherKSK.answer(other, keeper.Order{Period: day}),
		"cached signatures would not":     c.answer(r, keeper.Order{Period: day, Compromised: true}),
	} {
		before := dnstest.Read(r.keyDir() + "/Kexample.+response.skr")
		dnstest.WantError(t, r.importText(text, false), want)
		if dnstest.Read(r.keyDir()+"/Kexample.+response.skr") != before {
			t.Errorf("%s: the response has been replaced", want)
		}
	}
	dnstest.Check(t, r.importText(sound, false))
	_, err := r.order(keeper.Order{Action: keeper.Roll, Kind: rollover.ZSK})
	dnstest.WantError(t, err, "the KSK is offline")
}

func TestTheEndOfAResponseShowsWellBefore(t *testing.T) {
	t.Parallel()
	r, _ := offlineRig(t)
	end := r.Report().Keys.SignedUntil
	if left := end.Sub(r.now); left < 110*day || left > 112*day {
		t.Fatalf("signed for %v, want 110 to 112 days", left)
	}
	r.runFor(80 * day)
	r.wantToDo("")
	r.runFor(2 * day)
	r.wantToDo("end soon")
	r.restart()
	r.runFor(end.Sub(r.now) + time.Hour)
	r.wantProblem(status.ProblemKeys, "the zone is bogus")
}

func TestAnOfflineRolloverKeepsItsBundleForALaggingSecondary(t *testing.T) {
	t.Parallel()
	r, _ := offlineRig(t)
	r.runFor(26 * day)
	signer := r.dataSigners()[0]
	r.secondaries[0].silent = true
	r.runFor(31 * day) // its successor is published, and cannot take over before the next bundle drops it
	r.runFor(4 * day)
	report := r.Report().Keys
	if !r.dataSigners().Has(signer) || report.SignedUntil.Sub(r.now) > 14*day {
		t.Fatalf("got %s signing and a response for %v more, want %s and at most 14 days", r.dataSigners(), report.SignedUntil.Sub(r.now), signer)
	}
	// A bundle that is about to expire is left, whatever the evidence.
	r.runFor(14 * day)
	r.wantPublished(1)
	if r.dataSigners().Has(signer) {
		t.Error("the old key signs still")
	}
}

func TestAPublisherThatWasDownForMonthsTakesThePresentBundle(t *testing.T) {
	t.Parallel()
	r, _ := offlineRig(t)
	r.restart()
	r.after(70 * day)
	r.after(time.Minute)
	r.wantPublished(1)
}

func TestAnOfflineKSKRollsInTwoExchanges(t *testing.T) {
	t.Parallel()
	r, c := offlineRig(t)
	successor := dnstest.NewKey(c.dir, example, keys.ECDSAP256, true, r.now)
	c.hold(r, 100*day)
	r.after(time.Minute)
	r.wantCDS(nil) // the response has the new key's, and that is early
	r.runFor(day)
	r.wantCDS(successor.Key)
	r.wantToDo("have the parent replace")
	dnstest.Check(t, os.Remove(filepath.Join(c.dir, filepath.Base(r.ksk.Path))))
	dnstest.WantError(t, r.importText(c.answer(r, keeper.Order{Period: 100 * day}), false), "may still need")
	r.parentHas(successor)
	r.runFor(2 * day)
	r.wantToDo("can go")
	c.hold(r, 100*day)
	r.runFor(day)
	r.wantPublished(1)
	if r.publishes(r.ksk) || !r.publishes(successor) || r.printedDS() != keys.DSText([]*keys.Pair{successor}, r.now) {
		t.Errorf("got %s published and the DS %q, want %s as the only KSK, and its DS", r.publishedKeys(), r.printedDS(), successor.Key)
	}
}

func TestCompromisedZSKsAreReplacedByOneResponse(t *testing.T) {
	t.Parallel()
	r, c := offlineRig(t)
	stolen := keys.Public(r.storedKeys()).Without(dnssec.KeySet{r.ksk.Key})
	dnstest.WantError(t, r.importText(c.answer(r, keeper.Order{Period: 100 * day}), true), "among the compromised keys")
	dnstest.Check(t, r.importText(c.answer(r, keeper.Order{Period: 100 * day, Compromised: true}), true))
	r.after(time.Second)
	r.wantPublished(1)
	if r.publishedKeys().Meets(stolen) {
		t.Errorf("got %s published, want none of %s", r.publishedKeys(), stolen)
	}
	r.runFor(day)
	if left := keys.Public(r.storedKeys()); left.Meets(stolen) {
		t.Errorf("got %s in the directory, want none of %s", left, stolen)
	}
}

func TestAKSKComesBackOnline(t *testing.T) {
	t.Parallel()
	r, c := offlineRig(t)
	r.configure(watchers + `policy = {}`)
	r.runFor(20 * day)
	r.wantFresh()
	r.wantProblem(status.ProblemKeys, "the response stays in use")
	dnstest.Check(t, os.Rename(filepath.Join(c.dir, filepath.Base(privatePath(r.ksk))), privatePath(r.ksk)))
	r.runFor(120 * day)
	r.wantPublished(1)
}

// After an outage the clock is in doubt, and the zone keeps a bundle that the response has replaced.
func TestARequestSoonAfterAnOutageIsInOrder(t *testing.T) {
	t.Parallel()
	r, c := offlineRig(t)
	r.runFor(r.untilNextZSK() - time.Hour)
	r.restart()
	r.tick(3 * time.Hour)
	c.hold(r, 100*day)
	r.runFor(40 * day)
	r.wantPublished(1)
}
