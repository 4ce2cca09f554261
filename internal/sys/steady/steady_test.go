package steady

import (
	"testing"
	"time"
)

const day = 24 * time.Hour

var start = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func TestReadings(t *testing.T) {
	// All times are from start.
	type moment struct{ wall, uptime, now, earliest, latest, jump time.Duration }
	const hour, never = time.Hour, time.Duration(1)
	for name, c := range map[string]struct {
		stored  time.Duration
		moments []moment
	}{
		"a small step is followed": {never, []moment{{}, {wall: Tolerance, now: Tolerance, earliest: Tolerance, latest: Tolerance}}},
		"a jump ahead, and back": {never, []moment{
			{}, {30 * day, hour, hour, hour, 30 * day, 30*day - hour}, {2 * hour, 2 * hour, 2 * hour, 2 * hour, 2 * hour, 0},
		}},
		"a jump back is believed after a day": {never, []moment{
			{}, {-5 * day, 0, 0, -5 * day, 0, -5 * day}, {-5*day + hour, hour, hour, -5*day + hour, hour, -5 * day},
			{-4 * day, day, -4 * day, -4 * day, -4 * day, 0},
		}},
		"time since the last run is no jump, but may be one": {0, []moment{{9 * day, hour, 9 * day, 0, 9 * day, 0}}},
		"a clock before the last run has jumped":             {0, []moment{{-day, hour, 0, -day, 0, -day}}},
		"a second jump keeps the first in the range":         {0, []moment{{9 * day, 0, 9 * day, 0, 9 * day, 0}, {-day, 0, 0, -day, 9 * day, -day}}},
		"a reset to 1970": {never, []moment{{}, {-60 * 365 * day, 0, 0, -widestDoubt, 0, -60 * 365 * day}}},
		"a start in 1970": {never, []moment{
			{-60 * 365 * day, 0, -60 * 365 * day, -60 * 365 * day, -60 * 365 * day, 0}, {0, 0, 0, -widestDoubt, 0, 60 * 365 * day},
		}},
	} {
		var clock Clock
		if c.stored != never {
			clock = Resume(start.Add(c.stored))
		}
		for i, want := range c.moments {
			r := clock.Read(start.Add(want.wall), want.uptime)
			got := moment{want.wall, want.uptime, r.Now.Sub(start), r.Earliest.Sub(start), r.Latest.Sub(start), r.Jump}
			if got != want {
				t.Errorf("%s, reading %d: %v, not %v", name, i, got, want)
			}
		}
	}
}
