package signer

import (
	"context"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/textfile"
	"viewmerge/internal/zone/store"
)

// follower reads each new version of a job's source once.
type follower struct {
	view    *View // nil before the first
	read    sourceVersion
	failed  sourceVersion // the last one that could not be read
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
	if err != nil || f.view != nil && version.same(f.read) {
		return nil, err
	}
	// Reading a large zone at every step would load the server that is already in trouble.
	if f.failure == nil || !version.same(f.failed) {
		f.retry = backoff{}
	} else if now.Before(f.retry.until) {
		return nil, f.failure
	}
	view, err := f.fetch(ctx, job, version)
	f.failure, f.failed = err, version
	if err != nil {
		f.retry.extend(now, interval, maxReadPause)
		return nil, err
	}
	if !job.Source.IsTransfer() && !version.file.Same(textfile.StampOf(job.Source.Location)) {
		return nil, nil //nolint:nilnil // it is still being written; the next step reads it whole
	}
	if job.Source.IsTransfer() {
		version.serial = view.Whole.Serial() // it may have moved on since it was asked
	} else {
		view.Whole = nil // a file is read whole each time, so its memory can go
	}
	f.view = view
	f.read = version
	return view, nil
}

// fetch tries an IXFR first. Whatever is wrong with that, the whole zone settles it.
func (f *follower) fetch(ctx context.Context, job *Job, version sourceVersion) (*View, error) {
	if f.view == nil || f.view.Whole == nil || !wire.SerialAfter(version.serial, f.read.serial) {
		return job.Split(ctx)
	}
	result, err := job.Source.Since(ctx, f.view.Whole)
	switch {
	case err != nil || result.Zone == f.view.Whole:
		return job.Split(ctx)
	case result.Change == nil || !version.ds.Same(f.read.ds):
		return job.splitZone(result.Zone.Tidied())
	}
	return f.follow(job, result.Change)
}

func (f *follower) follow(job *Job, change *store.Change) (*View, error) {
	if err := job.checkWhole(change.To); err != nil {
		return nil, err
	}
	next, _, err := f.view.Follow(change)
	if err != nil {
		return nil, err
	}
	next.Zone = next.Zone.Tidied()
	return &View{View: next, Whole: change.To.Tidied()}, nil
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
