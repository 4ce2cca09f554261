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
	"viewmerge/internal/zone/mirror"
	"viewmerge/internal/zone/store"
)

// copyName stands for a mirror's copy among its back ends. It comes first.
const copyName = "copy"

// mirrorView answers from a copy that follows its primaries, and else from its servers.
type mirrorView struct {
	follower *sharedFollower
	settings mirror.Settings
	pool     *Pool // may be nil
	closing  sync.Once
}

// sharedFollower lives on from one configuration to the next, so that a reload neither
// drops the copy nor forgets what a new version is held against.
type sharedFollower struct {
	*mirror.Follower
	views atomic.Int32
}

func openMirror(spec *backend.Spec) (_ *mirrorView, err error) {
	v := new(mirrorView)
	v.settings, err = mirrorSettings(spec)
	if err != nil {
		return nil, err
	}
	options, err := mirrorOptions(spec)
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
		v.follower = previous.follower
		v.awaitServers()
	} else {
		v.follower = &sharedFollower{Follower: mirror.New(options)}
	}
	v.follower.views.Add(1)
	if !inherits && !spec.Offline {
		v.follower.Configure(v.settings)
	}
	return v, nil
}

// awaitServers keeps a copy that is behind from answering again after a reload, only
// because the new pool does not know its serials yet. It takes no longer than one exchange.
func (v *mirrorView) awaitServers() {
	if v.pool != nil && v.follower.State().MayLag(time.Now()) {
		<-v.Servers().Checked()
	}
}

func (v *mirrorView) serversSerial() (uint32, bool) { return v.Servers().State().BestSerial() }

// Local gives way to the servers only if they have something newer, or after a pause may have. While a version is
// held, that may be just the zone that must not be served.
func (v *mirrorView) Local(now time.Time) *store.Zone {
	state := v.follower.State()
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

func (v *mirrorView) Mirror() *mirror.Follower { return v.follower.Follower }

// OutlivesReload is false, so that keys and certificates are read again.
func (*mirrorView) OutlivesReload() bool { return false }

func (v *mirrorView) Activate() { v.follower.Configure(v.settings) }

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
	state, report := v.follower.State(), v.follower.Report()
	own := Backend{Name: copyName}
	if state.Zone != nil {
		own = describeZone(copyName, state.Zone, state.SignaturesExpire)
	}
	own.Healthy = own.Healthy && state.Usable(time.Now())
	if report.Problem != "" && report.State != mirror.Behind { // that shows as a lag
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
		if v.follower.views.Add(-1) == 0 {
			v.follower.Close()
		}
		if v.pool != nil {
			err = v.pool.Close()
		}
	})
	return err
}
