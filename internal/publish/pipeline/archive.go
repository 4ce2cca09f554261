package pipeline

import (
	"context"
	"encoding/json"
	"fmt"

	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/store"
)

// archiveOutlet keeps each version for restarts and for IXFR.
type archiveOutlet struct{ zone *Zone }

func (o archiveOutlet) TakesWhole() bool { return o.zone.applied.GivesWhole() }

// NeedsVersion is true, since the archive has the source too.
func (archiveOutlet) NeedsVersion(context.Context, *store.Zone) bool { return true }

func (o archiveOutlet) Store(ctx context.Context, e *edition.Edition, step *edition.Step, notes json.RawMessage) (err error) {
	if step == nil {
		err = o.zone.Archive.Replace(ctx, e, notes)
	} else {
		err = o.zone.Archive.Append(ctx, step, notes, o.zone.applied.journalLimit())
	}
	if err != nil {
		return fmt.Errorf("cannot store the next version, so changes and new signatures wait: %w", err)
	}
	return nil
}

func (o archiveOutlet) SaveNotes(notes json.RawMessage) error { return o.zone.Archive.SaveNotes(notes) }

func (o archiveOutlet) Tend(_ context.Context, latest *edition.Edition) error {
	return o.zone.Archive.Tidy(latest, o.zone.applied.journalLimit())
}
