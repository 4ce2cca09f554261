package rollout

import (
	"context"
	"errors"
	"slices"
	"time"

	"viewmerge/internal/config"
	"viewmerge/internal/dnssec"
	"viewmerge/internal/logging"
	"viewmerge/internal/route"
	"viewmerge/internal/status"
	"viewmerge/internal/validate"
	"viewmerge/internal/wire"
	"viewmerge/merge"
)

const keysMaxAge = 10 * time.Second

// errUnchecked marks a sample that says nothing, because a view is down.
var errUnchecked = errors.New("a view did not answer")

func (m *Monitor) checkSamples(ctx context.Context) {
	ticker := time.NewTicker(recheckEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case question := <-m.queue:
			logging.Survive(m.log, func() {
				finding, err := m.check(ctx, question)
				m.record(question, finding, err)
			})
		case <-ticker.C:
			logging.Survive(m.log, func() { m.recheck(ctx) })
		}
	}
}

// check returns what is wrong with the merged reply, or nil. A fault must show
// twice, since the zone or its keys may have changed between two questions.
func (m *Monitor) check(ctx context.Context, question wire.Question) (*status.Example, error) {
	finding, err := m.checkOnce(ctx, question, keysMaxAge)
	if finding != nil {
		finding, err = m.checkOnce(ctx, question, 0)
	}
	return finding, err
}

func (m *Monitor) checkOnce(ctx context.Context, question wire.Question, keysAge time.Duration) (*status.Example, error) {
	z := m.zone.Load()
	if z.Views[merge.Secure] == nil {
		return nil, errUnchecked
	}
	query := wire.NewQuery(question.Name, question.Type, true)
	merged, err := z.Resolve(ctx, true, query)
	if err != nil || merged.Result.Outcome == merge.OutcomeLegacyFailed || merged.Result.Outcome == merge.OutcomeSecureFailed && !z.Views[merge.Secure].Up() {
		return nil, errUnchecked
	}
	finding := &status.Example{Time: time.Now().UTC(), Name: question.Name.String(), Type: wire.TypeName(question.Type), Open: true, Legacy: []string{}}
	// Once all clients get merged replies, only their validity matters.
	if z.Mode != config.Merge || merged.Reply.Rcode == wire.ServFail {
		legacy, err := z.Resolve(ctx, false, query)
		if err != nil || legacy.Result.Outcome == merge.OutcomeLegacyFailed {
			return nil, errUnchecked
		}
		if finding.Kind, finding.Detail = compare(z.Apex, question.Type, legacy.Reply, merged.Reply); finding.Kind != "" {
			finding.Legacy, finding.Merged = show(legacy.Reply), show(merged.Reply)
			return finding, nil
		}
	}
	validator, err := m.validator(ctx, z, keysAge)
	switch {
	case errors.Is(err, validate.ErrUntrusted):
		finding.Detail = err.Error()
	case err != nil:
		return nil, errUnchecked
	default:
		verdict := validator.Judge(ctx, question.Name, question.Type, merged.Reply)
		if finding.Detail = verdict.Reason; verdict.Status != validate.Bogus {
			return nil, nil //nolint:nilnil // nothing is wrong
		}
	}
	finding.Kind, finding.Merged = kindBogus, show(merged.Reply)
	return finding, nil
}

// validator trusts the keys that the secure view serves, if they sign
// themselves. Whether the parent's DS names them is a separate question.
func (m *Monitor) validator(ctx context.Context, z *route.Zone, maxAge time.Duration) (*validate.Validator, error) {
	now := time.Now()
	m.mu.Lock()
	known := m.keys
	m.mu.Unlock()
	if known.zone == z && now.Sub(known.fetched) < maxAge {
		return known.validator.At(now), nil
	}
	fresh := keyState{zone: z, fetched: now}
	ask := func(ctx context.Context, name wire.Name, qtype uint16) (*wire.Message, error) {
		merged, err := z.Resolve(ctx, true, wire.NewQuery(name, qtype, true))
		if err != nil || merged.Reply.Rcode == wire.ServFail {
			return nil, errUnchecked
		}
		return merged.Reply, nil
	}
	keys, err := ask(ctx, z.Apex, wire.TypeDNSKEY)
	if err != nil {
		return nil, err
	}
	if key := keys.First(wire.Answer, wire.TypeDNSKEY); key != nil {
		fresh.ttl = key.TTL
	}
	fresh.expires = dnssec.FirstExpiry(slices.Values(keys.Records), now)
	if fresh.validator, err = validate.FromKeys(z.Apex, keys, nil, ask, now); err != nil {
		fresh.zone = nil
	}
	m.mu.Lock()
	m.keys = fresh
	m.mu.Unlock()
	return fresh.validator, err
}

func (m *Monitor) record(question wire.Question, finding *status.Example, err error) {
	if err != nil {
		m.skipped.Add(1)
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.samples.Compared++; finding == nil {
		m.samples.Clean++
		return
	}
	if m.samples.Clean = 0; finding.Kind == kindBogus {
		m.samples.Bogus++
		m.log.Error("a merged reply is bogus", "name", finding.Name, "type", finding.Type, "cause", finding.Detail)
	} else {
		m.differences[finding.Kind]++
		m.log.Warn("a merged reply differs from the legacy reply", "name", finding.Name, "type", finding.Type, "how", finding.Detail)
	}
	// One fault shows under many names, so an example stands for all with its detail.
	m.examples = slices.DeleteFunc(m.examples, func(e *example) bool { return e.question.Equal(question) || e.Detail == finding.Detail })
	if len(m.examples) == maxExamples {
		m.examples = m.examples[:maxExamples-1]
	}
	m.examples = slices.Insert(m.examples, 0, &example{*finding, question})
}

// recheck asks the open examples again, so that a fault under a rare name
// blocks the rollout until it is repaired, not until it is forgotten.
func (m *Monitor) recheck(ctx context.Context) {
	m.mu.Lock()
	open := slices.DeleteFunc(slices.Clone(m.examples), func(e *example) bool { return !e.Open })
	m.mu.Unlock()
	for _, e := range open {
		finding, err := m.checkOnce(ctx, e.question, recheckEvery)
		if err != nil {
			return
		}
		m.mu.Lock()
		e.Open = finding != nil
		m.mu.Unlock()
	}
}
