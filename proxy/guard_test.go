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
	"viewmerge/test/dnstest"
)

// fileRig has the legacy view in a file.
func (v virtual) fileRig(top, file, keys string) *rig {
	r := &rig{t: v.T}
	v.start(r, fmt.Sprintf("workers = 1\ncache.size_mb = 0\n%s\n[[zone]]\nname = \"example.\"\nmode = \"legacy\"\nlegacy.file = %q\n%s", top, file, keys))
	return r
}

func (v virtual) export(file string, serial int, cuts ...string) {
	dnstest.Check(v, os.Rename(dnstest.Write(v.T, file+".new", dnstest.Text(v.version(serial, cuts...))), file))
	pass(time.Second)
}

func TestAHeldFileStaysHeldThroughReloadsAndRestartsUntilItIsApproved(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		dir := v.TempDir()
		file, top := filepath.Join(dir, "zone"), fmt.Sprintf("state_dir = %q", dir)
		v.export(file, 1, manyCuts(50)...)
		r := v.fileRig(top, file, "")
		v.export(file, 2)
		dnstest.Check(v, r.Reload())
		r.wantReferral("d0.example.")
		dnstest.Check(v, r.Shutdown(v.Context()))

		r = v.fileRig(top, file, "")
		r.wantReferral("d0.example.")
		z := r.zoneStatus()
		dnstest.WantText(v, z.Backends[0].Problem, "lost 50 of 55 delegations", "viewmerge approve")
		if z.Verdict != status.Blocked {
			v.Errorf("got the verdict %s, want blocked", z.Verdict)
		}
		r.approve()
		r.wantRcode("d0.example.", dns.RcodeNameError)
		if stored := dnstest.Must(filepath.Glob(dir + "/*.last-good")); stored != nil || r.zoneStatus().Backends[0].Problem != "" {
			v.Errorf("got the stored copies %q and the problem %q, want none", stored, r.zoneStatus().Backends[0].Problem)
		}
	})
}

func TestAFirstFileThatIsHeldDeniesNothing(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		file := filepath.Join(v.TempDir(), "zone")
		v.export(file, 1, "a")
		r := v.fileRig("", file, `legacy.must_have = ["z"]`)
		r.wantRcode("y.example.", dns.RcodeServerFailure)
		dnstest.WantError(v, Check(dnstest.File(v.T, "listen = [\"127.0.0.1\"]\n"+dnstest.Read(r.path))), "lacks z.example.")
		v.export(file, 2, "a", "y", "z")
		r.wantReferral("y.example.")
	})
}

func TestAFileViewFollowsWhatItIncludesAndWhatWasMissing(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		dir := v.TempDir()
		body, top := filepath.Join(dir, "body"), dnstest.Write(v.T, filepath.Join(dir, "zone"), "$INCLUDE body\n")
		v.export(body, 1)
		r := v.fileRig("", top, "")
		dnstest.Check(v, os.Remove(body))
		pass(time.Second)
		dnstest.WantText(v, r.zoneStatus().Backends[0].Problem, "body")
		v.export(body, 2, "new")
		r.wantReferral("new.example.")
	})
}

func TestAMirrorRemembersALossInStepsAcrossRestarts(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		cuts := manyCuts(95)
		r := v.newMirrorRig(setup{top: fmt.Sprintf("state_dir = %q", v.TempDir())}, v.version(1, cuts...))
		for serial := 2; serial <= 4; serial++ {
			r.primaries[0].Publish(v.version(serial, cuts[10*(serial-1):]...))
			pass(time.Minute)
			r.restart(func() {})
		}
		pass(tick)
		r.wantCopy("held", 3, "lost 30 of 100 delegations within a day")
		r.approve()
		r.primaries[0].Publish(v.version(5, cuts[31:]...))
		pass(tick)
		r.wantCopy("current", 5)
	})
}

func TestAMirrorThatHasLaggedTakesAnyTurnover(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		cuts := manyCuts(300)
		r := v.newMirrorRig(setup{}, v.version(1, cuts[:100]...))
		r.primaries[0].Publish(v.version(500, cuts[180:]...))
		pass(tick)
		r.wantCopy("current", 500)
	})
}

func TestALaggingPrimaryThatOnceRestartedDragsNothingBack(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r := v.newMirrorRig(setup{}, v.version(2), v.version(2))
		for _, serial := range []int{1, 2} {
			r.primaries[1].Publish(v.version(serial))
			pass(tick)
		}
		r.primaries[0].Publish(v.version(8, "new"))
		pass(tick)
		r.setDown(0, true)
		pass(5 * time.Minute)
		r.wantCopy("unconfirmed", 8)
		r.wantTransfers(1, "[]")
	})
}

func TestASignedZoneMovesToAnotherPrimaryByIXFR(t *testing.T) {
	dnstest.Keys(t, dnstest.Name("example."), dnstest.OptOut)
	inVirtualTime(t, func(v virtual) {
		signed := func(serial int, cuts ...string) *store.Zone {
			return dnstest.Sign(v.T, v.version(serial, cuts...), dnstest.OptOut)
		}
		first := signed(1)
		r := v.newMirrorRig(setup{}, first, first)
		r.setDown(0, true)
		r.primaries[1].Publish(signed(2, "ours"))
		pass(3 * tick)
		r.wantTransfers(1, "[IXFR]")

		// Another signer's serial 2 does not fit.
		r.primaries[0].Transfers()
		r.primaries[0].Publish(signed(2, "theirs"))
		r.primaries[0].Publish(signed(3, "theirs"))
		r.setDown(0, false)
		pass(3 * tick)
		r.wantTransfers(0, "[IXFR AXFR]")
		r.wantReferral("theirs.example.")
	})
}

