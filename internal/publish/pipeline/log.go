package pipeline

import (
	"log/slog"

	"viewmerge/internal/operate/status"
	"viewmerge/internal/zone/guard"
)

// publisherLog is the Events of a Zone.
type publisherLog struct{ *slog.Logger }

func (l publisherLog) Signed(o *Outcome) {
	if !o.Changed {
		return
	}
	log := l.Debug // a living zone has one every second
	if o.IsFirst || o.Kind == status.HoldKeys || o.Overruled != nil {
		log = l.Info
	}
	log("published", "serial", o.Zone.Serial(), "changes", o.Kind, "made", o.Made)
	if o.KeyWarning != "" {
		l.Warn("the keys have changed", "warning", o.KeyWarning)
	}
}

func (l publisherLog) Flaw(warning string) { l.Warn("a flaw in the source", "warning", warning) }

func (l publisherLog) Held(kind string, why error) {
	l.Error("a new version is held", "changes", kind, "cause", why)
}

func (l publisherLog) Approved(kind string, despite guard.Objections) {
	l.Warn("the operator has approved a held version", "changes", kind, "despite", despite.Problems())
}

func (l publisherLog) Released(kind string) { l.Info("the hold is over", "changes", kind) }

func (l publisherLog) Problem(kind string, err error) {
	if err == nil {
		l.Info("a problem is over", "kind", kind)
	} else {
		l.Error("there is a problem", "kind", kind, "error", err)
	}
}
