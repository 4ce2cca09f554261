package proxy

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/zone/store"
	"viewmerge/merge"
	"viewmerge/test/dnstest"
)

func TestAMirrorFollowsByIXFRAndAsksNothing(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r := v.newMirrorRig(setup{lists: [2][]string{merge.Legacy: withServers}}, v.version(1, "old"))
		pass(tick)
		r.wantTransfers(0, "[AXFR]")
		r.primaries[0].Publish(v.version(2, "new"))
		pass(tick)
		r.wantTransfers(0, "[IXFR]")
		r.forgetTrips()
		r.wantReferral("new.example.")
		r.wantRcode("old.example.", dns.RcodeNameError)
		if asked := r.legacy[0].Take(); len(asked) > 0 {
			v.Errorf("the servers were asked %v", asked[0].Query.Question)
		}
		dnstest.WantText(v.T, r.report().Text(), "legacy: current, serial 2, age ", "last transfer: IXFR of serial 2 from 127.0.1.2:53")
	})
}

func TestAFaultyTransferChangesNothingAndAnAXFRFollows(t *testing.T) {
	for cause, spoil := range map[string]dnstest.Spoiler{"cut short": cutOff, "skips from serial 1 to 2": skipsASerial, "deleted that is not there": deletesTheUnknown} {
		inVirtualTime(t, func(v virtual) {
			r := v.newMirrorRig(setup{}, v.version(1, "old"))
			r.wantTransfers(0, "[AXFR]")
			r.primaries[0].Spoil(func(qtype uint16, records []wire.Record) []wire.Record {
				if qtype == dns.TypeAXFR {
					return cutOff(qtype, records)
				}
				return spoil(qtype, records)
			})
			r.primaries[0].Publish(v.version(3, "new"))
			pass(tick)
			r.wantTransfers(0, "[IXFR AXFR]")
			dnstest.WantText(v.T, r.logs.String(), cause)
			pass(5 * time.Second)
			r.wantCopy("behind", 1, "serial 3 has not come yet", "cut short")
			r.wantReferral("old.example.")

			pass(time.Minute)
			if tries := strings.Count(r.primaries[0].Transfers(), "AXFR"); tries > 7 {
				v.Errorf("%d AXFRs in a minute", tries)
			}
			r.primaries[0].Spoil(onlyIXFR(spoil))
			pass(32 * time.Second)
			r.wantCopy("current", 3)
			r.wantReferral("new.example.")
		})
	}
}

func TestACopyExpiresAndNeverDenies(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r := v.newMirrorRig(setup{}, v.version(1))
		pass(time.Hour) // checks alone keep it alive
		r.setDown(0, true)
		pass(595 * time.Second)
		r.wantCopy("unconfirmed", 1, "connection refused")
		r.wantReferral("hosted.example.")
		pass(6 * time.Second)
		r.wantCopy("expired", 1, "EXPIRE")
		r.wantRcode("hosted.example.", dns.RcodeServerFailure)
		r.wantRcode("missing.example.", dns.RcodeServerFailure)
		if r.report().Ready {
			v.Error("the proxy is ready")
		}
		r.setDown(0, false)
		pass(tick)
		r.wantReferral("hosted.example.")
		r.wantTransfers(0, "[AXFR]")
	})
}

func TestServersStandInForTheCopy(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r := v.newMirrorRig(setup{lists: [2][]string{merge.Legacy: withServers}, noCache: true}, v.version(1))
		// The pool's datagrams still get through, so the server is down only as a primary.
		r.restart(func() { r.setDown(0, true) })
		r.wantCopy("missing", 0)
		r.wantReferral("hosted.example.")

		r.setDown(0, false)
		pass(2 * tick)
		r.setDown(0, true)
		r.primaries[0].Publish(v.version(2, "new"))
		pass(4 * time.Second)
		r.wantCopy("behind", 1)
		r.wantReferral("new.example.")
		if lag := r.zoneStatus().Backends[1]; lag.Name != "copy" || lag.SerialLag != 1 {
			v.Errorf("got %s with a lag of %d, want the copy with 1", lag.Name, lag.SerialLag)
		}

		// It does not come back with a reload, however slow the first health check is.
		r.legacy[0].Behave(func(x *dnstest.Exchange) {
			time.Sleep(400 * time.Millisecond)
			x.Send(x.Reply)
		})
		dnstest.Check(v.T, r.Reload())
		r.wantReferral("new.example.")

		// A copy that is behind is still better than servers that are down.
		r.legacy[0].Behave(silent)
		pass(10 * time.Second)
		r.wantReferral("hosted.example.")

		r.primaries[0].Resume()
		r.primaries[0].Publish(v.version(1, "changed-in-silence"))
		pass(10 * time.Minute)
		r.wantCopy("expired", 1)
		r.wantReferral("changed-in-silence.example.")
	})
}

