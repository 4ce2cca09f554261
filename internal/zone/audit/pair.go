package audit

import (
	"context"
	"errors"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/zonefile"
)

// Pair says where the views of one zone are. Of each list of locations, the
// first that can be read is used.
type Pair struct {
	Origin         wire.Name // optional
	Secure, Legacy []string
	Subset         bool
	DSFile         string // optional
}

// Check reads both views as model says, and audits them.
func (p Pair) Check(ctx context.Context, model zonefile.Source, options Options) (Report, error) {
	model.Origin = p.Origin
	secure, err := loadAny(ctx, model, p.Secure)
	if err != nil {
		return Report{}, err
	}
	model.Origin = secure.Apex()
	legacy, err := loadAny(ctx, model, p.Legacy)
	if err != nil {
		return Report{}, err
	}
	options.Subset = p.Subset
	if p.DSFile != "" {
		options.ExtraDS, err = zonefile.ReadDS(p.DSFile, legacy)
		if err != nil {
			return Report{}, err
		}
	}
	return Check(ctx, secure, legacy, options)
}

func loadAny(ctx context.Context, source zonefile.Source, locations []string) (*store.Zone, error) {
	var failures []error
	for _, source.Location = range locations {
		z, err := source.Load(ctx)
		if err == nil {
			return z, nil
		}
		failures = append(failures, err)
	}
	return nil, errors.Join(failures...)
}
