package signer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/sync/errgroup"

	"viewmerge/internal/audit"
	"viewmerge/internal/keys"
	"viewmerge/internal/split"
	"viewmerge/internal/textfile"
	"viewmerge/internal/wire"
	"viewmerge/internal/zone"
	"viewmerge/internal/zonefile"
)

// DefaultMaxLoss is the percentage of secure delegations that may go in one run.
const DefaultMaxLoss = 20

// Job signs one source into one file.
type Job struct {
	Source  zonefile.Source
	DSFile  string // optional
	KeyDir  string
	Out     string
	Force   bool // replace the output whatever it holds
	MaxLoss int  // in percent

	Validity, Refresh time.Duration
	Progress          func(done, total int)

	written      *zone.Zone // what this job last found in Out or put there
	writtenStamp textfile.Stamp
}

// View is a source, split.
type View struct {
	Zone   *zone.Zone
	Report split.Report
}

// Split reads the source and derives the secure view.
func (j *Job) Split(ctx context.Context) (*View, error) {
	if textfile.SameFile(j.Source.Location, j.Out) || textfile.SameFile(j.DSFile, j.Out) {
		return nil, fmt.Errorf("%s is both input and output; give --out another file", j.Out)
	}
	whole, err := j.Source.Load(ctx)
	if err != nil {
		return nil, err
	}
	if !whole.At(0).Has(wire.TypeNS) {
		return nil, fmt.Errorf("%s: no NS record at the apex %s, so this is not a whole zone", j.Source.Location, whole.Apex())
	}
	var extraDS []wire.Record
	if j.DSFile != "" {
		if extraDS, err = zonefile.ReadDS(j.DSFile, whole); err != nil {
			return nil, err
		}
	}
	view, report, err := split.Split(whole, extraDS)
	return &View{Zone: view, Report: report}, err
}

// Sign signs view and, if that changes anything, replaces the output.
func (j *Job) Sign(ctx context.Context, view *zone.Zone, now time.Time) (*Signed, error) {
	options := Options{Now: now, Validity: j.Validity, Refresh: j.Refresh, Progress: j.Progress}
	var err error
	if options.Keys, err = j.loadKeys(view.Apex()); err != nil {
		return nil, err
	}
	if options.Previous, options.Trusted, err = j.previous(ctx, view.Apex()); err != nil {
		return nil, err
	}
	if err := j.checkLoss(options.Previous, view); err != nil {
		return nil, err
	}
	signed, err := Sign(ctx, view, options)
	if err == nil && signed.Changed {
		err = Write(ctx, j.Out, signed.Zone, audit.CheckChain)
	}
	if err != nil {
		return nil, err
	}
	j.written, j.writtenStamp = signed.Zone, textfile.StampOf(j.Out)
	return signed, nil
}

// loadKeys takes the keys of any zone if apex is nil.
func (j *Job) loadKeys(apex wire.Name) ([]*keys.Pair, error) {
	pairs, err := keys.Load(j.KeyDir, apex)
	switch {
	case err != nil || pairs != nil:
		return pairs, err
	case apex == nil:
		return nil, fmt.Errorf("%s has no keys; viewmerge keygen makes them", j.KeyDir)
	}
	return nil, fmt.Errorf("%s has no keys for %s; viewmerge keygen makes them", j.KeyDir, apex)
}

func (j *Job) previous(ctx context.Context, apex wire.Name) (previous *zone.Zone, trusted bool, err error) {
	if j.written != nil && j.written.Apex().Equal(apex) && j.writtenStamp.Same(textfile.StampOf(j.Out)) {
		return j.written, true, nil
	}
	if info, err := os.Stat(j.Out); err != nil || info.Size() == 0 || !info.Mode().IsRegular() {
		return nil, false, nil //nolint:nilerr // nothing to reuse; writing reports any real fault
	}
	previous, err = zonefile.Source{Location: j.Out, Origin: apex}.Load(ctx)
	if err != nil && !j.Force {
		return nil, false, fmt.Errorf("cannot read the existing output, whose serial must be raised: %w; pass --force to replace it", err)
	}
	return previous, false, nil
}

// checkLoss guards against a source that was cut off or exported without its DS records.
func (j *Job) checkLoss(previous, view *zone.Zone) error {
	if previous == nil || j.Force {
		return nil
	}
	had, lost := 0, 0
	for name := range previous.SecureDelegations() {
		had++
		if node, _ := view.Find(name); !node.Has(wire.TypeDS) {
			lost++
		}
	}
	if lost > 1 && lost*100 > had*j.MaxLoss {
		return fmt.Errorf("%s has lost %d of the %d secure delegations in %s, more than %d%%; check the source, or pass --force",
			j.Source.Location, lost, had, j.Out, j.MaxLoss)
	}
	return nil
}

// Write replaces the file at path with z, once the new file has been read back
// and found equal to z, and z has passed check, if that is not nil.
func Write(ctx context.Context, path string, z *zone.Zone, check func(*zone.Zone) error) error {
	write := func(w io.Writer) error { return zonefile.Write(ctx, w, z) }
	return textfile.Replace(path, write, func(draft string) error {
		var checks errgroup.Group
		checks.Go(func() error {
			again, err := zonefile.Source{Location: draft, Origin: z.Apex()}.Load(ctx)
			if err == nil && !again.Equal(z) {
				return errors.New("it reads back differently")
			}
			return err
		})
		if check != nil {
			checks.Go(func() error { return check(z) })
		}
		if err := checks.Wait(); err != nil {
			return fmt.Errorf("%s is unchanged, because the new zone failed its check: %w", path, err)
		}
		return nil
	})
}
