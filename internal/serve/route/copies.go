package route

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"viewmerge/internal/operate/config"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/views/backend"
	"viewmerge/internal/zone/store"
	"viewmerge/merge"
)

const (
	// firstCopyWait spares the first clients a SERVFAIL, and keeps no other zone waiting long.
	firstCopyWait = 5 * time.Second
	// replacementWait is for a mirror that is to take over from a view that works.
	replacementWait = time.Minute
)

// AwaitCopies waits for the mirrors that have nothing to answer from yet. It fails
// if one would take the place of a working view of previous, which may be nil.
func (t *Table) AwaitCopies(previous *Table) error {
	start := time.Now()
	for _, z := range t.Zones {
		for side, v := range z.Views {
			if v == nil || !v.lacksCopy() {
				continue
			}
			if !previous.Twin(z).hasViewUp(side) {
				v.awaitCopyUntil(start.Add(firstCopyWait))
				continue
			}
			v.awaitCopyUntil(start.Add(replacementWait))
			if v.lacksCopy() {
				return fmt.Errorf("zone %s: zone.%s would be down, since %s; give it servers to ask until it has a copy",
					z.Label(), merge.View(side), v.Mirror().Report().Problem)
			}
		}
	}
	return nil
}

func (v *View) lacksCopy() bool {
	return v.Mirror() != nil && v.Servers() == nil && v.Local(time.Now()) == nil
}

// hasViewUp allows z to be nil.
func (z *Zone) hasViewUp(side int) bool {
	return z != nil && z.Views[side] != nil && z.Views[side].Up()
}

func (v *View) awaitCopyUntil(deadline time.Time) {
	ctx, cancel := context.WithDeadline(context.Background(), deadline)
	defer cancel()
	v.AwaitMirror(ctx)
}

// AwaitMirror waits until a mirror's first attempt to catch up is over.
func (v *View) AwaitMirror(ctx context.Context) {
	if mirrored := v.Mirror(); mirrored != nil {
		select {
		case <-mirrored.Follower.Settled():
		case <-ctx.Done():
		}
	}
}

// LookAtMirror brings one mirror up to date in memory, from its stored copy if there is
// one. It returns the latest version, even if that is held.
func LookAtMirror(ctx context.Context, c *config.Config, zone *config.Zone, side merge.View) (*store.Zone, status.Mirror, error) {
	spec := &backend.Spec{Host: backend.Host{Log: slog.New(slog.DiscardHandler), ReadOnly: true}, StateDir: c.StateDir, Settings: *ViewSettings(zone, side)}
	spec.Settings.Servers = nil
	z := &Zone{Zone: zone, Apex: zone.Name.Name}
	if err := z.openView(side, spec); err != nil {
		return nil, status.Mirror{}, fmt.Errorf("%s: zone %s: zone.%s: %w", c.Path, z.Label(), side, err)
	}
	view := z.Views[side]
	defer view.Close()
	view.AwaitMirror(ctx)
	latest, report := view.Mirror().Follower.State().Zone, status.Mirror{View: side.String(), Report: view.Mirror().Report()}
	if latest == nil {
		return nil, report, fmt.Errorf("zone %s: zone.%s: %s", z.Label(), side, report.Problem)
	}
	return latest, report, ctx.Err()
}
