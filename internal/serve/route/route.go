// Package route opens the views that a configuration names, and finds the zone
// that a query belongs to.
package route

import (
	"bytes"
	"context"
	"fmt"
	"iter"
	"net/netip"
	"reflect"
	"slices"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/hosting"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/serve/cache"
	"viewmerge/internal/transport/upstream"
	"viewmerge/internal/views/backend"
	"viewmerge/merge"
	"viewmerge/views"
)

// firstCheckWait is how long new pools get to learn which servers are up.
const firstCheckWait = 300 * time.Millisecond

// View is an open view of any kind.
type View struct {
	views.View
	backend.Access
	Chain *cache.Chain // the spans learned from a secure view's servers; otherwise nil

	config config.View
}

// Zone is a configured zone with its views, or the servers for all other zones.
type Zone struct {
	*config.Zone
	Apex    wire.Name
	Index   int      // in Table.Zones
	Views   [2]*View // by merge.View; the secure one may be nil
	Forward bool
	// Hosts are the servers that may have its children.
	Hosts []*upstream.Pool

	table     *Table
	network   upstream.Network
	addresses []netip.Addr // at which the proxy and its servers are
	apexNS    atomic.Pointer[wire.Message]
	own       atomic.Pointer[hosting.Servers]
}

// Table is immutable.
type Table struct {
	Zones []*Zone // the forwarding zone, if any, is last

	byApex           map[string]*Zone
	bySize           [wire.MaxNameSize + 1][]*Zone // by the size of the apex
	forward          *Zone
	forwarded        map[string]bool // the apexes of forward.zones; nil for any
	forwardsChildren bool            // one of those lies in a configured zone
}

// Open loads or starts every view. It shares with previous, which may be nil, the
// views that outlive a reload and whose settings are unchanged.
func Open(c *config.Config, previous *Table, host backend.Host) (*Table, error) {
	t := newTable(c)
	for _, z := range t.Zones {
		z.network = host.Network
		if err := z.openViews(previous.Twin(z), backend.Spec{Host: host, StateDir: c.StateDir}); err != nil {
			t.CloseAllBut(previous)
			return nil, fmt.Errorf("%s: zone %s: %w", c.Path, z.Label(), err)
		}
	}
	t.findHosts(c, previous)
	return t, nil
}

// OpenFor is Open for only the zone that answers a question, so that no other is loaded
// or transferred.
func OpenFor(c *config.Config, name wire.Name, qtype uint16, host backend.Host) (*Table, error) {
	only := *c
	only.Zones = nil
	if z := newTable(c).Find(name, qtype); z != nil && !z.Forward {
		only.Zones = []config.Zone{*z.Zone}
	}
	return Open(&only, nil, host)
}

func newTable(c *config.Config) *Table {
	t := &Table{byApex: map[string]*Zone{}}
	for i := range c.Zones {
		t.add(&Zone{Zone: &c.Zones[i], Apex: c.Zones[i].Name.Name, Index: i})
	}
	if len(c.Forward.Servers) > 0 {
		settings := &config.Zone{Mode: config.Legacy, Legacy: config.View{Pool: c.Forward.Pool}}
		t.forward = &Zone{Zone: settings, Apex: wire.Name{0}, Index: len(t.Zones), Forward: true}
		t.Zones = append(t.Zones, t.forward)
	}
	if c.Forward.Zones != nil {
		t.forwarded = map[string]bool{}
	}
	for _, apex := range c.Forward.Zones {
		t.forwarded[string(apex.Name)] = true
		t.forwardsChildren = t.forwardsChildren || t.longestSuffix(apex.Name) != nil
	}
	return t
}

func (t *Table) add(z *Zone) {
	z.table = t
	t.Zones = append(t.Zones, z)
	t.byApex[string(z.Apex)] = z
	t.bySize[len(z.Apex)] = append(t.bySize[len(z.Apex)], z)
}

// ViewSettings picks one of a zone's two tables.
func ViewSettings(z *config.Zone, side merge.View) *config.View {
	if side == merge.Secure {
		return &z.Secure
	}
	return &z.Legacy
}

// openViews takes what it can from old, which may be nil.
func (z *Zone) openViews(old *Zone, model backend.Spec) error {
	for _, side := range [...]merge.View{merge.Secure, merge.Legacy} {
		settings, spec := *ViewSettings(z.Zone, side), model
		spec.Settings = settings
		if old != nil && old.Views[side] != nil {
			spec.Previous = old.Views[side].Access
		}
		switch {
		case old != nil && old.Views[side].servesOnWith(settings):
			z.Views[side] = old.Views[side]
		case settings.Given():
			if err := z.openView(side, &spec); err != nil {
				return fmt.Errorf("zone.%s: %w", side, err)
			}
		}
	}
	return nil
}

// servesOnWith reports whether a reload to these settings keeps v, which may be nil.
func (v *View) servesOnWith(settings config.View) bool {
	return v != nil && v.OutlivesReload() && reflect.DeepEqual(v.config, settings)
}

