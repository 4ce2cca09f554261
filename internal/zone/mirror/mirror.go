// Package mirror keeps a copy of a zone up to date by zone transfer, as a secondary
// server does, and lets no version through that looks wrong.
//
// One goroutine for each primary asks for its serial (check.go). Another transfers
// what is new (follow.go), has the gate judge it, writes it down and serves it.
package mirror

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/parallel"
	"viewmerge/internal/zone/journal"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/transfer"
)

const (
	// maxLag is how long a copy may be out of date before it counts as behind.
	maxLag = 3 * time.Second
	// minExpire keeps a tiny EXPIRE from ending a copy between two checks.
	minExpire = 3 * time.Second
)

// errHeldEarlier keeps the copy answering after a restart, until the primaries' version has been judged again.
var errHeldEarlier = errors.New("a newer version was held before the restart, and none has passed since")

// Options last as long as a Follower.
type Options struct {
	Apex     wire.Name
	Secure   bool   // each version must pass as a secure view
	File     string // where the copy is kept across restarts; optional
	ReadOnly bool   // the file belongs to another process
	Log      *slog.Logger

	// These are for a caller that keeps the copy by itself, and has no File.
	Start journal.Copy
	// Observe gets each version that is served from then on, with the change that has led
	// to it if that is known. It must not wait.
	Observe func(*store.Zone, *store.Change)
}

// Settings can change while a Follower runs.
type Settings struct {
	Primaries []Primary
	MaxLoss   int // the percentage of delegations that may go at once
	// Elsewhere gives the zone's newest serial on servers that are not primaries. It is optional.
	Elsewhere func() (serial uint32, known bool)
}

// Primary is a server to follow.
type Primary struct {
	Address netip.AddrPort
	Client  *transfer.Client
}

// State is the copy that is served. It is immutable.
type State struct {
	Zone   *store.Zone // nil if there is none
	Serial uint32
	Held   error // why a later version is not served

	Confirmed        time.Time // when a primary last had this version
	Current          time.Time // when, besides, no newer one was known of
	Expires          time.Time // by the SOA's EXPIRE
	SignaturesExpire time.Time // the first of them; zero in a legacy view
}

// Usable reports whether the copy may answer.
func (s *State) Usable(now time.Time) bool { return s.Zone != nil && now.Before(s.Expires) }

// MayLag reports whether the copy has not been known to be current for a few seconds.
func (s *State) MayLag(now time.Time) bool { return now.Sub(s.Current) > maxLag }

// Follower follows one zone. It is safe for concurrent use.
type Follower struct {
	options Options
	state   atomic.Pointer[State] // only stored under mu
	journal *journal.Writer       // may be nil
	started time.Time
	wake    chan struct{}
	settled chan struct{}
	settle  func()
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup

	mu        sync.Mutex
	settings  Settings
	primaries primaries
	sources   []string    // the primaries that the copy comes from
	latest    *store.Zone // the gate's
	backSince time.Time   // when the primaries went back; zero if they have not
	history   history

	// These are only for the goroutine that follows.
	gate       gate
	folder     store.Folder
	receivedAt time.Time // when the transfer of the gate's latest version began
	expired    bool      // as it was last logged
}

// New loads the stored copy, if there is one. It sends nothing before Configure.
func New(options Options) *Follower {
	f := &Follower{options: options, started: time.Now(), wake: make(chan struct{}, 1), settled: make(chan struct{})}
	f.gate.secure = options.Secure
	f.settle = sync.OnceFunc(func() { close(f.settled) })
	f.ctx, f.stop = context.WithCancel(context.Background())
	f.state.Store(new(State))
	if stored := f.load(); stored.Zone != nil {
		f.restore(stored)
	}
	f.running.Go(f.follow)
	return f
}

func (f *Follower) load() (stored journal.Copy) {
	o := &f.options
	if o.File == "" {
		stored = o.Start
		o.Start = journal.Copy{} // so that its memory can go
		return stored
	}
	if !o.ReadOnly {
		f.journal, stored = journal.Open(o.File, o.Apex, o.Log)
		return stored
	}
	stored, err := journal.Read(f.ctx, o.File, o.Apex)
	if !errors.Is(err, fs.ErrNotExist) {
		f.history.unreadable = err
	}
	return stored
}

func (f *Follower) restore(stored journal.Copy) {
	f.sources = stored.Primaries
	f.latest = stored.Zone
	f.receivedAt = stored.Confirmed
	f.gate.takeWhole(stored.Zone)
	if f.gate.fault == nil {
		f.serve(true)
	}
	if stored.Held {
		f.hold(errHeldEarlier)
	}
	f.options.Log.Info("loaded the stored copy", "serial", stored.Zone.Serial(), "age", time.Since(stored.Confirmed).Round(time.Second))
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
		if i := slices.IndexFunc(old, func(p *primary) bool { return p.Address == wanted.Address }); i >= 0 {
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
	// Servers that share no address with the copy's sources may number their versions otherwise.
	related := f.primaries.some(func(p *primary) bool { return slices.Contains(f.sources, p.Address.String()) })
	for _, p := range f.primaries {
		p.diverged = p.diverged || f.latest != nil && !related
	}
	parallel.Signal(f.wake)
}

// State returns the copy that is served. It takes no lock.
func (f *Follower) State() *State { return f.state.Load() }

// Latest returns the version that was last received, even if it is held, or nil.
func (f *Follower) Latest() *store.Zone {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.latest
}

// Settled is closed once the first attempt to catch up is over, however it went.
func (f *Follower) Settled() <-chan struct{} { return f.settled }

// Close ends the work. The copy goes on answering from memory.
func (f *Follower) Close() {
	f.stop()
	f.running.Wait()
	f.folder.Close()
	f.settle()
	if f.journal != nil {
		f.journal.Close()
	}
}
