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
	"viewmerge/internal/operate/config"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/serve/route"
	"viewmerge/internal/transport/parent"
	"viewmerge/merge"
)

// parentState is what the parent's servers have said.
type parentState struct {
	// holders has the DS of each server that has one. If it falls silent, it is taken to have it still.
	holders map[netip.AddrPort][]wire.Record
	report  status.DS
	// mayBeOut is set from when a DS is seen until every server denies it.
	mayBeOut bool
	ttl      uint32 // of the last DS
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
		m.checkParent(ctx, m.zone.Load())
	}
}

// checkParent asks the zone's own parent_servers, and remembers what they say.
func (m *Monitor) checkParent(ctx context.Context, z *route.Zone) status.DS {
	m.parentMux.Lock()
	defer m.parentMux.Unlock()
	last := m.lastParent()
	next := m.askParent(ctx, z, z.ParentServers, last)
	m.logDS(z, last.report, next.report)
	m.mu.Lock()
	m.parent = next
	m.mu.Unlock()
	return next.report
}

func (m *Monitor) lastParent() parentState {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.parent
}

// askParent returns the state that the servers' answers make of last.
func (m *Monitor) askParent(ctx context.Context, z *route.Zone, servers []config.Address, last parentState) parentState {
	next := parentState{holders: map[netip.AddrPort][]wire.Record{}, ttl: last.ttl}
	answers := parent.Ask(ctx, config.AddrPorts(servers), z.Apex)
	for i := range answers {
		answer := &answers[i]
		if answer.Err != nil {
			answer.DS = last.holders[answer.Server]
		}
		if len(answer.DS) > 0 {
			next.holders[answer.Server] = answer.DS
			next.ttl = answer.DS[0].TTL
		}
	}
	next.report = m.describeDS(ctx, z, answers)
	switch {
	case next.report.Published():
		next.mayBeOut = true
	case next.report.State == status.DSAbsent && last.mayBeOut:
		// A resolver that has validated the keys trusts them for their own TTL.
		ttl := time.Duration(max(last.ttl, m.keysTTL())) * time.Second
		next.report.CachedUntil = time.Now().Add(ttl).UTC()
	default:
		next.mayBeOut = last.mayBeOut
		next.report.CachedUntil = last.report.CachedUntil
	}
	return next
}

func (m *Monitor) keysTTL() uint32 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.keys.ttl
}

func (m *Monitor) describeDS(ctx context.Context, z *route.Zone, answers []parent.Answer) status.DS {
	state, _ := parent.State(answers, func(ds []wire.Record) bool { return m.servesKeyOf(ctx, z, ds) }) // the verdict words a mismatch
	report := status.DS{State: state}
	if err := parent.FirstError(answers); err != nil {
		report.Problem = err.Error()
	}
	for _, answer := range answers {
		for i := range answer.DS {
			report.Records = append(report.Records, answer.DS[i].Brief())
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
	if next.Problem != "" && last.Problem == "" {
		m.log.Warn("a parent server does not answer", "error", next.Problem)
	}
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
	var ds status.DS
	if slices.Equal(servers, z.ParentServers) {
		ds = m.checkParent(ctx, z)
	} else {
		// The file may never be applied, so the word of its servers is not kept.
		ds = m.askParent(ctx, z, servers, m.lastParent()).report
	}
	switch {
	case ds.Published() && ds.Problem != "":
		return fmt.Errorf("zone.mode: the parent publishes a DS, or a server that had one is silent (%s), so %q could make the zone bogus; "+
			"have the DS removed, check parent_servers, or set ignore_parent_ds = true", ds.Problem, next.Mode)
	case ds.Published():
		return fmt.Errorf("zone.mode: the parent publishes a DS, so %q would make the zone bogus; "+
			"have the DS removed and wait until status is ready, or set ignore_parent_ds = true", next.Mode)
	case ds.State == status.DSUnknown && z.Mode == config.Merge:
		return fmt.Errorf("zone.mode: a parent server does not say whether it has a DS (%s), with which %q would make the zone bogus; "+
			"check parent_servers, or set ignore_parent_ds = true", ds.Problem, next.Mode)
	case time.Now().Before(ds.CachedUntil):
		m.log.Warn("resolvers may still trust the withdrawn DS or its keys", "until", ds.CachedUntil)
	}
	return nil
}
