package pipeline

import (
	"testing"
	"time"

	"viewmerge/internal/operate/status"
	"viewmerge/internal/sign/rollover"
)

func TestAClockThatJumpsEndsNoWaitAndShows(t *testing.T) {
	t.Parallel()
	r := rollingRig(t, onRequest)
	r.roll(rollover.ZSK, "")
	truth := r.now
	r.now = r.now.Add(730 * day)
	r.tick(time.Minute)
	r.wantProblem(status.ProblemClock, "has jumped by about 17520h")
	r.kill()
	r.tick(time.Minute)
	r.wantWait(rollover.Caches, "earlier DNSKEY RRsets")
	r.wantFresh()
	r.now = truth.Add(2 * time.Minute)
	r.wantFresh()
	r.runFor(2 * day)
	r.wantAtRest()
}

func TestAStartWithAWrongClockSignsForBothTimes(t *testing.T) {
	t.Parallel()
	for _, jump := range []time.Duration{100 * day, -100 * day} {
		r := running(t, "", 5)
		r.restart()
		r.now = r.now.Add(jump)
		r.give(registry(2, 6, 5))
		r.wantFresh()
		r.now = r.now.Add(-jump)
		r.wantFresh()
		if report := r.Report(); report.SourceSerial != 2 || (len(report.Problems) > 0) != (jump < 0) {
			t.Errorf("after a jump of %v: got source serial %d and problems %v, want 2, and a problem only if it went back", jump, report.SourceSerial, report.Problems)
		}
	}
}

func TestAClockThatWasAheadDelaysNoRollover(t *testing.T) {
	t.Parallel()
	r := rollingRig(t, `zsk_lifetime = "30d"`)
	r.restart()
	r.now = r.now.Add(1000 * day) // which makes the ZSK due
	r.tick(time.Minute)
	r.tick(3 * time.Hour)
	second := r.dataSigners()
	r.now = r.now.Add(-1000 * day)
	r.runFor(2 * day)
	r.wantAtRest()
	r.runFor(32 * day)
	r.wantAtRest()
	if second.Has(r.zsk.Key) || r.dataSigners().Meets(second) {
		t.Errorf("got the signers %s and then %s, want a new key each time", second, r.dataSigners())
	}
}

func TestAStartWithAClockThatIsHoursAheadTakesNoBundleEarly(t *testing.T) {
	t.Parallel()
	r, _ := offlineRig(t)
	r.runFor(r.untilNextZSK() - 2*time.Hour)
	before := r.publishedKeys()
	r.restart()
	r.now = r.now.Add(5 * time.Hour)
	r.tick(time.Second)
	if added := r.publishedKeys().Without(before); len(added) > 0 {
		t.Errorf("got %s published, want no new key", added)
	}
}
