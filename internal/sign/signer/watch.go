package signer

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"viewmerge/internal/sys/textfile"
	"viewmerge/internal/zone/split"
	"viewmerge/internal/zone/store"
)

const (
	// recheckEvery is how often the keys and their timing are read although
	// nothing is known to be due.
	recheckEvery = time.Minute
	// The longest pauses before a source is read again, and before the keys or the output are tried again.
	maxReadPause, maxSignPause = time.Minute, 5 * time.Second
)

// What the log says of each kind of problem.
const (
	sourceProblem  = "cannot follow the source; the last good zone stays signed"
	outputProblem  = "cannot write the output; changes and new signatures are held up"
	keysProblem    = "cannot sign with these keys; changes and new signatures are held up"
	heldProblem    = "refusing the change of keys; signing goes on with the old ones"
	refreshProblem = "cannot refresh signatures"
	execProblem    = "the --exec command failed and will be run again"
)

// Watcher keeps a job's output current.
type Watcher struct {
	Job      *Job
	Interval time.Duration
	Log      *slog.Logger

	source    follower
	pending   *store.Zone // read from the source, but not yet signed
	refusal   error       // why the source's present version is not signed
	view      *store.Zone // the last one that was signed
	due       time.Time
	retry     backoff // after a problem with the keys or the output
	lastStep  time.Time
	keysStamp textfile.Stamp

	lastProblem  map[string]string
	lastWarnings []string
}

// Run watches until ctx ends. Once it has keys no failure stops it, since
// signatures must be refreshed whatever happens to the source.
func (w *Watcher) Run(ctx context.Context) error {
	if pairs, err := w.Job.loadKeys(w.Job.Source.Origin); len(pairs) == 0 {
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
	now = now.Round(0) // signatures go by the wall clock, wherever it jumps
	if now.Before(w.lastStep) {
		w.due = now
		w.retry = backoff{}
		w.source.retry = backoff{}
	}
	w.lastStep = now

	view, readErr := w.source.next(ctx, w.Job, now, w.Interval)
	if view != nil {
		w.pending = view.Zone
		w.warnOf(ctx, view.Report.Warnings())
	}
	if !now.Before(w.retry.until) {
		w.keepSigned(ctx, now)
	}
	w.report(ctx, sourceProblem, cmp.Or(readErr, w.refusal))
	w.report(ctx, execProblem, w.Job.RunExec(ctx))
}

func (w *Watcher) keepSigned(ctx context.Context, now time.Time) {
	var err error
	if w.pending != nil {
		err = w.sign(ctx, w.pending, now)
		// It stays pending only while the keys or the output are at fault.
		if problem := problemOf(err); problem != keysProblem && problem != outputProblem {
			w.pending, w.refusal = nil, err
			err = nil
		}
	}
	if err == nil && w.isDue(now) {
		err = w.refresh(ctx, now)
	}
	for _, problem := range []string{outputProblem, keysProblem, refreshProblem} {
		if problem == problemOf(err) {
			w.report(ctx, problem, err)
		} else {
			w.report(ctx, problem, nil)
		}
	}
	if err == nil {
		w.retry = backoff{}
	} else {
		w.retry.extend(now, w.Interval, maxSignPause)
	}
}

func problemOf(err error) string {
	switch {
	case errors.As(err, new(outputError)):
		return outputProblem
	case errors.As(err, new(keysError)):
		return keysProblem
	}
	return refreshProblem
}

func (w *Watcher) isDue(now time.Time) bool {
	return !now.Before(w.due) || !w.keysStamp.Same(textfile.StampOf(w.Job.KeyDir)) || !w.Job.writtenStamp.Same(textfile.StampOf(w.Job.Out))
}

// refresh signs the last good view again. If the source has been down since the
// start, that view is recovered from the output.
func (w *Watcher) refresh(ctx context.Context, now time.Time) error {
	view := w.view
	if view == nil {
		previous, err := w.Job.readOutput(ctx, w.Job.Source.Origin)
		if previous == nil {
			return err
		}
		recovered, err := split.Split(previous, nil)
		if err != nil {
			return err
		}
		view = recovered.Zone
	}
	return w.sign(ctx, view, now)
}

func (w *Watcher) sign(ctx context.Context, view *store.Zone, now time.Time) error {
	keysStamp := textfile.StampOf(w.Job.KeyDir)
	signed, err := w.Job.Sign(ctx, view, now)
	if err != nil {
		return err
	}
	isNewSource := view != w.view
	w.view = view
	w.keysStamp = keysStamp
	w.due = now.Add(recheckEvery)
	if signed.KeysRefused != nil {
		w.due = now.Add(maxSignPause) // the parent may have the DS by then
	}
	for _, event := range []time.Time{signed.Expires.Add(-w.Job.Refresh), signed.NextKeyEvent} {
		if !event.IsZero() && event.Before(w.due) {
			w.due = event
		}
	}
	w.report(ctx, heldProblem, signed.KeysRefused)
	if signed.Warning != "" && signed.Changed {
		w.Log.WarnContext(ctx, "the keys have changed", "warning", signed.Warning)
	}
	if signed.Changed {
		w.Log.InfoContext(ctx, "signed", "file", w.Job.Out, "serial", signed.Zone.Serial(), "made", signed.Made, "reused", signed.Reused)
	} else if isNewSource {
		w.Log.InfoContext(ctx, "nothing signed has changed", "file", w.Job.Out, "serial", signed.Zone.Serial())
	}
	return nil
}

// warnOf logs the flaws of a source that its last version did not have.
func (w *Watcher) warnOf(ctx context.Context, warnings []string) {
	for _, warning := range warnings {
		if !slices.Contains(w.lastWarnings, warning) {
			w.Log.WarnContext(ctx, "a flaw in the source", "warning", warning)
		}
	}
	w.lastWarnings = warnings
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
