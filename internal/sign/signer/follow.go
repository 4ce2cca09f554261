package signer

import (
	"context"
	"time"

	"viewmerge/internal/sys/textfile"
)

// follower reads each new version of a job's source once.
type follower struct {
	read    *sourceVersion // nil before the first
	failed  sourceVersion  // the last one that could not be read
	failure error
	retry   backoff
}

// sourceVersion changes whenever the source may have.
type sourceVersion struct {
	serial   uint32
	file, ds textfile.Stamp
}

func (v sourceVersion) same(other sourceVersion) bool {
	return v.serial == other.serial && v.file.Same(other.file) && v.ds.Same(other.ds)
}

func versionOf(ctx context.Context, job *Job) (version sourceVersion, err error) {
	version.ds = textfile.StampOf(job.DSFile)
	if job.Source.IsTransfer() {
		version.serial, err = job.Source.Serial(ctx)
	} else {
		version.file = textfile.StampOf(job.Source.Location)
	}
	return version, err
}

// next returns no view and no error if there is nothing new.
func (f *follower) next(ctx context.Context, job *Job, now time.Time, interval time.Duration) (*View, error) {
	version, err := versionOf(ctx, job)
	if err != nil || f.read != nil && version.same(*f.read) {
		return nil, err
	}
	// Reading a large zone at every step would load the server that is already in trouble.
	if f.failure == nil || !version.same(f.failed) {
		f.retry = backoff{}
	} else if now.Before(f.retry.until) {
		return nil, f.failure
	}
	view, err := job.Split(ctx)
	f.failure, f.failed = err, version
	if err != nil {
		f.retry.extend(now, interval, maxReadPause)
		return nil, err
	}
	if !job.Source.IsTransfer() && !version.file.Same(textfile.StampOf(job.Source.Location)) {
		return nil, nil //nolint:nilnil // it is still being written; the next step reads it whole
	}
	f.read = &version
	return view, nil
}

// backoff is a pause that doubles with each failure.
type backoff struct {
	pause time.Duration
	until time.Time
}

func (b *backoff) extend(now time.Time, first, longest time.Duration) {
	b.pause = min(max(2*b.pause, first), longest)
	b.until = now.Add(b.pause)
}
