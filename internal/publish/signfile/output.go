package signfile

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/publish/pipeline"
	"viewmerge/internal/sys/textfile"
	"viewmerge/internal/sys/watch"
	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/zonefile"
)

// output is the pipeline's outlet.
type output struct {
	job  *Job
	apex wire.Name
	exec execRetry // only under --watch

	whole   *store.Zone // the last output of a job that writes the whole form, and its secure form
	secure  *store.Zone
	stamp   textfile.Stamp // of the last that was read or written, whose mode and owner the next one gets
	watched watch.Files
	failure error // of the last try to put it back
}

// resume has p go on from the existing output. Without one, the guard's notes count for nothing.
func (o *output) resume(ctx context.Context, p *pipeline.Pipeline) error {
	j := o.job
	previous, err := o.read(ctx)
	notes, notesErr := readNotes(j.Out, o.apex)
	if previous == nil && err == nil && notes != nil && isEmptyFile(j.Out) {
		err = errors.New("it is empty")
	}
	if err != nil && !j.Force {
		return fmt.Errorf("cannot read the existing output, whose serial must be raised: %w; restore it, or replace it by one run with --force", err)
	}
	if previous == nil {
		return nil
	}
	secure := previous
	if j.Whole {
		secure, err = secureFormOf(previous)
		if err != nil {
			return err
		}
		o.whole = previous
		o.secure = secure
	}
	o.noteWritten()
	err = notesErr
	if err == nil {
		err = p.Resume(previous, secure, notes)
	}
	switch {
	case err != nil && j.Force:
		return p.Resume(previous, secure, nil)
	case err != nil:
		return fmt.Errorf("%s: %w; remove it to go on without what it says of earlier versions", notesPath(j.Out), err)
	}
	return nil
}

func isEmptyFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Size() == 0
}

// read returns no zone and no error if there is nothing to reuse.
func (o *output) read(ctx context.Context) (*store.Zone, error) {
	path := o.job.Out
	if info, err := os.Stat(path); path == Stdout || err != nil || info.Size() == 0 || !info.Mode().IsRegular() {
		return nil, nil //nolint:nilerr,nilnil // writing reports any real fault
	}
	return zonefile.Source{Location: path, Origin: o.apex}.Load(ctx)
}

func (o *output) noteWritten() {
	o.stamp = textfile.StampOf(o.job.Out)
	o.failure = nil
	o.watched = watch.Files{Eager: true}
	_ = o.watched.Read(time.Now(), func(reading *watch.Reading) error { // it cannot fail
		reading.Note(o.job.Out)
		return nil
	})
}

func (o *output) TakesWhole() bool { return o.job.Whole }

// NeedsVersion uses the old secure view, with which the whole form differs just if the insecure delegations do.
func (o *output) NeedsVersion(ctx context.Context, source *store.Zone) bool {
	if o.whole == nil {
		return false
	}
	stale, err := wholeForm(ctx, &edition.Edition{Source: source, Secure: o.secure})
	return err != nil || !stale.Equal(o.whole)
}

func (o *output) Store(ctx context.Context, e *edition.Edition, _ *edition.Step, notes json.RawMessage) (err error) {
	z := e.Secure
	if o.job.Whole {
		z, err = wholeForm(ctx, e)
	}
	switch {
	case err != nil:
		return err
	case o.job.Out == Stdout:
		return zonefile.Write(ctx, o.job.Stdout, z.Records())
	}
	err = replace(ctx, o.job.Out, o.stamp, z, func() error { return errors.Join(o.SaveNotes(notes), o.job.oweExec()) })
	if err == nil {
		o.noteWritten()
	}
	return err
}

func (o *output) SaveNotes(notes json.RawMessage) error {
	if o.job.Out == Stdout {
		return nil
	}
	return writeNotes(o.job.Out, o.apex, notes)
}

func (o *output) Tend(ctx context.Context, latest *edition.Edition) error {
	err := o.restore(ctx, latest)
	o.exec.run(ctx, o.job)
	return err
}

// restore puts back a file that has vanished, broken or gone back, so that the serial keeps rising and the guards stay.
func (o *output) restore(ctx context.Context, latest *edition.Edition) error {
	now := time.Now()
	if !o.watched.IsDue(now) {
		return o.failure
	}
	var found *store.Zone
	o.failure = o.watched.Read(now, func(reading *watch.Reading) error {
		found, _ = o.read(ctx) // one that cannot be read is replaced
		var err error
		if found == nil || !found.Equal(latest.Secure) && !wire.SerialAfter(found.Serial(), latest.Serial()) {
			err = replace(ctx, o.job.Out, o.stamp, latest.Secure, o.job.oweExec)
		}
		reading.Note(o.job.Out)
		return err
	})
	if found != nil && wire.SerialAfter(found.Serial(), latest.Serial()) {
		return pipeline.OvertakenError{Serial: found.Serial()}
	}
	return o.failure
}

// Write replaces the file at path with z, once the new file has been read back and found equal to z.
func Write(ctx context.Context, path string, z *store.Zone) error {
	return replace(ctx, path, textfile.Stamp{}, z, func() error { return nil })
}

// replace runs prepare just before the rename, so that what must go with the file is there after any crash.
func replace(ctx context.Context, path string, earlier textfile.Stamp, z *store.Zone, prepare func() error) error {
	write := func(w io.Writer) error { return zonefile.Write(ctx, w, z.Records()) }
	return textfile.ReplaceLike(path, earlier, write, func(draft string) error {
		again, err := zonefile.Source{Location: draft, Origin: z.Apex()}.Load(ctx)
		if err == nil && !again.Equal(z) {
			err = errors.New("it reads back differently")
		}
		if err != nil {
			return fmt.Errorf("%s is unchanged, because the new zone failed its check: %w", path, err)
		}
		return prepare()
	})
}
