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
	"viewmerge/internal/transport/upstream"
	"viewmerge/merge"
)

// A hidden primary may answer no query, and each try would then hold up the samples.
const witnessRest = time.Minute

// witness asks the real servers behind a file or a mirror, which show what no copy can.
// It is only for the monitor's goroutine.
type witness struct {
	zone      *route.Zone
	primaries *upstream.Pool // nil if the view has servers, or its primaries cannot be asked
	restEnds  time.Time
	missed    bool // the last check has had no reply from it
}

func (w *witness) close() {
	if w.primaries != nil {
		w.primaries.Close()
	}
}

// pool returns nil if there is no server that is worth asking now.
func (w *witness) pool(z *route.Zone) *upstream.Pool {
	view := z.Views[merge.Legacy]
	if w.zone != z {
		w.close()
		*w = witness{zone: z}
		if view.Servers() == nil {
			w.primaries, _ = z.OpenPrimaries() // a file has none, and those behind TLS are not for queries
		}
	}
	switch {
	case view.Servers() != nil && view.Servers().State().Up:
		return view.Servers()
	case view.Servers() != nil, time.Now().Before(w.restEnds):
		return nil
	case w.primaries == nil && len(z.Hosts) > 0:
		return z.Hosts[0] // those for other zones, which may have this one too
	}
	return w.primaries
}

// ask returns nil if there is no reply to compare.
func (w *witness) ask(ctx context.Context, z *route.Zone, name wire.Name, qtype uint16) *wire.Message {
	pool := w.pool(z)
	if pool == nil {
		return nil
	}
	if reply, err := pool.Ask(ctx, name, qtype); err == nil {
		if kind, _ := reply.Classify(z.Apex, name, qtype); kind != wire.Unusable {
			return reply
		}
	}
	w.restEnds = time.Now().Add(witnessRest)
	return nil
}

// childZoneOf returns the zone below z from which the server has given a reply, or nil.
func (w *witness) childZoneOf(ctx context.Context, z *route.Zone, name wire.Name, reply *wire.Message) wire.Name {
	if ns := reply.First(wire.Authority, wire.TypeNS); ns != nil && reply.Flags&wire.FlagAA == 0 {
		name = ns.Owner.Parent() // a referral comes from the zone above its cut
	}
	located := w.ask(ctx, z, name, wire.TypeSOA)
	if located == nil {
		return nil
	}
	return hosting.ChildApex(located.Records, z.Apex, name)
}

// compareWithServer is for a merged reply that agrees with the legacy view's file or copy.
func (m *Monitor) compareWithServer(ctx context.Context, z *route.Zone, query wire.Query, merged *route.Resolution) *finding {
	if z.Views[merge.Legacy].Local(time.Now()) == nil || !z.Answers(query.Name) {
		return nil // the servers have been asked already, or the name has a zone of its own now
	}
	theirs := m.witness.ask(ctx, z, query.Name, query.Type)
	m.witness.missed = theirs == nil && (m.witness.primaries != nil || len(z.Hosts) > 0)
	if theirs == nil {
		return nil
	}
	m.withServer.Add(1)
	// How far a server follows an alias into its other zones is its own choice.
	if theirs.First(wire.Answer, wire.TypeCNAME) != nil && merged.Reply.First(wire.Answer, wire.TypeCNAME) != nil {
		return nil
	}
	kind, detail := compare(z, query.Type, theirs, merged.Reply)
	if kind == "" {
		return nil
	}
	detail = "unlike its copy, the legacy server differs: " + detail
	if child := m.witness.childZoneOf(ctx, z, query.Name, theirs); child != nil {
		kind = status.KindChildZone
		detail = fmt.Sprintf("the legacy server has the zone %s, which the proxy does not serve; list it in forward.zones", child)
	}
	if slices.Contains(z.IgnoreDifferences, kind) {
		return nil
	}
	found := newFinding(wire.Question{Name: query.Name, Type: query.Type}, kind, detail, merged.Reply)
	found.Legacy = show(theirs)
	found.OfServer = true
	found.graced = kind != status.KindChildZone // a copy always trails its server a little
	return found
}
