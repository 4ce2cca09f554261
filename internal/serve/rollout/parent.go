package rollout

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"viewmerge/internal/dns/validate"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/serve/config"
	"viewmerge/internal/serve/parent"
	"viewmerge/internal/serve/route"
	"viewmerge/internal/serve/status"
	"viewmerge/merge"
)

// parentState is the last word of each of the parent's servers. A server that
// stops answering is still believed.
type parentState struct {
	said   map[netip.AddrPort][]wire.Record
	report status.DS
	ttl    uint32 // of the last DS
}

func (m *Monitor) watchParent(ctx context.Context) {
	for {
		var tick <-chan time.Time
		if z := m.zone.Load(); len(z.ParentServers) > 0 {
			tick = time.After(z.ParentCheckInterval.Duration)
		}
		select {
		case <-ctx.Done():
			return
		case <-tick:
		case <-m.reconfig:
		}
		z := m.zone.Load()
		m.checkParent(ctx, z, z.ParentServers)
	}
}

func (m *Monitor) checkParent(ctx context.Context, z *route.Zone, servers []config.Address) status.DS {
	m.parentMux.Lock()
	defer m.parentMux.Unlock()
	m.mu.Lock()
	last := m.parent
	m.mu.Unlock()

	next := parentState{said: map[netip.AddrPort][]wire.Record{}, ttl: last.ttl}
	for _, answer := range parent.Ask(ctx, config.AddrPorts(servers), z.Apex) {
		if answer.Err == nil {
			next.said[answer.Server] = answer.DS
		} else if earlier, known := last.said[answer.Server]; known {
			next.said[answer.Server] = earlier
		}
	}
	next.report = m.judgeDS(ctx, z, &next, len(servers))
	if next.report.State == status.DSAbsent {
		if next.report.CachedUntil = last.report.CachedUntil; last.report.Published() {
			// A resolver that has validated the keys trusts them for their own TTL.
			next.report.CachedUntil = time.Now().Add(time.Duration(max(last.ttl, m.keysTTL())) * time.Second).UTC()
		}
	}
	m.logDS(z, last.report, next.report)
	m.mu.Lock()
	m.parent = next
	m.mu.Unlock()
	return next.report
}

func (m *Monitor) keysTTL() uint32 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.keys.ttl
}

func (m *Monitor) judgeDS(ctx context.Context, z *route.Zone, p *parentState, servers int) status.DS {
	report := status.DS{State: status.DSAbsent}
	switch {
	case servers == 0:
		report.State = status.DSUnwatched
	case len(p.said) == 0:
		report.State = status.DSUnknown
	}
	for _, ds := range p.said {
		if ds == nil {
			continue
		}
		if p.ttl = ds[0].TTL; report.State != status.DSMismatch {
			if report.State = status.DSPresent; !m.servesKeyOf(ctx, z, ds) {
				report.State = status.DSMismatch
			}
		}
		for i := range ds {
			report.Records = append(report.Records, ds[i].Brief())
		}
	}
	slices.Sort(report.Records)
	report.Records = slices.Compact(report.Records)
	return report
}

// servesKeyOf gives a secure view that is down the benefit of the doubt, since
// that has an alert of its own.
func (m *Monitor) servesKeyOf(ctx context.Context, z *route.Zone, ds []wire.Record) bool {
	if z.Views[merge.Secure] == nil {
		return false
	}
	validator, err := m.validator(ctx, z, 0)
	if err != nil {
		return !errors.Is(err, validate.ErrUntrusted)
	}
	return validator.Matches(ds)
}

func (m *Monitor) logDS(z *route.Zone, last, next status.DS) {
	switch {
	case next.State == status.DSMismatch:
		m.log.Error("the parent's DS matches no key that signs the DNSKEY RRset; validating resolvers reject the zone", "ds", next.Records)
	case next.Published() && z.Mode != config.Merge:
		m.log.Error("the parent has a DS, but the mode is not merge; validating resolvers reject the zone", "mode", z.Mode)
	case next.State != last.State && next.State != status.DSUnwatched:
		m.log.Info("the parent's DS", "state", next.State)
	}
}

// GuardReload refuses to change to a mode other than merge while the parent
// has a DS, or when leaving merge while that cannot be found out.
func (m *Monitor) GuardReload(ctx context.Context, next *config.Zone) error {
	z := m.zone.Load()
	servers := next.ParentServers
	if len(servers) == 0 {
		servers = z.ParentServers // dropping the servers is no override
	}
	if next.Mode == z.Mode || next.Mode == config.Merge || next.IgnoreParentDS || len(servers) == 0 {
		return nil
	}
	switch ds := m.checkParent(ctx, z, servers); {
	case ds.Published():
		return fmt.Errorf("zone.mode: the parent publishes a DS, so %q would make the zone bogus; "+
			"have the DS removed and wait until status is ready, or set ignore_parent_ds = true", next.Mode)
	case ds.State == status.DSUnknown && z.Mode == config.Merge:
		return fmt.Errorf("zone.mode: no parent server says whether there is a DS, with which %q would make the zone bogus; "+
			"check parent_servers, or set ignore_parent_ds = true", next.Mode)
	case time.Now().Before(ds.CachedUntil):
		m.log.Warn("resolvers may still trust the withdrawn DS or its keys", "until", ds.CachedUntil)
	}
	return nil
}
