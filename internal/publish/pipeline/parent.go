package pipeline

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"time"

	"viewmerge/internal/serve/config"
	"viewmerge/internal/serve/parent"
	"viewmerge/internal/serve/status"
)

type parentAnswer = parent.Answer

// watchParent asks for the DS, so that no version waits for the parent's servers.
func (z *Zone) watchParent() {
	var askedFor *Settings
	var askedAt time.Time
	for open := true; open; open = z.sleep(min(askedFor.ParentCheckInterval.Duration, tick)) {
		settings := z.settings.Load()
		if settings == askedFor && time.Since(askedAt) < settings.ParentCheckInterval.Duration {
			continue
		}
		askedFor = settings
		askedAt = time.Now()
		z.offerParent(parent.Ask(z.ctx, config.AddrPorts(settings.ParentServers), z.apex))
	}
}

func (z *Zone) offerParent(answers []parentAnswer) {
	z.inbox.mu.Lock()
	defer z.inbox.mu.Unlock()
	z.inbox.parent = answers
	z.poke()
}

// awaitsParent reports whether the configured servers have yet to be asked.
func (z *Zone) awaitsParent() bool {
	return !slices.EqualFunc(z.parent, z.applied.ParentServers, func(a parentAnswer, server config.Address) bool { return a.Server == server.AddrPort })
}

func (z *Zone) parentError() error {
	for _, answer := range z.parent {
		if answer.Err != nil {
			return fmt.Errorf("%s: %w", answer.Server, answer.Err)
		}
	}
	return nil
}

func (z *Zone) parentHas(set *cachedSet) bool {
	return slices.ContainsFunc(z.parent, func(a parentAnswer) bool { return set.same(setOf(a.DS)) })
}

// noteParent remembers each DS RRset across restarts, since it may be gone by the next start.
func (z *Zone) noteParent(now time.Time) {
	if z.awaitsParent() {
		return
	}
	z.showParent()
	next := z.notes.Cached.seeing(z.parent, now)
	if len(next.DS) > 0 && !reflect.DeepEqual(next.DS, z.notes.Cached.DS) {
		z.unsavedNotes = true
		clear(z.rests)
	}
	z.notes.Cached = next
	if !z.unsavedNotes || z.current() == nil {
		return
	}
	encoded, err := json.Marshal(z.notes)
	if err == nil {
		err = z.Archive.SaveNotes(encoded)
	}
	z.unsavedNotes = err != nil
	z.board.setProblemOf(status.ProblemStorage, "notes", err)
}

func (z *Zone) showParent() {
	state, err := status.DSAbsent, z.parentError()
	switch {
	case len(z.parent) == 0:
		state = status.DSUnwatched
	case err != nil:
		state = status.DSUnknown
	}
	for _, answer := range z.parent {
		switch {
		case len(answer.DS) == 0 || state == status.DSMismatch:
		case z.ring != nil && z.ring.Anchorable().Anchored(answer.DS) == nil:
			state = status.DSMismatch
			err = fmt.Errorf("the DS at %s names no key that signs the zone's keys, so the zone is bogus; have it mended", answer.Server)
		default:
			state = status.DSPresent
		}
	}
	z.board.noteDS(state)
	z.board.setProblem(status.ProblemParent, err)
}
