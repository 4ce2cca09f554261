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

// witness asks the real servers behind a mirror, which show what no copy can.
// It is only for the monitor's goroutine.
type witness struct {
	zone      *route.Zone
	primaries *upstream.Pool // nil if the view has servers, or its primaries cannot be asked
	restEnds  time.Time
}

func (w *witness) close() {
	if w.primaries != nil {
		w.primaries.Close()
	}
}

// ask returns nil if there is no reply to compare.
func (w *witness) ask(ctx context.Context, z *route.Zone, query wire.Query) *wire.Message {
	pool := z.Views[merge.Legacy].Servers()
	if w.zone != z {
		w.close()
		*w = witness{zone: z}
		if pool == nil {
			w.primaries, _ = z.OpenPrimaries() // a file has none, and those behind TLS are not for queries
		}
	}
	if pool == nil && time.Now().After(w.restEnds) {
		pool = w.primaries
	}
	if pool == nil || pool != w.primaries && !pool.State().Up {
		return nil
	}
	reply, err := pool.Ask(ctx, query.Name, query.Type)
	if err != nil {
		w.restEnds = time.Now().Add(witnessRest)
		return nil
	}
	return reply
}

// compareWithServer is for a merged reply that agrees with the legacy view's copy.
func (m *Monitor) compareWithServer(ctx context.Context, z *route.Zone, query wire.Query, merged *route.Resolution) *finding {
	if z.Views[merge.Legacy].Local(time.Now()) == nil {
		return nil // the servers have been asked already
	}
	theirs := m.witness.ask(ctx, z, query)
	if theirs == nil {
		return nil
	}
	var kind, detail string
	cut := wire.Name(merged.Result.Subject)
	switch {
	case merged.Result.Referral && hosting.IsFromChild(theirs, cut, query.Name, query.Type):
		kind = status.KindChildZone
		detail = fmt.Sprintf("the legacy server answers from the child zone %s, and the proxy refers to it; add a [[zone]] for it", cut)
	case theirs.First(wire.Answer, wire.TypeCNAME) == nil: // how far a server follows an alias into its other zones is its own choice
		kind, detail = compare(z, query.Type, theirs, merged.Reply)
	}
	if kind == "" || slices.Contains(z.IgnoreDifferences, kind) {
		return nil
	}
	if kind != status.KindChildZone {
		detail = "unlike its copy, the legacy server differs: " + detail
	}
	found := newFinding(wire.Question{Name: query.Name, Type: query.Type}, kind, detail, merged.Reply)
	found.Legacy = show(theirs)
	found.graced = kind != status.KindChildZone // a copy always trails its server a little
	return found
}
