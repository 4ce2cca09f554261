package proxy

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"viewmerge/internal/dns/address"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/operate/counters"
	"viewmerge/internal/serve/cache"
	"viewmerge/internal/serve/ratelimit"
	"viewmerge/internal/serve/rollout"
	"viewmerge/internal/serve/route"
	"viewmerge/internal/transport/listen"
	"viewmerge/internal/views/backend"
	"viewmerge/merge"
)

// settings is all that a reload replaces. It is built on the side, and never
// changed once workers can see it.
type settings struct {
	*config.Config
	table       *route.Table
	zones       []*servedZone // as table.Zones
	cache       *cache.Cache
	limiter     *ratelimit.Limiter
	secrets     cookieSecrets
	ownSecret   cookieSecrets // for when none is configured
	certificate *certificate

	hasLocalViews bool // files or mirrors
}

type servedZone struct {
	*route.Zone
	counts  *counters.Zone
	monitor *rollout.Monitor // nil for the forwarding zone
	waiting []viewLoad       // by worker
}

// viewLoad counts a worker's queries that wait for each view.
type viewLoad struct {
	queries [2]int
	_       [48]byte // a cache line for each worker
}

var errStopped = errors.New("the server is shutting down")

// Reload reads the configuration file and every file view again. On any error
// the old configuration stays. A version that the guard holds is no error, and stays held.
// No listener is closed and no query is lost.
func (s *Server) Reload() error {
	s.lifecycle.Lock()
	defer s.lifecycle.Unlock()
	err := s.reload()
	if err != nil {
		s.log.Error("reload failed; the old configuration stays", "error", err)
	} else {
		s.log.Info("reloaded")
	}
	s.reloads.Store(s.reloads.Load().After(err))
	return err
}

// CheckReload reads the configuration file, and reports why this server would
// refuse to change to it. It applies no setting, and leaves zone files to [Check].
// For a change of mode it may ask the parent's servers.
func (s *Server) CheckReload() error {
	_, err := s.successor(s.settings.Load())
	return err
}

// successor reads the configuration file, and refuses what cannot follow old.
func (s *Server) successor(old *settings) (*config.Config, error) {
	if s.draining.Load() {
		return nil, errStopped
	}
	c, err := config.Load(old.Path)
	if err != nil {
		return nil, err
	}
	if err := old.CheckReload(c); err != nil {
		return nil, err
	}
	if old.certificate != nil && c.TLS.Certificate == "" && s.front.ServesTLS() {
		return nil, fmt.Errorf("%s: tls.certificate: a TLS socket is open and needs it; put it back, or restart", c.Path)
	}
	for i := range c.Zones {
		if twin := old.twin(&route.Zone{Apex: c.Zones[i].Name.Name}); twin != nil {
			if err := twin.monitor.GuardReload(context.Background(), &c.Zones[i]); err != nil {
				return nil, fmt.Errorf("%s: zone %s: %w", c.Path, twin.Label(), err)
			}
		}
	}
	return c, nil
}

func (s *Server) reload() error {
	old := s.settings.Load()
	c, err := s.successor(old)
	if err != nil {
		return err
	}
	next, err := s.prepare(c, old)
	if err != nil {
		return err
	}
	s.warnOfSignedZonesThatGo(old, next)
	s.activate(next)
	old.retire(next)
	s.redial()
	return nil
}

// warnOfSignedZonesThatGo is for a zone that the reload removes. If its DS stays and nothing serves its signatures, it is bogus.
func (s *Server) warnOfSignedZonesThatGo(old, next *settings) {
	ctx, cancel := context.WithTimeout(context.Background(), config.DefaultTimeout)
	defer cancel()
	for _, z := range old.zones {
		if z.Forward || next.twin(z.Zone) != nil {
			continue
		}
		if z.monitor.Report(time.Now()).DS.Published() || next.table.HasDS(ctx, z.Apex) {
			s.log.Warn("the reload removes a zone whose DS is published; unless a server has it signed, validating resolvers reject it", "zone", z.Label())
		}
	}
}

// redial opens new sockets to the back ends, as the host's addresses or routes may have changed.
func (s *Server) redial() {
	for _, w := range s.workers {
		w.Loop.Post(w.client.Redial)
	}
	for pool := range s.settings.Load().table.Pools() {
		pool.Redial()
	}
}

func (set *settings) twin(z *route.Zone) *servedZone {
	if twin := set.table.Twin(z); twin != nil {
		return set.zones[twin.Index]
	}
	return nil
}

