// Package route opens the views that a configuration names, and finds the zone
// that a query belongs to.
package route

import (
	"bytes"
	"context"
	"fmt"
	"iter"
	"log/slog"
	"reflect"
	"slices"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/serve/cache"
	"viewmerge/internal/serve/config"
	"viewmerge/internal/serve/upstream"
	"viewmerge/merge"
	"viewmerge/views"
)

// firstCheckWait is how long new pools get to learn which servers are up.
const firstCheckWait = 300 * time.Millisecond

// View is an open view. Either Pool or File is set.
type View struct {
	views.View
	Pool  *upstream.Pool
	File  *views.File
	Chain *cache.Chain // for a secure pool

	config config.View
}

// Zone is a configured zone with its views, or the servers for all other zones.
type Zone struct {
	*config.Zone
	Apex    wire.Name
	Index   int      // in Table.Zones
	Views   [2]*View // by merge.View; the secure one may be nil
	Forward bool
}

// Table is immutable.
type Table struct {
	Zones []*Zone // the forwarding zone, if any, is last

	byApex  map[string]*Zone
	bySize  [wire.MaxNameSize + 1][]*Zone // by the size of the apex
	forward *Zone
}

// Open loads or starts every view. It shares with previous, which may be nil,
// the pools whose settings are unchanged, so that they keep their health and cache.
func Open(c *config.Config, previous *Table, network upstream.Network, log *slog.Logger) (*Table, error) {
	t := &Table{byApex: map[string]*Zone{}}
	for i := range c.Zones {
		z := &Zone{Zone: &c.Zones[i], Apex: c.Zones[i].Name.Name, Index: i}
		t.Zones, t.byApex[string(z.Apex)], t.bySize[len(z.Apex)] = append(t.Zones, z), z, append(t.bySize[len(z.Apex)], z)
	}
	if len(c.Forward.Servers) > 0 {
		settings := &config.Zone{Mode: config.Legacy, Legacy: config.View{Pool: c.Forward}}
		t.forward = &Zone{Zone: settings, Apex: wire.Name{0}, Index: len(t.Zones), Forward: true}
		t.Zones = append(t.Zones, t.forward)
	}
	for _, z := range t.Zones {
		for side, settings := range [...]config.View{merge.Secure: z.Secure, merge.Legacy: z.Legacy} {
			if old := previous.Twin(z); old != nil && old.Views[side] != nil && old.Views[side].Pool != nil && reflect.DeepEqual(old.Views[side].config, settings) {
				z.Views[side] = old.Views[side]
			} else if err := z.open(merge.View(side), settings, network, log); err != nil {
				t.CloseAllBut(previous)
				return nil, fmt.Errorf("%s: zone %s: zone.%s: %w", c.Path, z.Label(), merge.View(side), err)
			}
		}
	}
	return t, nil
}

func (z *Zone) open(side merge.View, settings config.View, network upstream.Network, log *slog.Logger) (err error) {
	if !settings.Given() {
		return nil
	}
	v := &View{config: settings}
	secure, log := side == merge.Secure, log.With("zone", z.Label(), "view", side.String())
	if settings.File != "" {
		v.File, err = views.OpenFile(z.Apex.String(), settings.File, views.Options{Secure: secure, Logger: log})
		v.View = v.File
	} else {
		// Not views.NewPool, which has no form for the servers of all other zones.
		options := upstream.Options{
			Zone: z.Name.Name, Secure: secure, Servers: config.AddrPorts(settings.Servers), Source: settings.Source,
			Timeout: settings.Timeout.Duration, MaxRate: settings.MaxQueriesPerSecond, Fill: settings.FillQueries, Network: network, Log: log,
		}
		v.Pool, err = upstream.NewPool(options)
		if v.View = (*views.Pool)(v.Pool); secure {
			v.Chain = new(cache.Chain)
		}
	}
	if err == nil {
		z.Views[side] = v
	}
	return err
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
// briefly for the first health check of a lone server.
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
}

// Pools yields the views that are servers.
func (t *Table) Pools() iter.Seq[*upstream.Pool] {
	return func(yield func(*upstream.Pool) bool) {
		for _, z := range t.Zones {
			for _, v := range z.Views {
				if v != nil && v.Pool != nil && !yield(v.Pool) {
					return
				}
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
			_ = v.Close() // neither kind of view can fail to close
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
		if z := t.longestSuffix(name.Parent()); z != nil {
			return z
		}
	}
	if z := t.longestSuffix(name); z != nil {
		return z
	}
	return t.forward
}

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
	rules := merge.Zone{Name: z.Apex, Subset: z.Subset}
	if z.Forward {
		rules.Mode = merge.ModeForward
	} else if !merged {
		rules.Mode = merge.ModeLegacy
	}
	return rules
}

// Up reports whether the view has a healthy server or file.
func (v *View) Up() bool {
	return slices.ContainsFunc(v.Status(), func(b views.Backend) bool { return b.Healthy })
}

// Step is one question to a view, with its reply or error.
type Step struct {
	merge.Request
	Reply []byte
	Err   error
}

// Resolution is a merge that was run off the path of queries.
type Resolution struct {
	Steps  []Step
	Result merge.Result
	Reply  *wire.Message
}

// Resolve runs one merge to its end, without the cache.
func (z *Zone) Resolve(ctx context.Context, merged bool, query wire.Query) (*Resolution, error) {
	var m merge.Merger
	if err := m.Start(z.Rules(merged), query.Append(nil)); err != nil {
		return nil, err
	}
	r := &Resolution{Reply: new(wire.Message)}
	for request, more := m.Next(); more; request, more = m.Next() {
		request.Name = slices.Clone(request.Name)
		reply, err := z.Views[request.View].Exchange(ctx, request.Name, request.Type, request.DO)
		r.Steps = append(r.Steps, Step{request, reply, err})
		m.Give(reply)
	}
	if r.Result = m.Result(); ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return r, r.Reply.Parse(m.AppendReply(nil, merge.Transport{Stream: true}))
}