func TestASerialThatWentBackIsFetchedAfterAWaitAndHeld(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r := v.newMirrorRig(setup{}, v.version(10, "new"))
		r.primaries[0].Publish(v.version(8, "old"))
		pass(28 * time.Second)
		r.wantCopy("unconfirmed", 10, "gone back")
		r.wantReferral("new.example.")
		pass(4 * time.Second)
		r.wantCopy("held", 10, "serial 8 comes before 10")
		r.wantReferral("new.example.")
		r.approve()
		r.wantCopy("current", 8)
		r.wantReferral("old.example.")
		r.wantTransfers(0, "[AXFR AXFR]")
		dnstest.WantText(v.T, r.logs.String(), `level=WARN msg="the primary's serial went back"`, `level=WARN msg="the primary has given an older serial`)
	})
}

// A primary that was restored from a backup reaches the same serials with other data.
func TestNoDifferenceOfAnotherHistoryIsApplied(t *testing.T) {
	for _, reached := range []int{10, 11} {
		inVirtualTime(t, func(v virtual) {
			r := v.newMirrorRig(setup{}, v.version(10, "lost"))
			r.primaries[0].Publish(v.version(9))
			pass(tick)
			for serial := 10; serial <= reached; serial++ {
				r.primaries[0].Publish(v.version(serial, "other"))
			}
			pass(tick)
			r.wantReferral("other.example.")
			r.wantRcode("lost.example.", dns.RcodeNameError)
		})
	}
}

func TestSeveralPrimaries(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r := v.newMirrorRig(setup{}, v.version(1), v.version(2, "second"))
		r.wantTransfers(0, "[]")
		r.wantTransfers(1, "[AXFR]")
		r.wantReferral("second.example.")

		// One that only lags does not pull the copy back while the leader is away.
		r.setDown(1, true)
		pass(5 * time.Minute)
		r.wantCopy("unconfirmed", 2, "connection refused")
		r.setDown(1, false)
		pass(1500 * time.Millisecond)

		// The copy stays with its own, though another is always the first with a version.
		for serial := 3; serial < 9; serial++ {
			r.primaries[0].Publish(v.version(serial))
			pass(800 * time.Millisecond)
			r.primaries[1].Publish(v.version(serial))
			pass(1200 * time.Millisecond)
			r.wantCopy("current", uint32(serial))
		}
		r.wantTransfers(0, "[]")

		// It moves when its own lags, and then takes no difference.
		r.primaries[0].Publish(v.version(9))
		pass(3 * time.Second)
		r.wantCopy("current", 9)
		r.wantTransfers(0, "[AXFR]")

		// One whose transfers fail is left too.
		r.primaries[0].Spoil(cutOff)
		r.primaries[0].Publish(v.version(10))
		r.primaries[1].Publish(v.version(10))
		pass(3 * time.Second)
		r.wantCopy("current", 10)
		dnstest.WantText(v.T, r.mirror().Primaries[0].Problem, "cut short")
	})
}

func TestTheFirstCopyIsNotOneThatIsKnownToBeOld(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r := v.newMirrorRig(setup{}, v.version(1), v.version(2, "new"))
		r.restart(func() { r.primaries[1].Spoil(cutOff) })
		pass(20 * time.Second)
		r.wantRcode("new.example.", dns.RcodeServerFailure)
		pass(11 * time.Second)
		r.wantCopy("behind", 1, "cut short")
	})
}

func TestASilentTransferGivesWayToTheNextPrimary(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r := v.newMirrorRig(setup{}, v.version(1), v.version(1))
		r.legacy[0].BehaveButForChecks(silent)
		r.primaries[0].Publish(v.version(2))
		pass(tick)
		r.primaries[1].Publish(v.version(2))
		pass(10 * time.Second)
		r.wantCopy("current", 2)

		r.primaries[0].Resume()
		r.primaries[0].Transfers()
		r.primaries[0].Publish(v.version(3))
		pass(11 * time.Second)
		r.wantCopy("current", 3)
		r.wantTransfers(0, "[AXFR]")
	})
}

