// Package pipeline turns each version of a source into a published one. One goroutine for
// each zone takes what is due (step.go), signs and verifies it (version.go), has the gate
// judge it (gate.go, keygate.go), stores it, and only then shows it. Package keeper says which
// keys it should have, from the evidence that evidence.go gathers.
package pipeline

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/tsig"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/publish/archive"
	"viewmerge/internal/publish/keeper"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/sys/parallel"
	"viewmerge/internal/sys/steady"
	"viewmerge/internal/sys/textfile"
	"viewmerge/internal/zone/audit"
	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/mirror"
	"viewmerge/internal/zone/split"
	"viewmerge/internal/zone/store"
)

// tick is how often the keys and the clock are looked at.
const tick = 500 * time.Millisecond

// Options last as long as a Zone.
type Options struct {
	Archive *archive.Zone
	Scratch string // a directory for the file that the veto command reads
	Log     *slog.Logger
}

// Zone publishes one zone. Its exported methods are safe for concurrent use.
type Zone struct {
	Options
	apex     wire.Name
	settings atomic.Pointer[Settings]
	shown    atomic.Pointer[shown]
	follower atomic.Pointer[mirror.Follower] // nil for a file, and before Start
	keeper   *keeper.Keeper
	hsmWorks atomic.Bool // it has passed a check since the last step
	board    board
	inbox    inbox

	wake      chan struct{}
	askParent chan struct{}
	requests  chan func(ctx context.Context, now time.Time)
	ctx       context.Context
	stop      context.CancelFunc
	running   sync.WaitGroup

	// These are only for the zone's own goroutine.
	applied      *Settings
	clock        steady.Clock
	time         steady.Reading
	uptime       time.Duration // at that reading
	notes        notes
	unsavedNotes bool
	notesSaved   time.Duration // the uptime then
	takeover
	rolling
	holds map[string]*hold // by kind
	seen  map[string]*hold // as the operator was last shown them
	rests map[string]rest

	latest *store.Zone // the source's last version; nil before the first
	trail  store.Trail // from the published source to latest

	parent       parentView
	confirmAfter time.Time // zero unless a change of keys waits for new answers

	// What it takes to change the published version. They are nil after a restart, until it has been gone through once.
	view   *split.View
	signed *signer.Signed
	ring   *signer.Keyring

	gate       audit.Gate
	distrusted bool // the published version has failed its audit
	auditing   auditing
	folders    struct{ view, secure store.Folder }
}

// shown is the version that clients see.
type shown struct {
	edition  *edition.Edition // nil before the first
	outdated chan struct{}    // closed when the next one is there
}

// New makes a zone that has no version, and does nothing yet.
func New(settings *Settings, options Options) *Zone {
	z := &Zone{
		Options: options, apex: settings.Name.Name,
		wake: make(chan struct{}, 1), askParent: make(chan struct{}, 1), requests: make(chan func(context.Context, time.Time)),
		holds: map[string]*hold{}, seen: map[string]*hold{}, rests: map[string]rest{},
	}
	z.ctx, z.stop = context.WithCancel(context.Background())
	z.keeper = keeper.New(&settings.PublishedZone, options.Log)
	z.board.log = options.Log
	z.board.ds = status.DSUnwatched
	z.settings.Store(settings)
	z.shown.Store(&shown{outdated: make(chan struct{})})
	return z
}

// Apex is the zone's name.
func (z *Zone) Apex() wire.Name { return z.apex }

// Current returns the published version, or nil, and a channel that is closed when there is a later one.
func (z *Zone) Current() (*edition.Edition, <-chan struct{}) {
	s := z.shown.Load()
	return s.edition, s.outdated
}

func (z *Zone) current() *edition.Edition { return z.shown.Load().edition }

// show hands out a new version.
func (z *Zone) show(e *edition.Edition) {
	close(z.shown.Swap(&shown{edition: e, outdated: make(chan struct{})}).outdated)
}

// rebase swaps the published version for an equal one, whose memory is in use anyway.
func (z *Zone) rebase(source, secure *store.Zone) {
	old := z.shown.Load()
	same := *old.edition
	same.Source = source
	same.Secure = secure
	z.shown.Store(&shown{edition: &same, outdated: old.outdated})
}

// Secondaries is what a zone learns of its targets of NOTIFY.
type Secondaries struct {
	// Highest asks them all for their serial. It returns nil if none has the zone.
	Highest func(context.Context) *uint32
	// Serial gives what one has last said, if it has answered.
	Serial func(netip.AddrPort) (serial uint32, answered bool)
}

// Start begins to follow the source, after Open.
func (z *Zone) Start(secondaries Secondaries) error {
	z.serialOf = secondaries.Serial
	settings := z.settings.Load()
	for form, path := range settings.files() {
		release, err := textfile.Lock(path)
		if err != nil {
			return fmt.Errorf("zone.files: %w", err)
		}
		z.running.Go(func() {
			defer release()
			z.keepFile(form, path)
		})
	}
	z.startSource(settings)
	z.running.Go(z.watchParent)
	if settings.HSM.IsSet() {
		z.running.Go(z.watchHSM)
	}
	z.running.Go(func() {
		z.passSecondaries(secondaries.Highest)
		z.run()
	})
	return nil
}

func (z *Zone) run() {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	started := time.Now()
	for z.ctx.Err() == nil {
		z.step(z.ctx, time.Now(), time.Since(started))
		select {
		case <-z.wake:
		case <-ticker.C:
		case request := <-z.requests:
			request(z.ctx, z.readClock(time.Now(), time.Since(started)))
		case <-z.ctx.Done():
		}
	}
}

// Configure has the settings take effect with the next version.
func (z *Zone) Configure(settings *Settings) {
	z.settings.Store(settings)
	if follower := z.follower.Load(); follower != nil {
		follower.Configure(settings.mirrorSettings())
	}
	parallel.Signal(z.askParent)
	parallel.Signal(z.wake)
}

// Notify is for a NOTIFY. It reports whether the client is one of the source's primaries, and with which key if any.
func (z *Zone) Notify(from netip.Addr) (key *tsig.Key, isPrimary bool) {
	if follower := z.follower.Load(); follower != nil {
		return follower.Notify(from)
	}
	return nil, false
}

// Close ends the work.
func (z *Zone) Close() {
	z.stop()
	z.running.Wait()
	if follower := z.follower.Load(); follower != nil {
		follower.Close()
	}
	z.keeper.Close()
	z.folders.view.Close()
	z.folders.secure.Close()
	z.Archive.Close()
}
