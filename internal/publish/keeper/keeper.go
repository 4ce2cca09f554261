// Package keeper has the key directory of one published zone. Without a policy it follows the
// times in the key files. With one, it gives package rollover its files: it stores the state,
// makes and archives keys, and tells the parent.
//
// A step is stored before it is published, and counts as taken only once the zone shows it. So
// the process may die at any moment.
package keeper

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/sign/hsm"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sys/watch"
)

// Keeper is for one goroutine. Only Report and CheckHSM may be called from others.
type Keeper struct {
	// HasSigned says that resolvers have seen a version, so that new keys are no remedy for missing ones.
	HasSigned bool

	zone *config.PublishedZone
	apex wire.Name
	log  *slog.Logger

	token      *hsm.Token // nil without an HSM
	tokenError error

	files
	stored
	offline
	telling
	anchored   string        // the records that the anchor file was last given
	beginError error         // why a rollover that is due has not begun
	beginPause time.Duration // until the next try
	now        time.Time

	shown   atomic.Pointer[snapshot]
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
}

// files is the directory as it was last read.
type files struct {
	pairs     []*keys.Pair
	readError error
	watched   watch.Files
}

func noFiles() files { return files{watched: watch.Files{Eager: true}} }

// New reads nothing yet.
func New(zone *config.PublishedZone, log *slog.Logger) *Keeper {
	k := &Keeper{zone: zone, apex: zone.Name.Name, log: log, files: noFiles()}
	k.ctx, k.stop = context.WithCancel(context.Background())
	if h := &zone.HSM; h.IsSet() {
		var pinPath string
		pinPath, k.tokenError = h.PINPath()
		k.token = hsm.New(hsm.Settings{Module: h.Module, Token: h.Token, PINFile: pinPath, Sessions: h.Sessions})
	}
	k.show()
	return k
}

// Configure takes a zone whose HSM is the same.
func (k *Keeper) Configure(zone *config.PublishedZone) {
	if zone.Keys != k.zone.Keys {
		k.stored = stored{}
		k.offline = offline{}
	}
	k.zone = zone
	k.files = noFiles()
	k.anchored = ""
	k.beginPause = 0
	k.tellPause = 0
}

// Close stores how far the waits have come.
func (k *Keeper) Close() {
	k.stop()
	k.running.Wait()
	if k.state != nil {
		_ = k.save(k.state) // to lose that only lengthens them
	}
	if k.token != nil {
		k.token.Close()
	}
}

// ReadFiles reports whether one has changed.
func (k *Keeper) ReadFiles() bool {
	if !k.watched.IsDue(time.Now()) {
		return false
	}
	changed := k.readError == nil || k.watched.HasChanged()
	k.readError = k.watched.Read(time.Now(), func(reading *watch.Reading) (err error) {
		dir := k.zone.Keys
		reading.NoteAll(dir, keys.Extensions...)
		k.pairs, err = keys.Load(dir, k.apex)
		if err == nil && k.pairs == nil {
			err = keys.NoneError(dir, k.apex, k.HasSigned)
		}
		return err
	})
	keys.Attach(k.pairs, k.token)
	return changed
}

// Prepare reads the files, so that a report has them before the first step. It says why there is no key at all.
func (k *Keeper) Prepare(now time.Time) error {
	k.now = now
	k.ReadFiles()
	first := k.snapshot()
	if k.zone.Policy.IsSet {
		first.state, _ = readState(k.zone.Keys, k.apex) // the first step reports a fault
	}
	k.shown.Store(first)
	if len(k.pairs) == 0 {
		return k.readError
	}
	return nil
}

// Workers is how many signatures are worth making at once, if that is not one for each core.
func (k *Keeper) Workers() int {
	if k.token == nil {
		return 0
	}
	return k.token.Sessions()
}

// CheckHSM has each key that signs from the HSM make a signature.
func (k *Keeper) CheckHSM() error {
	if k.tokenError != nil {
		return k.tokenError
	}
	s := k.shown.Load()
	for _, pair := range s.pairs {
		if pair.HSMID != nil && s.isSigning(pair) {
			if err := pair.Prove(); err != nil {
				return err
			}
		}
	}
	return k.token.Connect()
}