func TestAVersionThatLosesManyDelegationsIsHeld(t *testing.T) {
	cuts := manyCuts(96) // the registry has five more
	for _, spoil := range []dnstest.Spoiler{nil, onlyIXFR(cutOff)} {
		inVirtualTime(t, func(v virtual) {
			state := fmt.Sprintf("state_dir = %q", v.TempDir())
			r := v.newMirrorRig(setup{top: state, lists: [2][]string{merge.Legacy: withServers}}, v.version(1, cuts...))
			primary := r.primaries[0]
			primary.Spoil(spoil)
			publish := func(serial int, cuts ...string) {
				primary.Publish(v.version(serial, cuts...))
				pass(5 * time.Second)
			}
			pass(tick)
			publish(2, cuts[21:]...)
			r.wantCopy("held", 1, "serial 2 has lost 21 of 101 delegations", "viewmerge approve")
			r.wantReferral("d0.example.") // though the servers deny it
			if verdict := r.zoneStatus().Verdict; verdict != status.Blocked {
				v.Errorf("the verdict is %s", verdict)
			}

			// Neither later versions, a reload nor a restart let it through.
			publish(3, cuts[21:]...)
			r.reloadKeys("max_size_mb = 100")
			r.restart(func() { r.setDown(0, true) })
			pass(5 * time.Second)
			r.wantCopy("held", 1, "before the restart")
			r.wantReferral("d0.example.")
			r.setDown(0, false)
			pass(5 * time.Second)
			r.wantCopy("held", 1, "serial 3 has lost 21 ")
			r.wantReferral("d0.example.")

			publish(4, cuts[20:]...)
			r.wantCopy("current", 4)
			publish(5)
			r.wantCopy("held", 4)
			r.reloadKeys("max_loss = 100")
			pass(0)
			r.wantCopy("current", 5)

			// What was held has been stored too.
			r.restart(func() { r.setDown(0, true) })
			if serial := r.mirror().Serial; serial != 5 {
				v.Errorf("serial %d after a restart", serial)
			}
		})
	}
}

func TestAHoldEndsWhenItsVersionIsWithdrawn(t *testing.T) {
	for _, restarts := range []bool{false, true} {
		inVirtualTime(t, func(v virtual) {
			good := v.version(1, manyCuts(20)...)
			r := v.newMirrorRig(setup{top: fmt.Sprintf("state_dir = %q", v.TempDir())}, good)
			r.primaries[0].Publish(v.version(2))
			pass(tick)
			r.wantCopy("held", 1)
			r.primaries[0].Publish(good)
			if restarts {
				r.restart(func() {})
			}
			pass(32 * time.Second)
			r.wantCopy("current", 1)
		})
	}
}

func TestAFewDelegationsMayAlwaysGo(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r := v.newMirrorRig(setup{}, v.version(1, manyCuts(5)...))
		r.primaries[0].Publish(v.version(2))
		pass(tick)
		r.wantCopy("current", 2)
	})
}

func TestAMirroredSecureViewIsCheckedAsAFileIs(t *testing.T) {
	for _, style := range bothStyles {
		dnstest.Keys(t, dnstest.Name("example."), style)
		inVirtualTime(t, func(v virtual) {
			signed := func(serial, more string) *store.Zone {
				secure, _ := dnstest.Views(v.T, dnstest.WithSerial(dnstest.Registry, serial)+more, style)
				return secure
			}
			first := signed("1", "")
			primary := dnstest.AsPrimary(v.NewServer(v.T, first), first)
			r := v.startRig(servers(primary.Server), v.pool(v.version(1)), setup{lists: [2][]string{merge.Secure: mirrored}})
			r.wantReferral("hosted.example.")

			primary.Publish(dnstest.Zone(v.T, dnstest.Text(signed("2", ""))+"skipped.example. 60 TXT a\n"))
			pass(tick)
			r.wantCopy("held", 1, "skipped.example. TXT", "may skip only insecure delegations")

			pass(time.Minute)
			lasting := dnstest.Resign(v.T, signed("3", "skipped TXT a\n"), style, time.Now().AddDate(0, 2, 0))
			primary.Publish(lasting)
			pass(tick)
			r.wantCopy("current", 3)
			if left := time.Until(r.zoneStatus().SignaturesExpire); left < 58*24*time.Hour {
				v.Errorf("the signatures seem to have %v left", left)
			}
			if got := primary.Transfers(); got != "[AXFR IXFR IXFR]" {
				v.Error(got)
			}
		})
	}
}

