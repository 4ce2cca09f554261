// Package keeper has the key directory of one published zone. Without a policy it follows the
// times in the key files. With one, it gives package rollover its files: it stores the state,
// makes and archives keys, and tells the parent.
//
// A step is stored before it is published, and counts as taken only once the zone shows it. So
// the process may die at any moment.
package keeper

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/sign/hsm"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sys/textfile"
)

// fileRetry is for a fault that no stamp shows, such as in a file's mode.
const fileRetry = 5 * time.Second

// Keeper is for one goroutine. Only Report and CheckHSM may be called from others.
type Keeper struct {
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
	stamps    textfile.Stamps
	readAt    time.Time
}

// New reads nothing yet.
func New(zone *config.PublishedZone, log *slog.Logger) *Keeper {
	k := &Keeper{zone: zone, apex: zone.Name.Name, log: log}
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
	k.files = files{}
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
	dir := k.zone.Keys
	stamps := keys.Stamps(dir)
	changed := k.readAt.IsZero() || !stamps.Same(k.stamps)
	if !changed && (k.readError == nil || time.Since(k.readAt) < fileRetry) {
		return false
	}
	pairs, err := keys.Load(dir, k.apex)
	if err == nil && pairs == nil {
		err = fmt.Errorf("zone.keys: %s has no keys for %s; check the path or restore them, or, only if the parent has no DS yet, make them with viewmerge keygen", dir, k.apex)
	}
	keys.Attach(pairs, k.token)
	k.files = files{pairs: pairs, readError: err, stamps: stamps, readAt: time.Now()}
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
