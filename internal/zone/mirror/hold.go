package mirror

import (
	"crypto/rand"
	"errors"
	"time"

	"viewmerge/internal/zone/guard"
)

// Held is a version that is held, as the operator is shown it.
type Held struct {
	ID         string
	Since      time.Time
	Refusal    *guard.Refusal
	Difference []string
}

// Held returns nil if none is. Approve takes just this version, even if the source moves on.
func (c *Copy) Held() *Held {
	c.judging.Lock()
	hold, served := c.desk.Show(rand.Text()), c.State().Zone
	c.judging.Unlock()
	switch {
	case hold == nil && errors.Is(c.State().Held, errHeldEarlier):
		return &Held{Since: c.started, Refusal: errHeldEarlier}
	case hold == nil:
		return nil
	}
	return &Held{ID: hold.ID, Since: hold.Since, Refusal: hold.Refusal, Difference: guard.Difference(served, hold.Version.Zone)}
}

// Approve serves a version that Held has described, and returns its serial.
func (c *Copy) Approve(id string) (uint32, error) {
	c.judging.Lock()
	defer c.judging.Unlock()
	hold, err := c.desk.Approved(id)
	if err != nil {
		return 0, err
	}
	c.log.Warn("the operator has approved a held version", "despite", hold.Refusal.Problems())
	c.pass(hold.Version, nil, hold.Refusal.Objections)
	if c.received != c.served {
		c.judge(nil, nil)
	}
	return hold.Version.Zone.Serial(), nil
}

// Baseline is what a copy of another kind that replaces c must start from, so that a reload ends no hold. It is nil if nothing is held.
func (c *Copy) Baseline() *guard.Summary {
	state := c.State()
	if state.Held == nil || state.Zone == nil {
		return nil
	}
	return &guard.Summary{Tally: guard.TallyOf(state.Zone)}
}

// FirstRefusal says why a copy that has no version holds the first, without a way through. Otherwise it is nil.
func (c *Copy) FirstRefusal() error {
	state := c.State()
	if why, isHeld := errors.AsType[*guard.Refusal](state.Held); isHeld && state.Zone == nil {
		return &guard.Refusal{Objections: why.Objections}
	}
	return nil
}