func TestARestartGoesOnFromTheStoredCopy(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		dir := filepath.Join(v.TempDir(), "not", "there")
		r := v.newMirrorRig(setup{top: fmt.Sprintf("state_dir = %q", dir)}, v.version(1))
		r.primaries[0].Publish(v.version(2, "second"))
		pass(tick)
		r.wantTransfers(0, "[AXFR IXFR]")

		r.restart(func() { r.setDown(0, true) })
		r.wantReferral("second.example.")
		r.primaries[0].Publish(v.version(3, "third"))
		r.setDown(0, false)
		pass(tick)
		r.wantReferral("third.example.")
		r.wantTransfers(0, "[IXFR]")

		// EXPIRE counts from the last check, not from the last change or from the start.
		pass(time.Hour)
		r.restart(func() {
			r.setDown(0, true)
			pass(590 * time.Second)
		})
		r.wantReferral("third.example.")
		pass(11 * time.Second)
		r.wantRcode("third.example.", dns.RcodeServerFailure)

		path := filepath.Join(dir, "example.legacy.copy")
		r.restart(func() { dnstest.Write(v.T, path, strings.Replace(dnstest.Read(path), "hosted", "hasted", 1)) })
		r.wantCopy("missing", 0)
		r.wantRcode("hosted.example.", dns.RcodeServerFailure)
		dnstest.WantText(v.T, r.mirror().StorageProblem, "example.legacy.copy cannot be used", "checksum")
		r.setDown(0, false)
		pass(tick)
		r.wantTransfers(0, "[AXFR]")
		if problem := r.mirror().StorageProblem; problem != "" {
			v.Error(problem)
		}
	})
}

func TestAStrangersSerialsAreNotTrusted(t *testing.T) {
	for _, byReload := range []bool{false, true} {
		inVirtualTime(t, func(v virtual) {
			r := v.newMirrorRig(setup{top: fmt.Sprintf("state_dir = %q", v.TempDir())}, v.version(1, "ours"))
			theirs := v.version(1, "theirs")
			r.legacy = servers(dnstest.AsPrimary(v.NewServer(v.T, theirs), theirs).Server)
			if byReload {
				r.reloadKeys("")
			} else {
				r.restart(func() {})
			}
			pass(tick)
			r.wantReferral("theirs.example.")
		})
	}
}

func TestAReloadNeverTakesAViewDownForAMirror(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r := v.newMirrorRig(setup{lists: [2][]string{merge.Legacy: {"servers"}}}, v.version(1))
		toMirror := setup{lists: [2][]string{merge.Legacy: mirrored}}
		r.primaries[0].Spoil(cutOff)
		dnstest.WantError(v.T, r.reloadWith(toMirror), "zone.legacy would be down", "cut short")
		r.wantReferral("hosted.example.")
		dnstest.Check(v.T, r.reloadWith(setup{lists: [2][]string{merge.Legacy: withServers}}))
		dnstest.WantError(v.T, r.reloadWith(toMirror), "zone.legacy would be down")

		r.primaries[0].Spoil(nil)
		pass(32 * time.Second)
		dnstest.Check(v.T, r.reloadWith(toMirror))
		r.wantReferral("hosted.example.")

		// A mirror keeps its copy, and a reload that fails leaves it following.
		r.setDown(0, true)
		dnstest.Check(v.T, r.reloadWith(toMirror))
		r.wantReferral("hosted.example.")
		toMirror.after = fmt.Sprintf("max_size_mb = 1\n[[zone]]\nname = \"b\"\nmode = \"legacy\"\nlegacy.file = %q", dnstest.File(v.T, "nonsense"))
		dnstest.WantError(v.T, r.reloadWith(toMirror), "zone b.")
		toMirror.top, toMirror.after = `state_dir = "state"`, ""
		dnstest.WantError(v.T, r.reloadWith(toMirror), "state_dir: a reload cannot change this")
		r.setDown(0, false)
		r.primaries[0].Publish(v.version(2))
		pass(tick)
		r.wantCopy("current", 2)
	})
}

// So many changes are folded into a new base, and their journal into a new snapshot.
func TestAMirrorOutlastsManyChanges(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		dir, cuts := v.TempDir(), manyCuts(30_000)
		r := v.newMirrorRig(setup{top: fmt.Sprintf("state_dir = %q", dir), after: "max_loss = 100"}, v.version(1))
		for serial := 2; serial <= 60; serial++ {
			r.primaries[0].Publish(v.version(serial, cuts[400*serial:][:1000]...))
			pass(tick)
		}
		pass(tick)
		if size := dnstest.Must(os.Stat(filepath.Join(dir, "example.legacy.copy"))).Size(); size > 1200<<10 {
			v.Errorf("the stored copy has %d octets", size)
		}
		for range 2 {
			if !r.settings.Load().zones[0].Views[merge.Legacy].Local(time.Now()).Equal(v.version(60, cuts[24_000:25_000]...)) {
				v.Fatal("the copy differs from the primary's zone")
			}
			r.restart(func() { r.setDown(0, true) })
		}
	})
}
