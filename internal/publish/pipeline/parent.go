package pipeline

import (
	"context"
	"reflect"
	"slices"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/sys/parallel"
	"viewmerge/internal/transport/parent"
)

// parentView is what the parent's servers have said.
type parentView struct {
	answers []parent.Answer
	asked   time.Time
}

// parentWatch asks for the DS on a goroutine of its own, so that no change of the source waits for the parent's servers.
type parentWatch struct {
	wake   chan<- struct{}
	poke   chan struct{}
	newest atomic.Pointer[parentView]

	parentView             // for the present step
	confirmAfter time.Time // zero unless a change of keys waits for new answers
}

func (w *parentWatch) watch(ctx context.Context, settings func() *Settings) {
	for ctx.Err() == nil {
		present := settings()
		w.ask(ctx, present)
		select {
		case <-time.After(present.ParentCheckInterval.Duration):
		case <-w.poke:
		case <-ctx.Done():
		}
	}
}

func (w *parentWatch) ask(ctx context.Context, settings *Settings) {
	asked := time.Now()
	w.offer(parentView{parent.Ask(ctx, config.AddrPorts(settings.ParentServers), settings.Name.Name), asked})
}

func (w *parentWatch) offer(view parentView) {
	w.newest.Store(&view)
	parallel.Signal(w.wake)
}

// confirm has the servers asked once more, since a DS may have come since their last
// answers. It reports whether the new ones are there.
func (w *parentWatch) confirm() bool {
	switch {
	case len(w.answers) == 0:
		return true
	case w.confirmAfter.IsZero():
		w.confirmAfter = time.Now()
		parallel.Signal(w.poke)
		return false
	}
	return !w.asked.Before(w.confirmAfter)
}

// hasAnswers reports whether the configured servers have been asked.
func (w *parentWatch) hasAnswers(settings *Settings) bool {
	return slices.EqualFunc(w.answers, settings.ParentServers, func(a parent.Answer, server config.Address) bool { return a.Server == server.AddrPort })
}

// noteParent remembers each DS RRset across restarts, since it may be gone by the next start.
func (p *Pipeline) noteParent(now time.Time) {
	if newest := p.parent.newest.Load(); newest != nil {
		p.parent.parentView = *newest
	}
	if !p.parent.hasAnswers(p.applied) {
		return
	}
	ring := p.engine.ring
	state, err := parent.State(p.parent.answers, func(ds []wire.Record) bool { return ring == nil || ring.Anchorable().Anchored(ds) != nil })
	p.report.noteDS(state)
	p.report.setProblem(status.ProblemParent, err)

	next := p.notebook.Cached.Seeing(p.parent.answers, now)
	if len(next.DS) > 0 && !reflect.DeepEqual(next.DS, p.notebook.Cached.DS) {
		p.notebook.isUnsaved = true
		p.lanes.retryNow()
	}
	p.notebook.Cached = next
}
