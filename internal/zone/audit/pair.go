package audit

import (
	"context"
	"errors"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/source"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/zonefile"
)

// Pair says where the views of one zone are.
type Pair struct {
	Origin         wire.Name // optional
	Secure, Legacy Input
	Subset         bool
	DSFile         string // optional
}

// Input is a view to be read, or one that has been mirrored.
type Input struct {
	Locations []string // the first that can be read is used

	Mirrored *store.Zone
	Mirror   *source.Report
}

// Check reads both views as model says, and audits them.
func (p Pair) Check(ctx context.Context, model zonefile.Source, options Options) (Report, error) {
	model.Origin = p.Origin
	secure, err := p.Secure.load(ctx, model)
	if err != nil {
		return Report{}, err
	}
	model.Origin = secure.Apex()
	legacy, err := p.Legacy.load(ctx, model)
	if err != nil {
		return Report{}, err
	}
	options.Subset = p.Subset
	options.SecureMirror, options.LegacyMirror = p.Secure.Mirror, p.Legacy.Mirror
	if p.DSFile != "" {
		options.ExtraDS, err = zonefile.ReadDS(p.DSFile, legacy, nil)
		if err != nil {
			return Report{}, err
		}
	}
	return Check(ctx, secure, legacy, options)
}

func (in *Input) load(ctx context.Context, source zonefile.Source) (*store.Zone, error) {
	if in.Mirrored != nil {
		return in.Mirrored, nil
	}
	var failures []error
	for _, source.Location = range in.Locations {
		z, err := source.Load(ctx)
		if err == nil {
			return z, nil
		}
		failures = append(failures, err)
	}
	return nil, errors.Join(failures...)
}
