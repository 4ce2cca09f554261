package mirror

import (
	"log/slog"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/guard"
	"viewmerge/internal/zone/source"
)

// Options describe a copy.
type Options struct {
	Apex     wire.Name
	Secure   bool         // each version must pass as a secure view
	Limits   guard.Limits // until others are given
	Stored   string       // the file that keeps it across restarts; optional
	ReadOnly bool         // that file belongs to another process
	Log      *slog.Logger

	Predecessor *guard.Summary // from Baseline; optional
}

// Mirror is a copy that follows primaries.
type Mirror struct {
	*Copy
	Follower *source.Follower
}

// New loads the stored copy, if there is one. It sends nothing before Configure.
func New(options *Options) *Mirror {
	c := newCopy(options, false)
	following := source.Options{Log: options.Log, Start: c.State().State, Receiver: source.Receiver{Take: c.take, Confirm: c.confirm, Tend: c.tend}}
	if c.served != nil {
		following.History = c.served.History
	}
	return &Mirror{Copy: c, Follower: source.NewFollower(following)}
}

// Configure keeps the copy, and what is held.
func (m *Mirror) Configure(settings source.Settings, limits guard.Limits) {
	m.limits.Store(&limits)
	m.Follower.Configure(settings)
}

// Report describes the copy as it is now.
func (m *Mirror) Report() source.Report {
	state := m.State()
	r := m.Follower.Report(&state.State, state.Held)
	if err := m.disk.problem(); err != nil {
		r.StorageProblem = err.Error()
	}
	return r
}

// Close ends the work. The copy goes on answering from memory.
func (m *Mirror) Close() {
	m.Follower.Close()
	m.close()
}
