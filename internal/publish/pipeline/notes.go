package pipeline

import (
	"encoding/json"
	"fmt"
	"time"

	"viewmerge/internal/operate/status"
	"viewmerge/internal/sys/steady"
)

// clockNoting is how often the time is stored for a zone that stands still.
const clockNoting = steady.Tolerance / 2

// notes are stored with each version. Their JSON is part of the state directory's format.
type notes struct {
	Primaries []string  `json:"primaries,omitempty"` // that the source comes from
	Adopted   []byte    `json:"adopted,omitempty"`   // the signature of the SOA of the zone that was last adopted
	Cached    cached    `json:"cached"`
	Clock     time.Time `json:"clock,omitzero"` // by which the next run sees whether the clock has jumped
}

// readClock returns the best guess at the time. uptime is by a clock that cannot jump.
func (z *Zone) readClock(wall time.Time, uptime time.Duration) time.Time {
	last := z.time
	z.time = z.clock.Read(wall, uptime)
	z.uptime = uptime
	if z.time.Now.Before(last.Now) {
		clear(z.rests)
	}
	z.notes.Clock = z.time.Unbroken.UTC()
	z.notes.Cached = z.notes.Cached.at(z.time.Now)
	var jump error
	if z.time.Jump != 0 {
		jump = fmt.Errorf("the clock has jumped by about %v, so signatures are made valid for both times; set it right, or it is believed after %v",
			z.time.Jump.Round(steady.Tolerance), steady.Probation)
	}
	z.board.setProblem(status.ProblemClock, jump)
	return z.time.Now
}

// saveNotes is for those that change between two versions.
func (z *Zone) saveNotes() {
	if z.current() == nil || !z.unsavedNotes && z.uptime-z.notesSaved < clockNoting {
		return
	}
	encoded, err := json.Marshal(z.notes)
	if err == nil {
		err = z.Archive.SaveNotes(encoded)
	}
	z.unsavedNotes = err != nil
	z.notesSaved = z.uptime
	z.board.setProblemOf(status.ProblemStorage, "notes", err)
}
