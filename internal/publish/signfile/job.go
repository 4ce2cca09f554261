// Package signfile is viewmerge sign: the pipeline, with a file as its outlet.
package signfile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/publish/pipeline"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sys/textfile"
	"viewmerge/internal/zone/guard"
	"viewmerge/internal/zone/split"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/zonefile"
)

// Stdout is the Out of a job that writes to standard output.
const Stdout = "-"

// Job signs one source into one file.
type Job struct {
	Source zonefile.Source
	DSFile string // optional
	KeyDir string
	Out    string // a path, or Stdout
	Stdout io.Writer
	Whole  bool // write the whole form, and not the secure view

	Guard         config.Guard
	Force         bool // overrule the guard, and replace an output that cannot be read
	ParentServers []config.Address

	Validity, Refresh time.Duration
	Progress          func(done, total int)
	// Exec is what RunExec runs; optional.
	Exec func(context.Context) error
}

// Lock keeps other processes from writing the output, until release is called.
func (j *Job) Lock() (release func(), err error) {
	if j.Out == Stdout {
		return func() {}, nil
	}
	return textfile.Lock(j.Out)
}

func (j *Job) checkPaths() error {
	if j.Out != Stdout && (textfile.SameFile(j.Source.Location, j.Out) || textfile.SameFile(j.DSFile, j.Out)) {
		return fmt.Errorf("%s is both input and output; give --out another file", j.Out)
	}
	return nil
}

// strictSource refuses malformed data, since other servers must load the output.
func (j *Job) strictSource() zonefile.Source {
	source := j.Source
	source.Strict = true
	return source
}

// Read loads the source.
func (j *Job) Read(ctx context.Context) (*store.Zone, error) {
	if err := j.checkPaths(); err != nil {
		return nil, err
	}
	return j.strictSource().Load(ctx)
}

// Split derives the unsigned secure view. It refuses only what no operator could overrule.
func (j *Job) Split(whole *store.Zone) (view *split.View, err error) {
	var extraDS []wire.Record
	if j.DSFile != "" {
		extraDS, err = zonefile.ReadDS(j.DSFile, whole, nil)
		if err != nil {
			return nil, err
		}
	}
	view, err = split.Split(whole, extraDS)
	if err != nil {
		return nil, err
	}
	verdict := guard.Review(nil, &guard.Candidate{Zone: whole, View: view}, new(guard.Memory), guard.Limits{}, time.Now())
	if standing, _ := guard.WaiveAll().Split(verdict.Objections); standing != nil {
		return nil, fmt.Errorf("%s: %w", j.Source.Location, &guard.Refusal{Objections: standing})
	}
	return view, nil
}

// WriteUnsigned makes view the output as it is.
func (j *Job) WriteUnsigned(ctx context.Context, view *store.Zone) error {
	if j.Out == Stdout {
		return zonefile.Write(ctx, j.Stdout, view.Records())
	}
	return Write(ctx, j.Out, view)
}

// Sign signs the source and, if that changes anything, replaces the output. If the keys are
// held and the old ones have signed, it returns both an outcome and an error.
func (j *Job) Sign(ctx context.Context, source *store.Zone, now time.Time) (*pipeline.Outcome, error) {
	options := pipeline.Options{Events: silence{}, Log: slog.New(slog.DiscardHandler), WayThrough: "pass --force", Progress: j.Progress}
	p, err := j.open(ctx, &output{job: j, apex: source.Apex()}, pipeline.Input{}, options)
	if err != nil {
		return nil, err
	}
	defer p.Close()
	return p.Once(ctx, source, now)
}

// open returns a pipeline that goes on from the output, if there is one.
func (j *Job) open(ctx context.Context, out *output, input pipeline.Input, options pipeline.Options) (*pipeline.Pipeline, error) {
	settings := &pipeline.Settings{Input: input, PublishedZone: config.PublishedZone{
		Name: config.Name{Name: out.apex}, Keys: j.KeyDir, Source: config.Source{Guard: j.Guard},
		Validity: config.Duration{Duration: j.Validity}, Refresh: config.Duration{Duration: j.Refresh},
		ParentServers: j.ParentServers, ParentCheckInterval: config.Duration{Duration: config.DefaultParentCheckInterval},
	}}
	settings.Input.DSFile = j.DSFile
	if err := settings.Source.PlaceNames(out.apex); err != nil {
		return nil, fmt.Errorf("--must-have: %w", err)
	}
	options.Outlet = out
	options.IsBatch = true
	if j.Force {
		options.Waiver = guard.WaiveAll()
	}
	p := pipeline.New(settings, options)
	if err := out.resume(ctx, p); err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

// checkKeys refuses a directory in which no key can be read. apex may be nil.
func (j *Job) checkKeys(apex wire.Name) ([]*keys.Pair, error) {
	pairs, err := keys.Load(j.KeyDir, apex)
	if len(pairs) > 0 {
		return pairs, nil
	}
	if err != nil {
		return nil, err
	}
	_, err = os.Stat(j.Out)
	return nil, keys.NoneError(j.KeyDir, apex, !errors.Is(err, os.ErrNotExist))
}