func (z *Zone) openView(side merge.View, spec *backend.Spec) error {
	spec.Log = spec.Log.With("zone", z.Label(), "view", side.String())
	spec.Zone = z.Name.Name
	spec.Secure = side == merge.Secure
	view, access, err := views.Open(spec)
	if err != nil {
		return err
	}
	v := &View{View: view, Access: access, config: spec.Settings}
	if spec.Secure && v.Servers() != nil {
		v.Chain = new(cache.Chain)
	}
	z.Views[side] = v
	return nil
}

// Label names the zone in logs and metrics.
func (z *Zone) Label() string {
	if z.Forward {
		return "forward"
	}
	return z.Apex.String()
}

// Twin returns the zone of t, which may be nil, that has the same name as z.
func (t *Table) Twin(z *Zone) *Zone {
	switch {
	case t == nil:
		return nil
	case z.Forward:
		return t.forward
	}
	return t.byApex[string(z.Apex)]
}

// AwaitFirstChecks waits until each pool knows which of its servers lag, and
// briefly for the first health check of a lone server, and for each zone's own name servers.
func (t *Table) AwaitFirstChecks() {
	briefly, cancel := context.WithTimeout(context.Background(), firstCheckWait)
	defer cancel()
	for pool := range t.Pools() {
		pool.AwaitRanking(context.Background())
		select {
		case <-pool.Checked():
		case <-briefly.Done():
		}
	}
	t.learnOwnServers()
}

// Views yields every view of every zone.
func (t *Table) Views() iter.Seq[*View] {
	return func(yield func(*View) bool) {
		for _, z := range t.Zones {
			for _, v := range z.Views {
				if v != nil && !yield(v) {
					return
				}
			}
		}
	}
}

// Pools yields the servers of each view that has some.
func (t *Table) Pools() iter.Seq[*upstream.Pool] {
	return func(yield func(*upstream.Pool) bool) {
		for v := range t.Views() {
			if v.Servers() != nil && !yield(v.Servers()) {
				return
			}
		}
	}
}

// CloseAllBut closes the views that t does not share with keep, which may be nil.
func (t *Table) CloseAllBut(keep *Table) {
	for _, z := range t.Zones {
		for side, v := range z.Views {
			if twin := keep.Twin(z); v == nil || twin != nil && twin.Views[side] == v {
				continue
			}
			_ = v.Close() // no kind of view can fail to close
			if v.Chain != nil {
				v.Chain.Release()
			}
		}
	}
}

// Find returns the zone for a name in lower case, or nil. DS at an apex belongs
// to the parent, if that is configured too (RFC 3658 2.2.1.2).
func (t *Table) Find(name wire.Name, qtype uint16) *Zone {
	if qtype == wire.TypeDS {
		if z := t.holder(name.Parent()); z != nil && !z.Forward {
			return z
		}
	}
	return t.holder(name)
}

// holder prefers one of forward.zones to a configured zone above it.
func (t *Table) holder(name wire.Name) *Zone {
	z := t.longestSuffix(name)
	if z != nil && !t.forwardsChildren {
		return z
	}
	if apex := t.ForwardedApex(name); apex != nil && (z == nil || apex.Below(z.Apex)) {
		return t.forward
	}
	return z
}

// ForwardedApex returns the nearest of forward.zones that holds a name in lower case, or nil. Without that list, it is the root.
func (t *Table) ForwardedApex(name wire.Name) wire.Name {
	if t.forwarded == nil {
		return name[len(name)-1:]
	}
	for !t.forwarded[string(name)] {
		if name.IsRoot() {
			return nil
		}
		name = name.Parent()
	}
	return name
}

// Answers reports whether a name in lower case is this zone's, and not that of one that is configured or forwarded below it.
func (z *Zone) Answers(name wire.Name) bool { return z.table.holder(name) == z }

func (t *Table) longestSuffix(name wire.Name) *Zone {
	for ; ; name = name.Parent() {
		switch alike := t.bySize[len(name)]; len(alike) {
		case 0:
		case 1:
			if bytes.Equal(alike[0].Apex, name) {
				return alike[0]
			}
		default:
			if z := t.byApex[string(name)]; z != nil {
				return z
			}
		}
		if name.IsRoot() {
			return nil
		}
	}
}

// Rules describes the zone to a Merger, for a client that gets merged replies or one that does not.
func (z *Zone) Rules(merged bool) merge.Zone {
	rules := merge.Zone{Name: z.Apex, Subset: z.Subset, Hosting: z.own.Load()}
	if z.Forward {
		rules.Mode = merge.ModeForward
	} else if !merged {
		rules.Mode = merge.ModeLegacy
	}
	return rules
}

// Up reports whether the view has a healthy server, file or copy.
func (v *View) Up() bool {
	return slices.ContainsFunc(v.Status(), func(b views.Backend) bool { return b.Healthy })
}

// Descriptors is how many the view may have open.
func (v *View) Descriptors(workers int) (count int) {
	const files = 2 // a zone's, or a copy's and its draft
	if v.Servers() != nil {
		count = v.Servers().Descriptors(workers)
	}
	return count + files + len(v.config.Primaries)
}
