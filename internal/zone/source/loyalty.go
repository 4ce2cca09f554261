package source

import (
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

// loyalty keeps a follower with one primary while that works, since a move to another costs an AXFR.
type loyalty struct {
	since   time.Time // when the primary began to fail or lag; zero if it does neither
	goal    uint32    // the serial that another had then
	askedAt time.Time // when it was last given a chance to show that it has caught up
}

// note takes the newest serial of all primaries. One that reaches each goal in time keeps up,
// even in a zone that changes so often that it is never the first.
func (l *loyalty) note(own *primary, newest uint32, now time.Time) {
	works := own.answers() && own.failures == 0
	if wire.SerialAfter(l.goal, newest) {
		l.goal = newest // the one that led has gone
	}
	if works && !wire.SerialAfter(l.goal, own.offer.Serial) {
		l.since = time.Time{}
	}
	if l.since.IsZero() && (!works || wire.SerialAfter(newest, own.offer.Serial)) {
		*l = loyalty{since: now, goal: newest}
	}
	if began := own.failedAt.Add(-own.wasted); own.failures > 0 && began.Before(l.since) {
		l.since = began // a transfer that has stalled has had its time
	}
}

// holds waits for about as long as a move would take.
func (l *loyalty) holds(z *store.Zone, now time.Time) bool {
	const octetsPerMillisecond = 16 << 10
	patience := time.Second
	if !z.IsSigned() {
		patience = max(patience, time.Duration(z.Size()/octetsPerMillisecond)*time.Millisecond)
	}
	return l.since.IsZero() || now.Sub(l.since) < patience
}
