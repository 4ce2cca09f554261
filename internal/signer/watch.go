package signer

import (
	"context"
	"log/slog"
	"os"
	"time"

	"viewmerge/internal/split"
	"viewmerge/internal/textfile"
	"viewmerge/internal/zone"
	"viewmerge/internal/zonefile"
)

// recheckEvery is how often the keys and their timing are read although
// nothing is known to be due.
const recheckEvery = time.Minute

// Watcher keeps a job's output current.
type Watcher struct {
	Job      *Job
	Interval time.Duration
	Log      *slog.Logger
	Notify   func(context.Context) error // after each new output; retried until it succeeds

	view        *zone.Zone // the last one that was signed
	version     sourceVersion
	failed      sourceVersion // the last one that could not be signed
	failure     error
	retryAt     time.Time
	pause       time.Duration
	due         time.Time
	keysStamp   textfile.Stamp
	mustNotify  bool
	lastProblem map[string]string
}

// sourceVersion changes whenever the source may have.
type sourceVersion struct {
	serial   uint32
	file, ds textfile.Stamp
}

func (v sourceVersion) same(other sourceVersion) bool {
	return v.serial == other.serial && v.file.Same(other.file) && v.ds.Same(other.ds)
}

// Run watches until ctx ends. Once it has keys no failure stops it, since
// signatures must be refreshed whatever happens to the source.
func (w *Watcher) Run(ctx context.Context) error {
	if _, err := w.Job.loadKeys(w.Job.Source.Origin); err != nil {
		return err
	}
	ticker := time.NewTicker(w.Interval)
	defer ticker.Stop()
	for {
		w.Step(ctx, time.Now())
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
	}
}

// Step does whatever is due at now.
func (w *Watcher) Step(ctx context.Context, now time.Time) {
	w.report(ctx, "cannot follow the source; the last good zone stays signed", w.followSource(ctx, now))
	if !now.Before(w.due) || !w.keysStamp.Same(textfile.StampOf(w.Job.KeyDir)) || !w.Job.writtenStamp.Same(textfile.StampOf(w.Job.Out)) {
		w.report(ctx, "cannot refresh signatures", w.refresh(ctx, now))
	}
	if w.mustNotify && w.Notify != nil {
		err := w.Notify(ctx)
		w.mustNotify = err != nil
		w.report(ctx, "the --exec command failed and will be run again", err)
	}
}

func (w *Watcher) currentVersion(ctx context.Context) (version sourceVersion, err error) {
	version.ds = textfile.StampOf(w.Job.DSFile)
	if w.Job.Source.IsTransfer() {
		version.serial, err = w.Job.Source.Serial(ctx)
	} else {
		version.file = textfile.StampOf(w.Job.Source.Location)
	}
	return version, err
}

func (w *Watcher) followSource(ctx context.Context, now time.Time) error {
	version, err := w.currentVersion(ctx)
	if err != nil || w.view != nil && version.same(w.version) {
		return err
	}
	// Reading a large zone at every step would load the server that is already in trouble.
	if w.failure == nil || !version.same(w.failed) {
		w.pause = 0
	} else if now.Before(w.retryAt) {
		return w.failure
	}
	w.pause = min(max(2*w.pause, w.Interval), recheckEvery)
	w.failure, w.failed, w.retryAt = w.signSource(ctx, version, now), version, now.Add(w.pause)
	return w.failure
}

func (w *Watcher) signSource(ctx context.Context, version sourceVersion, now time.Time) error {
	view, err := w.Job.Split(ctx)
	if err != nil {
		return err
	}
	if !w.Job.Source.IsTransfer() && !version.file.Same(textfile.StampOf(w.Job.Source.Location)) {
		return nil // still being written; the next step reads it whole
	}
	if err := w.sign(ctx, view.Zone, now); err != nil {
		return err
	}
	w.version = version
	return nil
}

// refresh signs the last good view again. If the source has been down since the
// start, that view is recovered from the output.
func (w *Watcher) refresh(ctx context.Context, now time.Time) error {
	view := w.view
	if view == nil {
		if _, err := os.Stat(w.Job.Out); err != nil {
			return nil //nolint:nilerr // nothing has been signed yet
		}
		previous, err := zonefile.Source{Location: w.Job.Out, Origin: w.Job.Source.Origin}.Load(ctx)
		if err != nil {
			return err
		}
		if view, _, err = split.Split(previous, nil); err != nil {
			return err
		}
		w.version = sourceVersion{file: textfile.StampOf(w.Job.Out)} // no source has this version
	}
	return w.sign(ctx, view, now)
}

func (w *Watcher) sign(ctx context.Context, view *zone.Zone, now time.Time) error {
	keysStamp := textfile.StampOf(w.Job.KeyDir)
	signed, err := w.Job.Sign(ctx, view, now)
	if err != nil {
		return err
	}
	isNewSource := view != w.view
	w.view, w.keysStamp, w.due = view, keysStamp, now.Add(recheckEvery)
	for _, event := range []time.Time{signed.Expires.Add(-w.Job.Refresh), signed.NextKeyEvent} {
		if !event.IsZero() && event.Before(w.due) {
			w.due = event
		}
	}
	if signed.NewEntryKey {
		w.Log.WarnContext(ctx, NewEntryKeyWarning)
	}
	soa := signed.Zone.SOA()
	if signed.Changed {
		w.mustNotify = true
		w.Log.InfoContext(ctx, "signed", "file", w.Job.Out, "serial", soa.Serial(), "made", signed.Made, "reused", signed.Reused)
	} else if isNewSource {
		w.Log.InfoContext(ctx, "nothing signed has changed", "file", w.Job.Out, "serial", soa.Serial())
	}
	return nil
}

// report logs a problem once, not at every step.
func (w *Watcher) report(ctx context.Context, message string, err error) {
	if w.lastProblem == nil {
		w.lastProblem = map[string]string{}
	}
	if err == nil || ctx.Err() != nil {
		delete(w.lastProblem, message)
	} else if w.lastProblem[message] != err.Error() {
		w.lastProblem[message] = err.Error()
		w.Log.ErrorContext(ctx, message, "error", err)
	}
}
