package guard_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"viewmerge/internal/zone/guard"
	"viewmerge/test/dnstest"
)

// entrance gives the guard one version after another.
type entrance struct {
	t      *testing.T
	limits guard.Limits
	now    time.Time
	last   *guard.Summary
	memory guard.Memory
}

func newEntrance(t *testing.T, delegations int) *entrance {
	e := &entrance{t: t, limits: guard.Limits{MaxLoss: guard.DefaultMaxLoss}, now: time.Date(2030, 1, 1, 0, 30, 0, 0, time.UTC)}
	e.want(zoneOf(delegations), "")
	return e
}

func zoneOf(delegations int) string {
	if delegations == 0 {
		return dnstest.Head
	}
	return dnstest.Head + fmt.Sprintf("$GENERATE 1-%d d$ NS ns\n", delegations)
}

func (e *entrance) give(text string, waiver guard.Waiver) (standing guard.Objections) {
	next := &guard.Candidate{Zone: dnstest.Zone(e.t, text)}
	standing, overruled := waiver.Split(guard.Review(e.last, next, &e.memory, e.limits, e.now).Objections)
	if standing == nil {
		e.memory = e.memory.After(e.last, next.Summary(), overruled, e.limits, e.now)
		e.last = next.Summary()
	}
	return standing
}

// want takes a part of the objection, or nothing for a version that must pass.
func (e *entrance) want(text, part string) {
	e.t.Helper()
	if got := e.give(text, nil).Problems(); (got == "") != (part == "") || !strings.Contains(got, part) {
		e.t.Fatalf("got the objections %q, want %q", got, part)
	}
}

func TestWhichLossIsHeld(t *testing.T) {
	for _, c := range []struct {
		had, left int
		want      string
	}{
		{100, 80, ""}, {100, 79, "lost 21 of 100 delegations"}, {10, 5, ""}, {10, 4, "lost 6 of 10"}, {1, 0, ""}, {2, 0, "lost 2 of 2"}, {0, 9, ""},
	} {
		newEntrance(t, c.had).want(zoneOf(c.left), c.want)
	}
}

func TestStepsAddUpForADay(t *testing.T) {
	e := newEntrance(t, 100)
	e.now = e.now.AddDate(0, 1, 0) // a count lasts as long as its version
	e.want(zoneOf(85), "")
	e.now = e.now.Add(24 * time.Hour)
	e.want(zoneOf(75), "lost 25 of 100 delegations within a day")
	e.now = e.now.Add(time.Hour)
	e.want(zoneOf(75), "")
}

func TestALossThatWasMeantIsForgotten(t *testing.T) {
	e := newEntrance(t, 100)
	e.give(zoneOf(50), guard.WaiveAll())
	e.want(zoneOf(49), "")

	e.limits.MaxLoss = 100
	e.want(zoneOf(20), "")
	e.limits.MaxLoss = guard.DefaultMaxLoss
	e.want(zoneOf(19), "")
	e.want(zoneOf(9), "lost 11 of 20")
}

func TestAStricterLimitEndsNoHold(t *testing.T) {
	e := newEntrance(t, 100)
	e.want(zoneOf(82), "")
	e.limits.MaxLoss = 15
	e.want(zoneOf(78), "lost 22 of 100")
}

func TestTheMemoryStaysSmallWhateverTheClockDoes(t *testing.T) {
	e := newEntrance(t, 10)
	for step := range 500 {
		e.now = e.now.Add(time.Duration(40-50*(step%7/6)) * time.Minute)
		e.want(zoneOf(10-step%2), "")
		if count := len(e.memory.Peaks); count > 26 {
			t.Fatalf("got %d peaks, want at most 26", count)
		}
	}
}

func TestASerialMayStandStillAndWrapButNotGoBack(t *testing.T) {
	e := newEntrance(t, 1)
	for _, c := range [][2]string{{"1", ""}, {"2147483648", ""}, {"4294967295", ""}, {"3", ""}, {"2", "comes before 3"}, {"4294967295", "comes before 3"}} {
		e.want(dnstest.WithSerial(zoneOf(1), c[0]), c[1])
	}
}

func TestAnApprovedDigestPassesUntilItChanges(t *testing.T) {
	with := func(octet string) string { return zoneOf(1) + "@ ZONEMD 1 1 1 " + strings.Repeat(octet, 48) }
	e := newEntrance(t, 1)
	e.want(with("ab"), "does not match")
	e.give(with("ab"), guard.WaiveAll())
	e.want(dnstest.WithSerial(with("ab"), "2"), "")
	e.want(dnstest.WithSerial(with("cd"), "2"), "ZONEMD")
}
