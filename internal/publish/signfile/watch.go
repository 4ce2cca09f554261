package signfile

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/publish/pipeline"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/zone/source"
	"viewmerge/internal/zone/zonefile"
)

// Watch keeps the output current until the pipeline is closed. Once it has started no failure
// stops it, since signatures must be refreshed whatever happens to the source.
func (j *Job) Watch(ctx context.Context, interval time.Duration, log *slog.Logger) (*pipeline.Pipeline, error) {
	apex, err := j.findApex()
	if err != nil {
		return nil, err
	}
	input, err := j.input(apex, interval)
	if err != nil {
		return nil, err
	}
	options := pipeline.Options{
		Events: &watchLog{Logger: log, out: j.Out}, Log: log,
		WayThrough: "run viewmerge approve --out " + j.Out,
	}
	p, err := j.open(ctx, &output{job: j, apex: apex, exec: execRetry{interval: interval, log: log}}, input, options)
	if err != nil {
		return nil, err
	}
	p.Start(nil)
	return p, nil
}

// findApex does without a source that is down, if the output or the keys tell.
func (j *Job) findApex() (wire.Name, error) {
	if err := j.checkPaths(); err != nil {
		return nil, err
	}
	apex, sourceErr := j.Source.Apex()
	if sourceErr != nil && j.Source.IsTransfer() {
		return nil, fmt.Errorf("%s: %w", j.Source.Location, sourceErr)
	}
	err := sourceErr
	if err != nil {
		apex, err = zonefile.Source{Location: j.Out}.Apex()
	}
	if err == nil {
		_, err = j.checkKeys(apex)
		return apex, err
	}
	pairs, err := j.checkKeys(nil)
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(pairs, func(p *keys.Pair) bool { return !p.Zone.Equal(pairs[0].Zone) }) {
		return nil, fmt.Errorf("%w; to start without the source, name the zone with --origin", sourceErr)
	}
	return wire.AppendLower(nil, pairs[0].Zone), nil
}

func (j *Job) input(apex wire.Name, interval time.Duration) (pipeline.Input, error) {
	input := pipeline.Input{File: j.strictSource(), Interval: interval}
	input.File.Origin = apex
	if !j.Source.IsTransfer() {
		return input, nil
	}
	client, err := j.Source.Client()
	input.Primaries = []source.Primary{{Name: j.Source.Location, Client: client}}
	return input, err
}
