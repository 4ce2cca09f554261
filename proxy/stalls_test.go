package proxy

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/zone/store"
	"viewmerge/test/dnstest"
)

const (
	defaultSampling = "samples_per_second = 25\n"
	grace           = 30 * time.Second
)

func tenSignedChildren(serial string) string {
	text := dnstest.WithSerial(dnstest.Head, serial) + "plain NS ns\n"
	for n := range 10 {
		text += fmt.Sprintf("d%d NS ns\nd%[1]d DS %s\n", n, dnstest.DS)
	}
	return text
}

// askSlowly leaves time for each query to be taken as a sample.
func (r *rig) askSlowly(names ...string) {
	r.t.Helper()
	for _, name := range names {
		r.ask(name+".example.", dns.TypeA)
		pass(time.Second)
	}
}

func (r *rig) wantOpenDifference(want bool, when string) status.Zone {
	r.t.Helper()
	z := r.zoneStatus()
	if (z.OpenDifferences() > 0) != want || (z.Verdict == status.Blocked) != want {
		r.t.Fatalf("%s:\n%s", when, r.report().Text())
	}
	return z
}

func TestAStalledSignerBlocksTheVerdictAfterTheGrace(t *testing.T) {
	changed := tenSignedChildren("2")
	without := func(text string) string { return strings.Replace(changed, text, "", 1) }
	ds := "d1 DS " + dnstest.DS + "\n"
	for name, c := range map[string]struct{ source, asked, want string }{
		"a deleted child": {without("d1 NS ns\n" + ds), "www.d1", "the legacy view denies d1.example."},
		"a removed DS":    {without(ds), "www.d1", "only the secure view has d1.example. DS"},
		"a new DS":        {changed + "plain DS " + dnstest.DS, "plain", "only the legacy view has plain.example. DS"},
		"a new server":    {changed + "d1 NS ns.example.net.", "d1", "ns.example.net."},
	} {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, func(v virtual) {
				r := v.newRig(tenSignedChildren("1"), setup{zone: defaultSampling})
				secure, legacy := dnstest.Views(v.T, c.source, dnstest.OptOut)
				r.legacy[0].Load(legacy)
				r.askSlowly(c.asked)
				pass(grace - 2*time.Second)
				r.wantOpenDifference(false, "within the grace")
				pass(3 * time.Second)
				r.wantOpenDifference(true, "after the grace")
				dnstest.WantText(v.T, r.report().Text(), c.want, "sign --watch")
				r.secure[0].Load(secure)
				pass(3 * time.Second)
				r.wantOpenDifference(false, "once it is signed")
			})
		})
	}
}

func TestAStallShowsInTheMetrics(t *testing.T) {
	t.Parallel()
	r := newRig(t, tenSignedChildren("1"), setup{top: adminOn, zone: sampling + `difference_grace = "0s"`})
	dnstest.WantText(t, r.request(http.MethodGet, "/metrics"), `viewmerge_open_differences{zone="example."} 0`)
	r.legacy[0].Load(dnstest.Zone(t, dnstest.WithSerial(dnstest.Head, "2")))
	r.awaitVerdict(status.Blocked, "d1.example.")
	dnstest.WantText(t, r.request(http.MethodGet, "/metrics"), `viewmerge_open_differences{zone="example."} 1`)
}

func TestASignerThatTrailsRaisesNothing(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r := v.newRig(tenSignedChildren("1"), setup{zone: defaultSampling})
		for serial := 2; serial < 6; serial++ {
			secure, legacy := dnstest.Views(v.T, tenSignedChildren(fmt.Sprint(serial))+fmt.Sprintf("d1 NS ns%d.example.net.", serial), dnstest.OptOut)
			r.legacy[0].Load(legacy)
			r.askSlowly("d1")
			pass(grace / 2)
			r.secure[0].Load(secure)
			pass(2 * time.Second)
		}
		if z := r.wantOpenDifference(false, "with a signer at work"); len(z.Examples) > 0 {
			v.Errorf("got the examples %+v, want none", z.Examples)
		}
	})
}

func TestAFailureThatPassesIsNoDifference(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r := v.newRig(tenSignedChildren("1"), setup{zone: defaultSampling})
		r.secure[0].BehaveButForChecks(faults["servfail"])
		r.askSlowly("d1", "d2")
		r.wantOpenDifference(false, "within the grace")
		pass(grace)
		r.wantOpenDifference(true, "after the grace")
	})
}

