package rollout

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/serve/route"
	"viewmerge/merge"
)

const (
	patrolledEachSecond = 4
	apexEvery           = 10 // rounds
	maxRememberedCuts   = 1024
	// patrolStride is a prime above any zone's size. So stepping by it visits every
	// name in memory once, and soon meets any large part that the legacy view has lost.
	patrolStride = 2654435761
)

// patrol checks signed names that no client has just asked about. It is only for
// the monitor's goroutine.
type patrol struct {
	rounds, turn uint64
	// Servers do not list their names, so those that samples have shown stand in.
	cuts []wire.Name
}

func (p *patrol) remember(cut wire.Name) {
	switch {
	case slices.ContainsFunc(p.cuts, cut.Equal):
	case len(p.cuts) < maxRememberedCuts:
		p.cuts = append(p.cuts, wire.AppendLower(nil, cut))
	default:
		p.cuts[rand.IntN(len(p.cuts))] = wire.AppendLower(nil, cut)
	}
}

func (p *patrol) nextRound(z *route.Zone, withApex bool) (questions []wire.Question) {
	if withApex || p.rounds%apexEvery == 0 {
		questions = []wire.Question{{Name: z.Apex, Type: wire.TypeNS}, {Name: z.Apex, Type: wire.TypeSOA}}
	}
	p.rounds++
	for i := range patrolledEachSecond {
		p.turn++
		if local := z.Views[merge.Secure].Local(time.Now()); local != nil {
			questions = append(questions, wire.Question{Name: local.NameAt(p.turn * patrolStride), Type: wire.TypeA})
		} else if i < len(p.cuts) {
			questions = append(questions, wire.Question{Name: p.cuts[p.turn%uint64(len(p.cuts))], Type: wire.TypeA})
		}
	}
	return questions
}

// walkPatrol finds what the samples would find only by luck. Its checks do not
// count as samples, which must be of live traffic.
func (m *Monitor) walkPatrol(ctx context.Context) {
	z := m.zone.Load()
	if m.interval.Load() == 0 || z.Views[merge.Secure] == nil {
		return
	}
	m.mu.Lock()
	needsApex := !m.ttls.hasApex
	m.mu.Unlock()
	for _, question := range m.patrol.nextRound(z, needsApex) {
		found, err := m.check(ctx, question)
		if errors.Is(err, errUnchecked) {
			return
		}
		m.record(found)
	}
}
