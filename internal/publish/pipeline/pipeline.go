// Package pipeline turns each version of a source into a signed one, for viewmerge publish and
// viewmerge sign alike. One goroutine for each zone takes what is due (step.go), has the guard
// judge it, signs and verifies it (version.go), gives it to the outlet, and only then shows it.
// Package keeper says which keys it should have, from the evidence that evidence.go gathers.
package pipeline

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/publish/keeper"
	"viewmerge/internal/sys/parallel"
	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/guard"
	"viewmerge/internal/zone/store"
)

// tick is how often the keys and the clock are looked at.
const tick = 500 * time.Millisecond

// Options last as long as a Pipeline.
type Options struct {
	Outlet Outlet
	Events Events
	Log    *slog.Logger // for the source and the keys

	WayThrough string       // what the operator can do about a hold
	Waiver     guard.Waiver // what holds no version
	Scratch    string       // a directory for the file that the veto command reads
	Progress   func(done, total int)

	// IsBatch is for an outlet that writes each version whole. Signatures are then renewed in
	// few versions, and the key directory is only read.
	IsBatch bool
}

// phase is how far a pipeline has come with its latest version.
type phase uint8

const (
	starting   phase = iota // there is none
	keyless                 // it is from an earlier run, and a private key that has signed it is missing
	resuming                // it is from an earlier run, and has yet to be gone through
	following               // the next one costs only what changes
	distrusted              // it has failed its audit, so the next one is signed from nothing
)

// Pipeline signs one zone. Its exported methods are safe for concurrent use, unless they say otherwise.
type Pipeline struct {
	options  Options
	apex     wire.Name
	settings atomic.Pointer[Settings]
	shown    atomic.Pointer[shown]
	report   report
	worker

	// These are only for the worker's goroutine, but for what each says.
	phase    phase
	applied  *Settings
	clock    clock
	notebook notebook
	intake   intake
	parent   parentWatch
	keeper   *keeper.Keeper
	evidence evidence
	engine   engine
	lanes    lanes
	auditor  auditor
}

// worker is a pipeline's goroutine, and those that serve it.
type worker struct {
	wake     chan struct{}
	requests chan func(ctx context.Context, now time.Time)
	ctx      context.Context
	stop     context.CancelFunc
	running  sync.WaitGroup
}

// shown is the version that clients see.
type shown struct {
	edition  *edition.Edition // nil before the first
	outdated chan struct{}    // closed when the next one is there
}

// New makes a pipeline that has no version, and does nothing yet.
func New(settings *Settings, options Options) *Pipeline {
	p := &Pipeline{options: options, apex: settings.Name.Name, applied: settings}
	p.wake = make(chan struct{}, 1)
	p.requests = make(chan func(context.Context, time.Time))
	p.ctx, p.stop = context.WithCancel(context.Background())
	p.report.events = options.Events
	p.intake.wake = p.wake
	p.parent.wake = p.wake
	p.parent.poke = make(chan struct{}, 1)
	p.keeper = keeper.New(&settings.PublishedZone, options.Log)
	p.settings.Store(settings)
	p.shown.Store(&shown{outdated: make(chan struct{})})
	return p
}

// Apex is the zone's name.
func (p *Pipeline) Apex() wire.Name { return p.apex }

// Current returns the latest version, or nil, and a channel that is closed when there is a later one.
func (p *Pipeline) Current() (*edition.Edition, <-chan struct{}) {
	s := p.shown.Load()
	return s.edition, s.outdated
}

func (p *Pipeline) current() *edition.Edition { return p.shown.Load().edition }

// show hands out a new version.
func (p *Pipeline) show(e *edition.Edition) {
	close(p.shown.Swap(&shown{edition: e, outdated: make(chan struct{})}).outdated)
}

// rebase swaps the latest version for an equal one, whose memory is in use anyway.
func (p *Pipeline) rebase(source, secure *store.Zone) {
	old := p.shown.Load()
	same := *old.edition
	same.Source = source
	same.Secure = secure
	if p.intake.isAbridged {
		same.Source = secure
	}
	p.shown.Store(&shown{edition: &same, outdated: old.outdated})
}

// previous is the signed zone that resolvers have seen last, or nil.
func (p *Pipeline) previous() *store.Zone {
	if p.phase == starting {
		return p.engine.adopted
	}
	return p.current().Secure
}

// Start follows the source until Close. first runs on the worker's goroutine before any step, and may be nil.
func (p *Pipeline) Start(first func()) {
	p.intake.follow(p.ctx, &p.running, p.applied, p.options.Log, p.noteSourceProblem)
	p.running.Go(func() { p.parent.watch(p.ctx, p.settings.Load) })
	p.running.Go(func() {
		if first != nil {
			first()
		}
		p.run()
	})
}

func (p *Pipeline) run() {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	started := time.Now()
	for p.ctx.Err() == nil {
		p.step(p.ctx, time.Now(), time.Since(started))
		select {
		case <-p.wake:
		case <-ticker.C:
		case request := <-p.requests:
			request(p.ctx, p.readClock(time.Now(), time.Since(started)))
		case <-p.ctx.Done():
		}
	}
}

// call runs do on the worker's goroutine, between two steps.
func (w *worker) call(ctx context.Context, do func(ctx context.Context, now time.Time)) error {
	done := make(chan struct{})
	request := func(ctx context.Context, now time.Time) {
		defer close(done)
		do(ctx, now)
	}
	select {
	case w.requests <- request:
		<-done
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-w.ctx.Done():
		return errors.New("the process is shutting down")
	}
}

// Configure has the settings take effect with the next version.
func (p *Pipeline) Configure(settings *Settings) {
	p.settings.Store(settings)
	p.intake.configure(settings)
	parallel.Signal(p.parent.poke)
	parallel.Signal(p.wake)
}

// Close ends the work.
func (p *Pipeline) Close() {
	p.stop()
	p.running.Wait()
	p.intake.close()
	p.keeper.Close()
	p.engine.close()
}
