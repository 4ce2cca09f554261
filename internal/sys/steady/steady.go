// Package steady tells the time on a host whose clock may jump.
//
// After a jump, nobody here knows whether the clock was wrong before or is wrong now. So for
// a day a Clock gives the range that has both, and whatever must be valid can be made valid for all of it.
package steady

import "time"

const (
	// Tolerance is the largest step that is simply followed.
	Tolerance = 30 * time.Minute
	// Probation is how long a clock must run on from a jump to be believed.
	Probation = 24 * time.Hour
	// widestDoubt keeps a clock that was reset to 1970 from stretching a range past what RRSIGs can say.
	widestDoubt = 10 * 365 * 24 * time.Hour
)

// Reading is the time at one moment.
type Reading struct {
	Now              time.Time // the best guess
	Earliest, Latest time.Time
	// Unbroken goes on from before the jump. It is what to store for Resume.
	Unbroken time.Time
	// Jump is how far the clock is from that, or 0 if it is believed.
	Jump time.Duration
}

// Clock holds the system's clock against one that cannot jump. The zero value believes its first reading.
type Clock struct {
	unbroken time.Time
	uptime   time.Duration
	isRead   bool

	// These are relative to unbroken.
	gap, lowest, highest time.Duration
	doubted              time.Duration // since the last jump
	isDowntime           bool          // the gap may only be the time since the last run
}

// Resume goes on from a time of an earlier run.
func Resume(unbroken time.Time) Clock { return Clock{unbroken: unbroken} }

// Read takes the system's clock, and the monotonic time since any fixed moment.
func (c *Clock) Read(wall time.Time, uptime time.Duration) Reading {
	wall = wall.Round(0)
	isFirst, elapsed := !c.isRead, uptime-c.uptime
	if isFirst {
		elapsed = 0
	}
	c.isRead = true
	c.uptime = uptime
	if c.unbroken.IsZero() {
		c.unbroken = wall
	}
	c.unbroken = c.unbroken.Add(elapsed)
	gap := wall.Sub(c.unbroken)
	c.doubted += elapsed
	if (gap - c.gap).Abs() > Tolerance {
		c.doubted = 0
		c.isDowntime = isFirst && gap > 0
	}
	if gap.Abs() <= Tolerance || c.doubted >= Probation {
		*c = Clock{unbroken: wall, uptime: uptime, isRead: true}
		return Reading{Now: wall, Earliest: wall, Latest: wall, Unbroken: wall}
	}
	c.gap = gap
	c.highest = max(c.highest, gap)
	c.lowest = min(c.lowest, gap)
	return c.doubtful()
}

func (c *Clock) doubtful() Reading {
	r := Reading{Now: c.unbroken, Earliest: c.unbroken.Add(c.lowest), Latest: c.unbroken.Add(c.highest), Unbroken: c.unbroken, Jump: c.gap}
	if c.isDowntime {
		r.Now = c.unbroken.Add(c.gap)
		r.Jump = 0
	}
	if limit := r.Latest.Add(-widestDoubt); r.Earliest.Before(limit) {
		r.Earliest = limit
	}
	if r.Now.Before(r.Earliest) {
		r.Now = r.Latest
	}
	return r
}

// Later returns the later of two times.
func Later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
