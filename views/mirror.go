package views

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/transport/upstream"
	"viewmerge/internal/views/backend"
	"viewmerge/internal/zone/guard"
	"viewmerge/internal/zone/mirror"
	"viewmerge/internal/zone/source"
	"viewmerge/internal/zone/store"
)

// copyName stands for a mirror's copy among its back ends. It comes first.
const copyName = "copy"

// mirrorView answers from a copy that follows its primaries, and else from its servers.
type mirrorView struct {
	copy     *sharedMirror
	settings source.Settings
	limits   guard.Limits
	pool     *Pool // may be nil
	closing  sync.Once
}

// sharedMirror lives on from one configuration to the next, so that a reload neither
// drops the copy nor forgets what a new version is held against.
type sharedMirror struct {
	*mirror.Mirror
	views atomic.Int32
}

func openMirror(spec *backend.Spec) (_ *mirrorView, err error) {
	v := &mirrorView{limits: spec.Settings.Limits()}
	v.settings, err = mirrorSettings(spec)
	if err != nil {
		return nil, err
	}
	options, err := copyOptions(spec)
	if err != nil {
		return nil, err
	}
	if len(spec.Settings.Servers) > 0 {
		v.pool, err = openPool(spec)
		if err != nil {
			return nil, err
		}
		v.settings.Elsewhere = v.serversSerial
	}
	previous, inherits := spec.Previous.(*mirrorView)
	if inherits {
		v.copy = previous.copy
		v.awaitServers()
	} else {
		v.copy = &sharedMirror{Mirror: mirror.New(options)}
	}
	v.copy.views.Add(1)
	if !inherits && !spec.Offline {
		v.Activate()
	}
	return v, nil
}

// awaitServers keeps a copy that is behind from answering again after a reload, only
// because the new pool does not know its serials yet. It takes no longer than one exchange.
func (v *mirrorView) awaitServers() {
	if v.pool != nil && v.copy.State().MayLag(time.Now()) {
		<-v.Servers().Checked()
	}
}

func (v *mirrorView) serversSerial() (uint32, bool) { return v.Servers().State().BestSerial() }

// Local gives way to the servers only if they have something newer, or after a pause may have. While a version is
// held, that may be just the zone that must not be served.
func (v *mirrorView) Local(now time.Time) *store.Zone {
	state := v.copy.State()
	if !state.Usable(now) {
		return nil
	}
	if v.pool != nil && state.Held == nil && state.MayLag(now) {
		if theirs, up := v.serversSerial(); up && (wire.SerialAfter(theirs, state.Serial) || !v.Servers().Vouches(now)) {
			return nil
		}
	}
	return state.Zone
}

func (v *mirrorView) Servers() *upstream.Pool { return (*upstream.Pool)(v.pool) }

func (v *mirrorView) Mirror() *mirror.Mirror { return v.copy.Mirror }

func (v *mirrorView) Copy() *mirror.Copy { return v.copy.Copy }

// OutlivesReload is false, so that keys and certificates are read again.
func (*mirrorView) OutlivesReload() bool { return false }

func (v *mirrorView) Activate() { v.copy.Configure(v.settings, v.limits) }

// Exchange implements [View].
func (v *mirrorView) Exchange(ctx context.Context, name []byte, qtype uint16, do bool) ([]byte, error) {
	if z := v.Local(time.Now()); z != nil {
		return appendReply(nil, z, name, qtype, do), checkName(name)
	}
	if v.pool != nil {
		return v.pool.Exchange(ctx, name, qtype, do)
	}
	return nil, errors.New("the mirror has no usable copy, and no servers")
}

// Status implements [View].
func (v *mirrorView) Status() []Backend {
	state, report := v.copy.State(), v.copy.Report()
	own := Backend{Name: copyName}
	if state.Zone != nil {
		own = describeZone(copyName, state.Zone, state.SignaturesExpire)
	}
	own.Healthy = own.Healthy && state.Usable(time.Now())
	if report.Problem != "" && report.State != source.Behind { // that shows as a lag
		own.Problem = report.Problem
	}
	if v.pool == nil {
		return []Backend{own}
	}
	return append([]Backend{own}, v.pool.Status()...)
}

// Close implements [View].
func (v *mirrorView) Close() (err error) {
	v.closing.Do(func() {
		if v.copy.views.Add(-1) == 0 {
			v.copy.Close()
		}
		if v.pool != nil {
			err = v.pool.Close()
		}
	})
	return err
}
