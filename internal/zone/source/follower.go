package source

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"viewmerge/internal/sys/parallel"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/transfer"
)

// Options last as long as a Follower.
type Options struct {
	Log      *slog.Logger
	Interval time.Duration // between two checks of a primary; 0 for a second
	Receiver Receiver

	// Start is the version to go on from, if it has a Zone, and History is where that is from.
	Start   State
	History *History
}

// Settings can change while a Follower runs.
type Settings struct {
	Primaries []Primary
	// Elsewhere gives the zone's newest serial on servers that are not primaries. It is optional.
	Elsewhere func() (serial uint32, known bool)
}

// Primary is a server to follow.
type Primary struct {
	Name     string     // its address and port, or a URL
	Notifier netip.Addr // from which its NOTIFY comes; optional
	Client   *transfer.Client
}

// Follower keeps up with a zone by transfer, as a secondary server does. It is safe for concurrent use.
//
// One goroutine for each primary asks for its serial (check.go). Another transfers what is new (follow.go).
type Follower struct {
	log      *slog.Logger
	interval time.Duration
	receiver Receiver
	started  time.Time
	wake     chan struct{}
	settled  chan struct{}
	settle   func()
	ctx      context.Context
	stop     context.CancelFunc
	running  sync.WaitGroup

	mu        sync.Mutex
	settings  Settings
	primaries primaries
	state     State    // of the latest version
	history   *History // of the same; never nil
	loyalty   loyalty
	backSince time.Time // when the primaries went back; zero if they have not
	transfers transfers

	// These are only for the goroutine that follows.
	folder  store.Folder
	expired bool // as it was last logged
}

// NewFollower sends nothing before Configure.
func NewFollower(options Options) *Follower {
	f := &Follower{
		log: options.Log, interval: cmp.Or(options.Interval, checkEvery), receiver: options.Receiver.withDefaults(),
		state: options.Start, history: cmp.Or(options.History, new(History)),
		started: time.Now(), wake: make(chan struct{}, 1), settled: make(chan struct{}),
	}
	f.settle = sync.OnceFunc(func() { close(f.settled) })
	f.ctx, f.stop = context.WithCancel(context.Background())
	f.running.Go(f.follow)
	return f
}

// Configure starts to follow these primaries, and keeps what is known of those that stay.
func (f *Follower) Configure(settings Settings) {
	f.mu.Lock()
	defer f.mu.Unlock()
	old := f.primaries
	f.settings = settings
	f.primaries = nil
	for _, wanted := range settings.Primaries {
		var p *primary
		if i := slices.IndexFunc(old, func(p *primary) bool { return p.Name == wanted.Name }); i >= 0 {
			p = old[i]
			old = slices.Delete(old, i, i+1)
		} else {
			p = f.startChecking()
		}
		p.Primary = wanted
		p.forgive() // the reload may have mended it
		f.primaries = append(f.primaries, p)
	}
	for _, removed := range old {
		removed.stop()
	}
	parallel.Signal(f.wake)
}

// State is that of the version that was last received.
func (f *Follower) State() State {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.state
}

// setState is called under f.mu.
func (f *Follower) setState(next State) {
	f.state = next
	f.receiver.Confirm(next)
}

// own is the primary that the latest version is from, or nil.
func (f *Follower) own() *primary {
	if i := slices.IndexFunc(f.primaries, func(p *primary) bool { return p.Name == f.history.primary }); i >= 0 {
		return f.primaries[i]
	}
	return nil
}

// sharesHistory reports whether p's serials mean what those of the latest version do. For a signed
// zone, its differences will show.
func (f *Follower) sharesHistory(p *primary) bool {
	own := f.own()
	if own == nil || f.history.Primary() == "" || p.isDoubted {
		return false
	}
	return p == own || f.state.Zone.IsSigned()
}

// Settled is closed once the first attempt to catch up is over, however it went.
func (f *Follower) Settled() <-chan struct{} { return f.settled }

// Close ends the work.
func (f *Follower) Close() {
	f.stop()
	f.running.Wait()
	f.folder.Close()
	f.settle()
}
