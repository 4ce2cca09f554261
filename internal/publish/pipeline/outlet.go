package pipeline

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"viewmerge/internal/sign/signer"
	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/guard"
	"viewmerge/internal/zone/split"
	"viewmerge/internal/zone/store"
)

// Outlet is where the versions go: a publisher's archive, or a file.
type Outlet interface {
	// TakesWhole reports whether anything gets the whole form.
	TakesWhole() bool
	// NeedsVersion reports whether a new source makes a version, even if nothing signed changes.
	NeedsVersion(ctx context.Context, source *store.Zone) bool
	// Store makes a version last, together with the notes. With no step, it does not build on the last one.
	Store(ctx context.Context, e *edition.Edition, step *edition.Step, notes json.RawMessage) error
	// SaveNotes replaces those of the latest version.
	SaveNotes(notes json.RawMessage) error
	// Tend does the outlet's own chores after each step. It may return an OvertakenError.
	Tend(ctx context.Context, latest *edition.Edition) error
}

// OvertakenError says that someone else has put a higher serial in the outlet.
type OvertakenError struct{ Serial uint32 }

func (e OvertakenError) Error() string {
	return fmt.Sprintf("another program has written serial %d", e.Serial)
}

// ErrWholeOptIn says why Opt-In has no whole form.
var ErrWholeOptIn = errors.New("the keys are for Opt-In, and stock servers cannot serve a whole Opt-In zone, since they " +
	"do not prove a delegation that the chain skips; use Opt-Out keys, or hand the secure view to proxies")

// ErrKeyless is in the problem of a zone that cannot even go on with its old keys.
var ErrKeyless = errors.New("nothing can be signed")

// Events is told what an operator should hear of. Kinds are those of package status.
// Problem may be called from any goroutine.
type Events interface {
	Signed(*Outcome)
	Flaw(warning string)
	Held(kind string, why error)
	Approved(kind string, despite guard.Objections)
	Released(kind string)
	// Problem gets nil when it is over.
	Problem(kind string, err error)
}

// Outcome is what has come of a proposal that has passed.
type Outcome struct {
	*signer.Signed
	Kind      string
	IsFirst   bool
	Report    split.Report
	Warnings  []string // of the source
	Overruled guard.Objections
	// KeyWarning is about a key that a DS may name, and that no longer signs. It may be empty.
	KeyWarning string
}
