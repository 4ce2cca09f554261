package signfile

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"time"

	"viewmerge/internal/sys/textfile"
)

// execMarker names the empty file that stands beside the output while Exec is owed.
const execMarker = "exec-pending"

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

// execRetry runs the command of a watch until it succeeds.
type execRetry struct {
	interval time.Duration
	log      *slog.Logger

	retryAt time.Time
	failure string // as it was last logged
}

func (r *execRetry) run(ctx context.Context, job *Job) {
	if time.Now().Before(r.retryAt) {
		return
	}
	err := job.RunExec(ctx)
	if err == nil || ctx.Err() != nil {
		r.failure = ""
		return
	}
	r.retryAt = time.Now().Add(r.interval)
	if err.Error() != r.failure {
		r.failure = err.Error()
		r.log.ErrorContext(ctx, "the --exec command failed and will be run again", "error", err)
	}
}
