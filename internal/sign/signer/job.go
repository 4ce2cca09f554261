package signer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/textfile"
	"viewmerge/internal/zone/split"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/zonefile"
)

// DefaultMaxLoss is the percentage of secure delegations that may go in one run.
const DefaultMaxLoss = 20

// Job signs one source into one file.
type Job struct {
	Source  zonefile.Source
	DSFile  string // optional
	KeyDir  string
	Out     string // a path, or Stdout
	Stdout  io.Writer
	Force   bool // replace the output whatever it holds, and whatever DS the parent has
	MaxLoss int  // in percent

	Validity, Refresh time.Duration
	Progress          func(done, total int)

	// ParentDS gives the DS RRset of each of the parent's servers. If it is nil,
	// the previous output shows which keys a DS may name.
	ParentDS func(ctx context.Context, apex wire.Name) ([][]wire.Record, error)
	// Exec is what RunExec runs; optional.
	Exec func(context.Context) error

	approved     dnssec.KeySet // the last keys that were held against the parent's DS
	written      *store.Zone   // what this job last found in Out or put there
	writtenStamp textfile.Stamp
	signed       *Signed
	signedView   *store.Zone // that signed was made from
}

// View is a source, split.
type View struct {
	*split.View
	Whole *store.Zone
}

// Split reads the source and derives the secure view.
func (j *Job) Split(ctx context.Context) (*View, error) {
	if j.Out != Stdout && (textfile.SameFile(j.Source.Location, j.Out) || textfile.SameFile(j.DSFile, j.Out)) {
		return nil, fmt.Errorf("%s is both input and output; give --out another file", j.Out)
	}
	source := j.Source
	source.Strict = true // other servers must load the output
	whole, err := source.Load(ctx)
	if err != nil {
		return nil, err
	}
	return j.splitZone(whole)
}

func (j *Job) checkWhole(z *store.Zone) error {
	if !z.Top().Has(wire.TypeNS) {
		return fmt.Errorf("%s: no NS record at the apex %s, so this is not a whole zone", j.Source.Location, z.Apex())
	}
	return nil
}

func (j *Job) splitZone(whole *store.Zone) (*View, error) {
	err := j.checkWhole(whole)
	if err != nil {
		return nil, err
	}
	var extraDS []wire.Record
	if j.DSFile != "" {
		extraDS, err = zonefile.ReadDS(j.DSFile, whole)
		if err != nil {
			return nil, err
		}
	}
	view, err := split.Split(whole, extraDS)
	return &View{View: view, Whole: whole}, err
}

// The errors of Sign that are no fault of the view.
type (
	keysError   struct{ error }
	outputError struct{ error }
)

func (e keysError) Unwrap() error   { return e.error }
func (e outputError) Unwrap() error { return e.error }

// Sign signs view and, if that changes anything, replaces the output.
func (j *Job) Sign(ctx context.Context, view *store.Zone, now time.Time) (*Signed, error) {
	return j.signAndWrite(ctx, view, now, j.signAfter)
}

// signStep makes what follows the previous output.
type signStep func(ctx context.Context, previous lastOutput, view *store.Zone, options Options) (*Signed, error)

func (j *Job) signAndWrite(ctx context.Context, view *store.Zone, now time.Time, sign signStep) (*Signed, error) {
	previous, err := j.previous(ctx, view.Apex())
	if err != nil {
		return nil, outputError{err}
	}
	if err := j.checkLoss(previous.zone, view); err != nil {
		return nil, err
	}
	choice := j.chooseKeys(ctx, view, previous.zone, now)
	if choice.ring == nil {
		return nil, keysError{choice.refusal}
	}
	options := Options{Ring: choice.ring, Now: now, Validity: j.Validity, Refresh: j.Refresh, Previous: previous.zone, Progress: j.Progress}
	signed, err := sign(ctx, previous, view, options)
	if err != nil {
		return nil, err
	}
	signed.KeysRefused = choice.refusal
	signed.Warning = choice.warning
	signed.NextKeyEvent = choice.nextEvent
	signed.Changed = signed.Changed || previous.missing
	if signed.Changed {
		err = j.writeSigned(ctx, signed.Zone)
	}
	if errors.Is(err, errFailedCheck) {
		return nil, err
	} else if err != nil {
		return nil, outputError{err}
	}
	signed.Zone = signed.Zone.Tidied()
	j.written = signed.Zone
	j.signed = signed
	j.signedView = view
	j.writtenStamp = textfile.StampOf(j.Out)
	return signed, nil
}

// signAfter signs only what differs, if previous is what this job has signed last.
func (j *Job) signAfter(ctx context.Context, previous lastOutput, view *store.Zone, options Options) (*Signed, error) {
	if previous.trusted {
		return j.signed.Update(ctx, store.Compare(j.signedView, view), options)
	}
	return Sign(ctx, view, options)
}

// checkLoss guards against a source that was cut off or exported without its DS records.
func (j *Job) checkLoss(previous, view *store.Zone) error {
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
