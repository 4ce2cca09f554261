package rollout

import (
	"context"
	"fmt"
	"slices"
	"time"

	"viewmerge/internal/dns/hosting"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/serve/route"
	"viewmerge/internal/zone/store"
	"viewmerge/merge"
)

const (
	// askOwnServersEvery is for a view on servers. One in memory is looked at each second.
	askOwnServersEvery = 30 * time.Second
	// A search of the zone is followed by a rest that is so many times as long.
	searchRest  = 50
	maxStranded = 32
	// maxOwnHosts bounds the names that have an address of the zone's own name servers.
	maxOwnHosts = 1 << 16
)

// childSearch is the last search for stranded children: those that are delegated to the zone's
// own name servers, while the proxy has no server to ask for them.
type childSearch struct {
	zone     *route.Zone
	serial   uint32
	stranded []string
	restEnds time.Time
}

func (m *Monitor) watchChildren(ctx context.Context) {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for asked := time.Now(); ; {
		z, now := m.zone.Load(), time.Now()
		local := z.Views[merge.Legacy].Local(now)
		if local != nil || z.OwnServers() == nil || now.Sub(asked) >= askOwnServersEvery {
			z.LearnOwnServers(ctx)
			asked = now
		}
		if local != nil && mayStrandChildren(z) && z.OwnServers() != nil {
			m.searchIfDue(ctx, z, local)
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

func mayStrandChildren(z *route.Zone) bool {
	return len(z.Hosts) == 0 && !slices.Contains(z.IgnoreDifferences, status.KindChildZone)
}

func (m *Monitor) lastSearch() childSearch {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.children
}

func (m *Monitor) searchIfDue(ctx context.Context, z *route.Zone, local *store.Zone) {
	last, started := m.lastSearch(), time.Now()
	if last.zone == z && (last.serial == local.Serial() || started.Before(last.restEnds)) {
		return
	}
	next := childSearch{zone: z, serial: local.Serial(), stranded: findStranded(ctx, z, local)}
	next.restEnds = time.Now().Add(searchRest * time.Since(started))
	for _, child := range next.stranded {
		if !slices.Contains(last.stranded, child) {
			m.log.Error("a child zone is delegated to this zone's own name servers, and the proxy has no server to ask for it", "child", child, "remedy", childRemedy)
		}
	}
	m.mu.Lock()
	m.children = next
	m.mu.Unlock()
}

func findStranded(ctx context.Context, z *route.Zone, local *store.Zone) (stranded []string) {
	own := z.OwnServers()
	ownHosts := hostsAt(ctx, own, local)
	var lower wire.Name
	for r := range local.Records() {
		if r.Type != wire.TypeNS || r.Owner.Equal(z.Apex) {
			continue
		}
		if ctx.Err() != nil || len(stranded) == maxStranded {
			break
		}
		lower = wire.AppendLower(lower[:0], r.Data)
		isNew := func() bool { return z.Answers(r.Owner) && !slices.Contains(stranded, r.Owner.String()) }
		if (own.Has(&r) || ownHosts[string(lower)]) && isNew() {
			stranded = append(stranded, r.Owner.String())
		}
	}
	slices.Sort(stranded)
	return stranded
}

// hostsAt finds the names that have one of the servers' addresses.
func hostsAt(ctx context.Context, own *hosting.Servers, local *store.Zone) map[string]bool {
	hosts := map[string]bool{}
	for r := range local.Records() {
		if ctx.Err() != nil || len(hosts) == maxOwnHosts {
			break
		}
		if wire.IsAddressType(r.Type) && own.Has(&r) {
			hosts[string(r.Owner)] = true
		}
	}
	return hosts
}

const childRemedy = "give zone.legacy or [forward] the servers that have it, or add a [[zone]] for it"

// describeChildren reports whether the zone has been searched as it is configured now, or needs no search.
func (m *Monitor) describeChildren(z *route.Zone, r *status.Zone) (known bool) {
	if !mayStrandChildren(z) {
		return true
	}
	last := m.lastSearch()
	r.StrandedChildren = last.stranded
	return last.zone == z
}

func strandedReason(children []string) string {
	return fmt.Sprintf("child zones that are delegated to this zone's own name servers, and so get a referral to nowhere: %d, such as %s; %s",
		len(children), children[0], childRemedy)
}