func TestAMirrorOfASecondaryExpiresWithIt(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r := v.newMirrorRig(setup{top: fmt.Sprintf("state_dir = %q", v.TempDir())}, v.version(1))
		ends := time.Now().Add(10 * time.Minute)
		r.legacy[0].Behave(func(x *dnstest.Exchange) {
			if dnstest.Option[*dns.EDNS0_EXPIRE](x.Query) != nil {
				x.Reply.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_EXPIRE{Code: dns.EDNS0EXPIRE, Expire: uint32(max(0, time.Until(ends).Seconds()))}}
			}
			x.Send(x.Reply)
		})
		pass(595 * time.Second)
		r.restart(func() { r.setDown(0, true) })
		r.wantReferral("hosted.example.")
		pass(10 * time.Second)
		r.wantCopy("expired", 1)
	})
}

func TestAStateDirectoryThatAReloadAddsKeepsAHold(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		dir := v.TempDir()
		file, top := filepath.Join(dir, "zone"), fmt.Sprintf("state_dir = %q\n", dir)
		v.export(file, 1, manyCuts(50)...)
		r := v.fileRig("", file, "")
		v.export(file, 2)
		dnstest.Write(v.T, r.path, top+dnstest.Read(r.path))
		dnstest.Check(v, r.Reload())
		dnstest.Check(v, r.Shutdown(v.Context()))
		v.fileRig(top, file, "").wantReferral("d0.example.")
	})
}

func TestARestorePastOnlyTheHeldVersionJoinsNoHistories(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		cuts := manyCuts(50)
		r := v.newMirrorRig(setup{top: fmt.Sprintf("state_dir = %q", v.TempDir())}, v.version(10, cuts...))
		r.primaries[0].Publish(v.version(15))
		pass(tick)
		r.restart(func() {
			r.primaries[0].Publish(v.version(10, append(cuts, "other")...))
			r.primaries[0].Publish(v.version(16, append(cuts, "other")...))
		})
		pass(tick)
		r.wantReferral("other.example.")
	})
}

func TestADifferenceThatHasNotFittedLeavesDoubt(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r := v.newMirrorRig(setup{}, v.version(10, "one"))
		r.primaries[0].Spoil(func(qtype uint16, records []wire.Record) []wire.Record {
			if qtype == dns.TypeAXFR {
				return cutOff(qtype, records)
			}
			return records
		})
		r.primaries[0].Publish(v.version(10, "two"))
		r.primaries[0].Publish(v.version(11, "one", "two"))
		pass(tick)
		r.primaries[0].Publish(v.version(10, "two"))
		r.primaries[0].Publish(v.version(12, "two"))
		r.primaries[0].Spoil(nil)
		pass(5 * time.Second)
		r.wantReferral("two.example.")
	})
}

func TestAnOlderZonePassesAsSoonAsTheCopyExpires(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r := v.newMirrorRig(setup{}, v.version(10))
		r.primaries[0].Publish(v.version(8))
		pass(595 * time.Second)
		r.wantCopy("held", 10)
		pass(7 * time.Second)
		r.wantCopy("current", 8)
	})
}

func TestAFileViewKeepsWhatWasApprovedThroughReloadsAndRestarts(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		dir := v.TempDir()
		file, top := filepath.Join(dir, "zone"), fmt.Sprintf("state_dir = %q", dir)
		stale := "@ ZONEMD 1 1 1 " + strings.Repeat("ab", 48)
		dnstest.Write(v.T, file, dnstest.Registry+stale)
		r := v.fileRig(top, file, `legacy.must_have = ["new"]`)
		r.approve()
		dnstest.Check(v, r.Reload())
		if held := r.held(); held != nil {
			v.Errorf("after a reload, got the holds %v, want none", held)
		}
		dnstest.Check(v, r.Shutdown(v.Context()))
		dnstest.Write(v.T, file, dnstest.WithSerial(dnstest.Registry, "2")+"new NS ns.example.net.\n"+stale)
		v.fileRig(top, file, "").wantReferral("new.example.")
	})
}

func TestAHoldOutlastsAFileThatBreaksAndAnotherKindOfView(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		dir := v.TempDir()
		file, top := filepath.Join(dir, "zone"), fmt.Sprintf("state_dir = %q", dir)
		v.export(file, 1, manyCuts(50)...)
		r := v.fileRig(top, file, "")
		v.export(file, 2)
		dnstest.Check(v, r.Shutdown(v.Context()))
		dnstest.Write(v.T, file, "garbage")
		r = v.fileRig(top, file, "")
		r.wantReferral("d0.example.")

		primary := dnstest.AsPrimary(v.NewServer(v.T), v.version(2))
		dnstest.Write(v.T, r.path, strings.Replace(dnstest.Read(r.path), fmt.Sprintf("file = %q", file), fmt.Sprintf("primaries = [%q]", primary.Address), 1))
		dnstest.WantError(v, r.Reload(), "lost 50 of 55 delegations")
		r.wantReferral("d0.example.")
	})
}
