package signfile

import (
	"cmp"
	"errors"
	"log/slog"

	"viewmerge/internal/operate/status"
	"viewmerge/internal/publish/pipeline"
	"viewmerge/internal/zone/guard"
)

// What the log says of each kind of trouble.
const (
	sourceProblem  = "cannot follow the source; the last good zone stays signed"
	outputProblem  = "cannot write the output; changes and new signatures are held up"
	keysProblem    = "cannot sign with these keys; changes and new signatures are held up"
	heldProblem    = "refusing the change of keys; signing goes on with the old ones"
	refreshProblem = "cannot refresh signatures"
)

var (
	holdMessages    = map[string]string{status.HoldSource: sourceProblem, status.HoldKeys: heldProblem, status.HoldSignatures: refreshProblem}
	problemMessages = map[string]string{
		status.ProblemSource: sourceProblem, status.ProblemKeys: heldProblem, status.ProblemSigning: refreshProblem, status.ProblemStorage: outputProblem,
	}
)

// watchLog is the pipeline's Events under --watch.
type watchLog struct {
	*slog.Logger
	out string
}

// GuardWarnings words what a version has overruled, or done to the chain of trust.
func GuardWarnings(o *pipeline.Outcome) (warnings []string) {
	if o.Overruled != nil {
		warnings = append(warnings, "forced: "+o.Overruled.Problems())
	}
	if o.Overruled.AreOfData() {
		warnings = append(warnings, guard.ProxiesMayHold)
	}
	if o.KeyWarning != "" && !o.Overruled.Has(guard.Parent) {
		warnings = append(warnings, o.KeyWarning)
	}
	return warnings
}

func (l *watchLog) Signed(o *pipeline.Outcome) {
	message := "the source has passed in spite of the guard"
	if o.Kind == status.HoldKeys {
		message = "the keys have changed"
	}
	for _, warning := range GuardWarnings(o) {
		l.Warn(message, "warning", warning)
	}
	if o.Changed {
		l.Info("signed", "file", l.out, "serial", o.Zone.Serial(), "made", o.Made, "reused", o.Reused)
	} else if o.Kind == status.HoldSource {
		l.Info("nothing signed has changed", "file", l.out, "serial", o.Zone.Serial())
	}
}

func (l *watchLog) Flaw(warning string) { l.Warn("a flaw in the source", "warning", warning) }

func (l *watchLog) Held(kind string, why error) { l.Error(holdMessages[kind], "error", why) }

// Approved leaves it to Signed to say what was overruled.
func (*watchLog) Approved(string, guard.Objections) {}

func (l *watchLog) Released(kind string) { l.Info("the hold is over", "changes", kind) }

func (l *watchLog) Problem(kind string, err error) {
	switch {
	case err == nil:
	case errors.Is(err, pipeline.ErrKeyless):
		l.Error(keysProblem, "error", err)
	default:
		l.Error(cmp.Or(problemMessages[kind], "there is a problem"), "error", err)
	}
}

// silence is the Events of a single run, which returns all that there is to say.
type silence struct{}

func (silence) Signed(*pipeline.Outcome)          {}
func (silence) Flaw(string)                       {}
func (silence) Held(string, error)                {}
func (silence) Approved(string, guard.Objections) {}
func (silence) Released(string)                   {}
func (silence) Problem(string, error)             {}
