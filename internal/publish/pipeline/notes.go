package pipeline

import (
	"encoding/json"
	"fmt"
	"reflect"
	"time"

	"viewmerge/internal/operate/status"
	"viewmerge/internal/sys/steady"
	"viewmerge/internal/zone/guard"
)

// clockNoting is how often the time is stored for a zone that stands still.
const clockNoting = steady.Tolerance / 2

// notes are stored with each version. Their JSON is part of each outlet's format.
type notes struct {
	Primary string         `json:"primary,omitempty"` // whose differences fit the source; empty while that is in doubt
	Source  *guard.Summary `json:"source,omitempty"`  // nil before the first
	Serial  *uint32        `json:"serial,omitempty"`  // of the version; nil before the first
	Guard   guard.Memory   `json:"guard,omitzero"`
	Cached  guard.Cached   `json:"cached"`
	Adopted []byte         `json:"adopted,omitempty"` // the signature of the SOA of the zone that was last adopted
	Clock   time.Time      `json:"clock,omitzero"`    // by which the next run sees whether the clock has jumped
}

// notebook has the notes, and knows whether the outlet has them too.
type notebook struct {
	notes
	isUnsaved bool
	savedAt   time.Duration // the uptime then
}

// amend is for notes that change between two versions.
func (b *notebook) amend(next notes) {
	b.isUnsaved = b.isUnsaved || !reflect.DeepEqual(next, b.notes)
	b.notes = next
}

// save takes the notes only if write does.
func (b *notebook) save(next notes, uptime time.Duration, write func(json.RawMessage) error) error {
	encoded, err := json.Marshal(next)
	if err == nil {
		err = write(encoded)
	}
	if err == nil {
		*b = notebook{notes: next, savedAt: uptime}
	}
	return err
}

func (p *Pipeline) saveNotesIfDue() error {
	b := &p.notebook
	if p.phase == starting {
		return nil
	}
	primary := p.intake.history.Primary()
	if p.lanes.of(sourceChange).Held() != nil {
		primary = "" // the stored source cannot show a restore that goes back past only the held version
	}
	if primary != b.Primary {
		b.Primary = primary
		b.isUnsaved = true
	}
	if !b.isUnsaved && (p.options.IsBatch || p.clock.uptime-b.savedAt < clockNoting) {
		return nil
	}
	err := b.save(b.notes, p.clock.uptime, p.options.Outlet.SaveNotes)
	p.report.setProblemOf(status.ProblemStorage, "notes", err)
	return err
}

// clock is the time of the present step.
type clock struct {
	steady.Reading
	steady steady.Clock
	uptime time.Duration // by a clock that cannot jump
}

// readClock returns the best guess at the time.
func (p *Pipeline) readClock(wall time.Time, uptime time.Duration) time.Time {
	c, last := &p.clock, p.clock.Now
	c.Reading = c.steady.Read(wall, uptime)
	c.uptime = uptime
	if c.Now.Before(last) {
		p.lanes.retryNow()
	}
	p.notebook.Clock = c.Unbroken.UTC()
	p.notebook.Cached = p.notebook.Cached.AsOf(c.Now)
	var jump error
	if c.Jump != 0 {
		jump = fmt.Errorf("the clock has jumped by about %v, so signatures are made valid for both times; set it right, or it is believed after %v",
			c.Jump.Round(steady.Tolerance), steady.Probation)
	}
	p.report.setProblem(status.ProblemClock, jump)
	return c.Now
}
