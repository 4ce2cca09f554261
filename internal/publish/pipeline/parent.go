package pipeline

import (
	"reflect"
	"slices"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/sys/parallel"
	"viewmerge/internal/transport/parent"
)

type parentAnswer = parent.Answer

// parentView is what the parent's servers have said.
type parentView struct {
	answers []parentAnswer
	asked   time.Time
}

// watchParent asks for the DS, so that no change of the source waits for the parent's servers.
func (z *Zone) watchParent() {
	for z.ctx.Err() == nil {
		settings, asked := z.settings.Load(), time.Now()
		z.offerParent(parentView{parent.Ask(z.ctx, config.AddrPorts(settings.ParentServers), z.apex), asked})
		select {
		case <-time.After(settings.ParentCheckInterval.Duration):
		case <-z.askParent:
		case <-z.ctx.Done():
		}
	}
}

func (z *Zone) offerParent(view parentView) {
	z.inbox.mu.Lock()
	defer z.inbox.mu.Unlock()
	z.inbox.parent = view
	parallel.Signal(z.wake)
}

// confirmParent has the servers asked once more, since a DS may have come since their last
// answers. It reports whether the new ones are there.
func (z *Zone) confirmParent() bool {
	switch {
	case len(z.applied.ParentServers) == 0:
		return true
	case z.confirmAfter.IsZero():
		z.confirmAfter = time.Now()
		parallel.Signal(z.askParent)
		return false
	}
	return !z.parent.asked.Before(z.confirmAfter)
}

// awaitsParent reports whether the configured servers have yet to be asked.
func (z *Zone) awaitsParent() bool {
	return !slices.EqualFunc(z.parent.answers, z.applied.ParentServers, func(a parentAnswer, server config.Address) bool { return a.Server == server.AddrPort })
}

func (z *Zone) parentHas(set *cachedSet) bool {
	return slices.ContainsFunc(z.parent.answers, func(a parentAnswer) bool { return set.same(setOf(a.DS)) })
}

// noteParent remembers each DS RRset across restarts, since it may be gone by the next start.
func (z *Zone) noteParent(now time.Time) {
	if z.awaitsParent() {
		return
	}
	z.showParent()
	next := z.notes.Cached.seeing(z.parent.answers, now)
	if len(next.DS) > 0 && !reflect.DeepEqual(next.DS, z.notes.Cached.DS) {
		z.unsavedNotes = true
		clear(z.rests)
	}
	z.notes.Cached = next
}

func (z *Zone) showParent() {
	state, err := parent.State(z.parent.answers, func(ds []wire.Record) bool {
		return z.ring == nil || z.ring.Anchorable().Anchored(ds) != nil
	})
	z.board.noteDS(state)
	z.board.setProblem(status.ProblemParent, err)
}
