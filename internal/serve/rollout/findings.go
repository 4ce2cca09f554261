package rollout

import (
	"context"
	"errors"
	"slices"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
)

const maxExamples, maxSuspects = 32, 32

// finding is what is wrong with one merged reply.
type finding struct {
	status.Example
	question wire.Question
	// graced marks a difference that a working signer ends by itself.
	graced bool
}

// suspect is a difference that has not yet outlasted difference_grace.
type suspect struct {
	question wire.Question
	since    time.Time
}

// count notes the result of one sample of the clients' queries.
func (m *Monitor) count(found *finding, err error) {
	if err != nil {
		m.skipped.Add(1)
		return
	}
	m.mu.Lock()
	m.samples.Compared++
	if found == nil {
		m.samples.Clean++
	}
	m.mu.Unlock()
	m.record(found)
}

// record takes nil for no finding.
func (m *Monitor) record(found *finding) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if found == nil || found.graced && !m.outlastsGrace(found.question) {
		return
	}
	m.acquit(found.question)
	m.samples.Clean = 0
	if found.Kind == status.KindBogus {
		m.samples.Bogus++
		m.log.Error("a merged reply is bogus", "name", found.Name, "type", found.Type, "cause", found.Detail)
	} else {
		m.differences[found.Kind]++
		m.log.Warn("a merged reply differs from the legacy reply", "name", found.Name, "type", found.Type, "how", found.Detail)
	}
	// One fault shows under many names, so an example stands for all with its detail.
	m.examples = slices.DeleteFunc(m.examples, func(e *finding) bool { return e.question.Equal(found.question) || e.Detail == found.Detail })
	if len(m.examples) == maxExamples {
		m.dropAnExample()
	}
	m.examples = slices.Insert(m.examples, 0, found)
}

// dropAnExample takes the oldest that is repaired, or else the oldest.
func (m *Monitor) dropAnExample() {
	victim := len(m.examples) - 1
	for i, e := range m.examples {
		if !e.Open {
			victim = i
		}
	}
	m.examples = slices.Delete(m.examples, victim, victim+1)
}

// outlastsGrace starts the clock for a question that is new. When the list is
// full the older suspects stay, since they are the nearest to an alert.
func (m *Monitor) outlastsGrace(question wire.Question) bool {
	if slices.ContainsFunc(m.examples, func(e *finding) bool { return e.Open && e.question.Equal(question) }) {
		return true
	}
	since := time.Now()
	if i := slices.IndexFunc(m.suspects, func(s suspect) bool { return s.question.Equal(question) }); i >= 0 {
		since = m.suspects[i].since
	} else if len(m.suspects) < maxSuspects {
		m.suspects = append(m.suspects, suspect{question, since})
	}
	return time.Since(since) >= m.zone.Load().DifferenceGrace.Duration
}

func (m *Monitor) acquit(question wire.Question) {
	m.suspects = slices.DeleteFunc(m.suspects, func(s suspect) bool { return s.question.Equal(question) })
}

// recheck asks the suspects and the open examples again, so that a fault under a
// rare name blocks the verdict until it is repaired, not until it is forgotten.
func (m *Monitor) recheck(ctx context.Context) {
	m.mu.Lock()
	suspects := slices.Clone(m.suspects)
	open := slices.DeleteFunc(slices.Clone(m.examples), func(e *finding) bool { return !e.Open })
	m.mu.Unlock()
	for _, e := range open {
		found, err := m.checkOnce(ctx, e.question, recheckEvery)
		if errors.Is(err, errUnchecked) {
			return
		}
		m.mu.Lock()
		e.Open = found != nil || e.OfServer && m.witness.missed
		m.mu.Unlock()
	}
	for _, s := range suspects {
		found, err := m.check(ctx, s.question)
		if errors.Is(err, errUnchecked) {
			return
		}
		m.record(found)
		if found == nil {
			m.mu.Lock()
			m.acquit(s.question)
			m.mu.Unlock()
		}
	}
}
