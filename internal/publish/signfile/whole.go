package signfile

import (
	"context"

	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/store"
)

// secureFormOf leaves out the delegations that the chain skips.
func secureFormOf(whole *store.Zone) (*store.Zone, error) {
	secure := store.NewBuilder(whole.Apex())
	for r := range whole.Records() {
		if cut, delegated := whole.CutAbove(r.Owner); delegated {
			if _, chained := whole.Link(cut.Owner); !chained {
				continue
			}
		}
		if err := secure.Add(r); err != nil {
			return nil, err
		}
	}
	return secure.Finish()
}

func wholeForm(ctx context.Context, e *edition.Edition) (*store.Zone, error) {
	return store.Collect(ctx, e.Source.Apex(), e.Records(edition.Whole))
}
