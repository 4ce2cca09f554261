package signer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"golang.org/x/sync/errgroup"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/textfile"
	"viewmerge/internal/zone/audit"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/zonefile"
)

// Stdout is the Out of a job that writes to standard output.
const Stdout = "-"

// execMarker names the empty file that stands beside the output while Exec is owed.
const execMarker = "exec-pending"

var errFailedCheck = errors.New("the new zone failed its check")

// Lock keeps other processes from writing the output, until release is called.
func (j *Job) Lock() (release func(), err error) {
	if j.Out == Stdout {
		return func() {}, nil
	}
	return textfile.Lock(j.Out)
}

// lastOutput is what a new output follows.
type lastOutput struct {
	zone    *store.Zone // nil if there is none
	trusted bool        // this process has verified its signatures
	missing bool        // the file no longer holds it
}

// previous prefers what this job wrote to a file that has vanished, broken or
// gone back since, so that the serial keeps rising and the guards stay.
func (j *Job) previous(ctx context.Context, apex wire.Name) (lastOutput, error) {
	remembered := j.written != nil && j.written.Apex().Equal(apex)
	if remembered && j.writtenStamp.Same(textfile.StampOf(j.Out)) {
		return lastOutput{zone: j.written, trusted: true}, nil
	}
	found, err := j.readOutput(ctx, apex)
	switch {
	case remembered && (found == nil || !wire.SerialAfter(found.Serial(), j.written.Serial())):
		return lastOutput{zone: j.written, trusted: true, missing: found == nil || !found.Equal(j.written)}, nil
	case err != nil && !j.Force:
		return lastOutput{}, fmt.Errorf("cannot read the existing output, whose serial must be raised: %w; pass --force to replace it", err)
	}
	return lastOutput{zone: found}, nil
}

// readOutput returns no zone and no error if there is nothing to reuse.
func (j *Job) readOutput(ctx context.Context, apex wire.Name) (*store.Zone, error) {
	if info, err := os.Stat(j.Out); j.Out == Stdout || err != nil || info.Size() == 0 || !info.Mode().IsRegular() {
		return nil, nil //nolint:nilerr,nilnil // writing reports any real fault
	}
	return zonefile.Source{Location: j.Out, Origin: apex}.Load(ctx)
}

// WriteUnsigned makes view the output as it is.
func (j *Job) WriteUnsigned(ctx context.Context, view *store.Zone) error {
	if j.Out == Stdout {
		return zonefile.Write(ctx, j.Stdout, view.Records())
	}
	return Write(ctx, j.Out, view)
}

func (j *Job) writeSigned(ctx context.Context, signed *store.Zone) error {
	if j.Out == Stdout {
		if err := audit.CheckChain(signed); err != nil {
			return fmt.Errorf("%w: %w", errFailedCheck, err)
		}
		return zonefile.Write(ctx, j.Stdout, signed.Records())
	}
	write := func(w io.Writer) error { return zonefile.Write(ctx, w, signed.Records()) }
	return textfile.ReplaceLike(j.Out, j.writtenStamp, write, func(draft string) error {
		var checks errgroup.Group
		checks.Go(func() error { return readsBack(ctx, draft, signed) })
		checks.Go(func() error { return audit.CheckChain(signed) })
		if err := checks.Wait(); err != nil {
			return fmt.Errorf("%s is unchanged, because %w: %w", j.Out, errFailedCheck, err)
		}
		return j.oweExec() // before the rename, so that no crash comes between them
	})
}

// Write replaces the file at path with z, once the new file has been read back and found equal to z.
func Write(ctx context.Context, path string, z *store.Zone) error {
	write := func(w io.Writer) error { return zonefile.Write(ctx, w, z.Records()) }
	return textfile.Replace(path, write, func(draft string) error {
		if err := readsBack(ctx, draft, z); err != nil {
			return fmt.Errorf("%s is unchanged, because %w: %w", path, errFailedCheck, err)
		}
		return nil
	})
}

func readsBack(ctx context.Context, path string, z *store.Zone) error {
	again, err := zonefile.Source{Location: path, Origin: z.Apex()}.Load(ctx)
	if err == nil && !again.Equal(z) {
		return errors.New("it reads back differently")
	}
	return err
}

func (j *Job) oweExec() error {
	if j.Exec == nil {
		return nil
	}
	err := textfile.Create(textfile.Beside(j.Out, execMarker), "", 0o644)
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	return err
}

// RunExec runs Exec if it has not succeeded since the output last changed, be
// that in this run or an earlier one.
func (j *Job) RunExec(ctx context.Context) error {
	if j.Exec == nil {
		return nil
	}
	marker := textfile.Beside(j.Out, execMarker)
	if _, err := os.Stat(marker); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err := j.Exec(ctx); err != nil {
		return err
	}
	if err := os.Remove(marker); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