// prepare does all that can fail. It keeps from old whatever is unchanged.
func (s *Server) prepare(c *config.Config, old *settings) (_ *settings, err error) {
	next := &settings{Config: c, ownSecret: old.ownSecret}
	next.certificate, err = loadCertificate(c)
	if err != nil {
		return nil, err
	}
	if old.cache != nil && old.Cache.SizeMB == c.Cache.SizeMB {
		next.cache = old.cache
	} else if c.Cache.SizeMB > 0 {
		next.cache, err = cache.New(c.Cache.SizeMB << 20)
		if err != nil {
			return nil, fmt.Errorf("%s: cache.size_mb: %w; choose a smaller size", c.Path, err)
		}
	}
	next.table, err = route.Open(c, old.table, backend.Host{Network: s.network, Log: s.log})
	if err != nil {
		return nil, err
	}
	if err := next.table.AwaitCopies(old.table); err != nil {
		next.table.CloseAllBut(old.table)
		return nil, fmt.Errorf("%s: %w", c.Path, err)
	}
	next.table.AwaitFirstChecks()
	for view := range next.table.Views() {
		next.hasLocalViews = next.hasLocalViews || view.Servers() == nil || view.Mirror() != nil
	}
	next.prepareLimiter(old)
	next.prepareSecrets()
	for _, routed := range next.table.Zones {
		z := &servedZone{Zone: routed, waiting: make([]viewLoad, len(s.workers))}
		if twin := old.twin(routed); twin != nil {
			z.counts, z.monitor = twin.counts, twin.monitor
		} else {
			z.counts = counters.NewZone(len(s.workers))
		}
		next.zones = append(next.zones, z)
	}
	return next, nil
}

func (set *settings) prepareLimiter(old *settings) {
	want := &set.RateLimit
	switch {
	case want.ResponsesPerSecond == 0:
	case old.limiter != nil && old.RateLimit.ResponsesPerSecond == want.ResponsesPerSecond &&
		old.RateLimit.Slip == want.Slip && old.RateLimit.TableSize == want.TableSize:
		set.limiter = old.limiter
	default:
		set.limiter = ratelimit.New(want.ResponsesPerSecond, want.Slip, want.TableSize)
	}
}

func (set *settings) prepareSecrets() {
	if set.ownSecret == nil {
		set.ownSecret = make(cookieSecrets, 1)
		_, _ = rand.Read(set.ownSecret[0][:]) // never fails
	}
	for _, secret := range set.Cookies.Secrets {
		set.secrets = append(set.secrets, secret)
	}
	if set.secrets == nil {
		set.secrets = set.ownSecret
	}
}

func (s *Server) activate(next *settings) {
	for view := range next.table.Views() {
		view.Activate()
	}
	for _, z := range next.zones {
		if z.monitor != nil {
			z.monitor.Configure(z.Zone)
		} else if !z.Forward {
			z.monitor = rollout.NewMonitor(z.Zone, s.log)
		}
	}
	s.logLevel.Set(next.Log.Level.Level)
	s.settings.Store(next)
	s.front.Configure(listen.Settings{
		Limits: next.Limits, Balancers: address.Networks(next.ProxyProtocol.From), BatchPause: next.BatchPause.Duration,
		Descriptors: next.descriptors(len(s.workers)),
	}, s.log)
	listen.WarnOfAbsent(s.log, next.OwnAddresses())
}

// descriptors is how many the back ends may take.
func (set *settings) descriptors(workers int) int {
	count := set.Limits.Transfers
	for view := range set.table.Views() {
		count += view.Descriptors(workers)
	}
	return 2 * count // a reload opens the new views before it closes the old
}

// retire ends the background work that next does not carry on. Queries in
// flight can still use the closed views.
func (set *settings) retire(next *settings) {
	for _, z := range set.zones {
		if z.monitor != nil && next.twin(z.Zone) == nil {
			z.monitor.Close()
		}
	}
	set.table.CloseAllBut(next.table)
}

// announce logs what is served, and a query to try.
func (s *Server) announce(set *settings) {
	for _, z := range set.zones {
		s.log.Info("serving", "zone", z.Label(), "mode", z.Mode)
		if z.Views[merge.Secure] != nil && z.Mode != config.Merge && len(z.ParentServers) == 0 {
			s.log.Warn("without parent_servers, nothing stops this mode from being used while the parent has a DS", "zone", z.Label())
		}
	}
	s.front.Announce(s.log, s.started, set.zones[0].Apex)
}
