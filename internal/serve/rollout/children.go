package rollout

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"
	"weak"

	"viewmerge/internal/dns/hosting"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/serve/route"
	"viewmerge/internal/sys/logging"
	"viewmerge/internal/transport/upstream"
	"viewmerge/internal/zone/store"
	"viewmerge/merge"
)

const (
	// askServersEvery spaces the questions about name servers and children. A zone in memory is looked at each second.
	askServersEvery = 30 * time.Second
	// A search of the zone is followed by a rest that is so many times as long.
	searchRest           = 200
	maxCuts, maxStranded = 1024, 32
	// maxOwnHosts bounds the names that have an address of the zone's own name servers.
	maxOwnHosts = 1 << 16
)

// childSearch is the last search for delegations that point back at the zone's own name servers.
type childSearch struct {
	zone     *route.Zone
	version  weak.Pointer[store.Zone]
	cuts     []wire.Name
	cutShort bool // it has met a limit, so there may be more cuts
	restEnds time.Time
	// stranded are those for which the proxy has no server to ask.
	stranded []string
	// unsure is set if the cuts that were not found may be stranded too.
	unsure bool
	probed time.Time
}

func (m *Monitor) watchChildren(ctx context.Context) {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	asked := time.Now()
	var learntFrom weak.Pointer[store.Zone]
	look := func() {
		z, now := m.zone.Load(), time.Now()
		local := z.Views[merge.Legacy].Local(now)
		if weak.Make(local) != learntFrom || z.OwnServers() == nil || now.Sub(asked) >= askServersEvery {
			z.LearnOwnServers(ctx)
			learntFrom = weak.Make(local)
			asked = now
		}
		if local != nil && mayStrandChildren(z) && z.OwnServers() != nil {
			m.searchIfDue(ctx, z, local)
		}
	}
	for {
		logging.Survive(m.log, look)
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

// mayStrandChildren is false for a view with servers: whatever they say is what clients got before.
func mayStrandChildren(z *route.Zone) bool {
	return z.Views[merge.Legacy].Servers() == nil && !slices.Contains(z.IgnoreDifferences, status.KindChildZone)
}

func (m *Monitor) lastSearch() childSearch {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.children
}

func (m *Monitor) searchIfDue(ctx context.Context, z *route.Zone, local *store.Zone) {
	last, started := m.lastSearch(), time.Now()
	next := last
	if last.zone != z || last.version != weak.Make(local) && started.After(last.restEnds) {
		next = childSearch{zone: z, version: weak.Make(local)}
		next.cuts, next.cutShort = findCutsThatPointBack(ctx, z, local)
		next.restEnds = time.Now().Add(searchRest * time.Since(started))
	}
	switch {
	case last.zone != z, started.Sub(last.probed) >= askServersEvery, last.cutShort != next.cutShort, !slices.EqualFunc(last.cuts, next.cuts, wire.Name.Equal):
		next.stranded = findStranded(ctx, z, next.cuts)
		next.unsure = next.cutShort && !anyHostHasParent(ctx, z)
		next.probed = time.Now()
	default:
		next.stranded = last.stranded
		next.unsure = last.unsure
		next.probed = last.probed
	}
	if ctx.Err() != nil {
		return
	}
	for _, child := range next.stranded {
		if !slices.Contains(last.stranded, child) {
			m.log.Error("a child zone is delegated to this zone's own name servers, and the proxy has no server to ask for it", "child", child, "remedy", childRemedy)
		}
	}
	m.mu.Lock()
	m.children = next
	m.mu.Unlock()
}

func findStranded(ctx context.Context, z *route.Zone, cuts []wire.Name) (stranded []string) {
	for _, cut := range cuts {
		speaksForIt := func(pool *upstream.Pool) bool { return speaksFor(ctx, pool, z.Apex, cut) }
		if len(stranded) < maxStranded && !slices.ContainsFunc(z.Hosts, speaksForIt) {
			stranded = append(stranded, cut.String())
		}
	}
	return stranded
}

// speaksFor reports whether a pool has the child, or has the parent and so shows that it lacks the child.
func speaksFor(ctx context.Context, pool *upstream.Pool, apex, cut wire.Name) bool {
	reply, err := pool.Ask(ctx, cut, wire.TypeSOA)
	if err != nil {
		return false
	}
	kind, _ := reply.Classify(apex, cut, wire.TypeSOA)
	return kind == wire.Referral || hosting.HasZone(reply, cut)
}

// anyHostHasParent reports whether some pool speaks for every cut, found or not.
func anyHostHasParent(ctx context.Context, z *route.Zone) bool {
	return slices.ContainsFunc(z.Hosts, func(pool *upstream.Pool) bool {
		reply, err := pool.Ask(ctx, z.Apex, wire.TypeSOA)
		return err == nil && hosting.HasZone(reply, z.Apex)
	})
}

func findCutsThatPointBack(ctx context.Context, z *route.Zone, local *store.Zone) (cuts []wire.Name, cutShort bool) {
	own := z.OwnServers()
	ownHosts := hostsAt(ctx, own, local)
	var lower wire.Name
	for r := range local.Records() {
		if r.Type != wire.TypeNS || r.Owner.Equal(z.Apex) {
			continue
		}
		if ctx.Err() != nil || len(cuts) == maxCuts {
			break
		}
		lower = wire.AppendLower(lower[:0], r.Data)
		if (own.Has(&r) || ownHosts[string(lower)]) && z.Answers(r.Owner) && !slices.ContainsFunc(cuts, r.Owner.Equal) {
			cuts = append(cuts, slices.Clone(r.Owner))
		}
	}
	slices.SortFunc(cuts, func(a, b wire.Name) int { return strings.Compare(a.String(), b.String()) })
	return cuts, len(cuts) == maxCuts || len(ownHosts) == maxOwnHosts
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
	r.ChildSearchCutShort = last.unsure
	return last.zone == z
}

const cutShortReason = "too many delegations point back at this zone's own name servers to look at each, and some may be child zones; " +
	"give zone.legacy or [forward] servers that have this zone"

func strandedReason(children []string) string {
	return fmt.Sprintf("child zones that are delegated to this zone's own name servers, and so get a referral to nowhere: %d, such as %s; %s",
		len(children), children[0], childRemedy)
}