func TestALegacyViewThatWasCutIsFoundWithNoQueries(t *testing.T) {
	for _, secureIsFile := range []bool{true, false} {
		inVirtualTime(t, func(v virtual) {
			secure, legacy := dnstest.Views(v.T, tenSignedChildren("1"), dnstest.OptOut)
			r := &rig{t: v.T, secure: v.pool(secure), legacy: v.pool(legacy)}
			config := r.config(setup{zone: defaultSampling})
			if secureIsFile {
				config = strings.Replace(config, fmt.Sprintf("servers = [%q]", r.secure[0].Address), fmt.Sprintf("file = %q", dnstest.File(v.T, dnstest.Text(secure))), 1)
			}
			v.start(r, config)
			if !secureIsFile {
				r.askSlowly("d7") // servers do not list their names
			}
			tenth, _, _ := strings.Cut(tenSignedChildren("2"), "d1 NS")
			r.legacy[0].Load(dnstest.Zone(v.T, tenth))
			pass(grace + 3*time.Second)
			r.wantOpenDifference(true, "with a tenth of the zone")
		})
	}
}

func TestWhatIsNoStall(t *testing.T) {
	whole := tenSignedChildren("2")
	withoutDS := func(text string) string { return strings.ReplaceAll(text, " DS "+dnstest.DS, " NS ns") }
	for name, c := range map[string]struct{ legacy, keys string }{
		"DS kept apart":       {withoutDS(whole), ""},
		"one DS kept apart":   {strings.Replace(whole, "d1 DS "+dnstest.DS, "", 1), `ignore_differences = ["DS"]`},
		"a malformed DS":      {whole + "plain DS 1 13 2 abcd\nd1 DS 1 13 2 abcd", ""},
		"a child in one view": {strings.Replace(whole, "d1 NS ns\nd1 DS "+dnstest.DS, "", 1), `ignore_differences = ["rcode"]`},
	} {
		inVirtualTime(t, func(v virtual) {
			secure, _ := dnstest.Views(v.T, tenSignedChildren("1"), dnstest.OptOut)
			r := v.startRig(v.pool(secure), v.pool(dnstest.Zone(v.T, c.legacy)), setup{zone: defaultSampling + c.keys})
			r.askSlowly("d0", "d1", "d2", "plain")
			pass(2 * grace)
			if z := r.wantOpenDifference(false, name); z.Samples.Compared != 4 {
				v.Errorf("%s: %+v", name, z.Samples)
			}
		})
	}
}

// withEarlySignature is a secure view from a signer that lets the DS's signature expire first.
func withEarlySignature(t *testing.T, secure *store.Zone, expires time.Time) *store.Zone {
	t.Helper()
	early := dnstest.Resign(t, secure, dnstest.OptOut, expires)
	return dnstest.Edit(secure, func(r *wire.Record) bool {
		if r.Type == wire.TypeRRSIG && r.SetType() == wire.TypeDS {
			_, signatures := early.Set(r.Owner, wire.TypeDS)
			r.Data = signatures[0].Data
		}
		return true
	})
}

func TestAnySignatureThatAServerHasShownIsWatched(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		secure, legacy := dnstest.Views(v.T, dnstest.Registry, dnstest.OptOut)
		expires := time.Now().Add(time.Hour)
		r := v.startRig(v.pool(withEarlySignature(v.T, secure, expires)), v.pool(legacy), setup{})
		r.ask("signed.example.", dns.TypeA)
		pass(time.Minute)
		if z := r.zoneStatus(); !z.SignaturesExpire.Equal(expires) || z.Verdict != status.Blocked {
			v.Errorf("%s", r.report().Text())
		}
		r.secure[0].Load(secure)
		pass(3 * time.Second)
		if left := time.Until(r.zoneStatus().SignaturesExpire); left < 7*24*time.Hour {
			v.Errorf("%v left after the signature was renewed", left)
		}
	})
}

func TestReadyForTheDSOnlyOnceUnsignedRepliesHaveExpired(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		const longestTTL = 5 * time.Minute
		const keys = defaultSampling + "min_samples = 1\n"
		text := strings.ReplaceAll(dnstest.Registry, "3600", "60") + "slow 300 NS ns.example.net.\n"
		r := v.newRig(text, setup{zone: keys + `mode = "shadow"`})
		r.askSlowly("slow")
		pass(time.Minute)
		dnstest.Check(v.T, r.reloadWith(setup{zone: keys}))
		switched := time.Now()
		r.askSlowly("unsigned")
		dnstest.Check(v.T, r.Reload()) // does not start the wait again

		pass(longestTTL - 2*time.Second)
		z := r.zoneStatus()
		countsDown := func(reason string) bool { return strings.Contains(reason, "cached for another 1s") }
		if z.Verdict != status.NotYet || !z.UnsignedCachedUntil.Equal(switched.Add(longestTTL)) || !slices.ContainsFunc(z.Reasons, countsDown) {
			v.Fatalf("%s", r.report().Text())
		}
		pass(time.Second)
		if r.zoneStatus().Verdict != status.Ready {
			v.Errorf("%s", r.report().Text())
		}
	})
}
