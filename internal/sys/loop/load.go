package loop

import "time"

const (
	loadWindow = 10 * time.Millisecond
	// A loop is busy from 40,000 datagrams a second, where the usual pause gathers several.
	busyGap = 25 * time.Microsecond
)

// load says whether datagrams came densely in the last window.
type load struct {
	since     time.Time
	datagrams int
	busy      bool
}

func (l *load) update(now time.Time) {
	if elapsed := now.Sub(l.since); elapsed >= loadWindow {
		*l = load{since: now, busy: time.Duration(l.datagrams)*busyGap >= elapsed}
	}
}
