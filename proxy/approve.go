package proxy

import (
	"context"
	"errors"

	"viewmerge/internal/operate/control"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/serve/route"
	"viewmerge/internal/zone/guard"
	"viewmerge/merge"
)

// holder lets viewmerge approve reach a zone's files and mirrors.
type holder struct{ zone *route.Zone }

func (s *Server) holders() (all []holder) {
	for _, z := range s.settings.Load().table.Zones {
		if !z.Forward {
			all = append(all, holder{z})
		}
	}
	return all
}

func (h holder) Name() string { return h.zone.Label() }

func (h holder) Held(context.Context) (all []control.Held, _ error) {
	for side, view := range h.zone.Views {
		if view == nil || view.Copy() == nil {
			continue
		}
		if held := view.Copy().Held(); held != nil {
			hold := status.HoldOf(status.HoldSource, held.Since, held.Refusal)
			all = append(all, control.Held{Hold: hold, Zone: h.Name(), View: merge.View(side).String(), ID: held.ID, Difference: held.Difference})
		}
	}
	return all, nil
}

func (h holder) Approve(_ context.Context, id string, _ bool) (uint32, error) {
	for _, view := range h.zone.Views {
		if view == nil || view.Copy() == nil {
			continue
		}
		if serial, err := view.Copy().Approve(id); !errors.Is(err, guard.ErrNotHeld) {
			return serial, err
		}
	}
	return 0, guard.ErrNotHeld
}
