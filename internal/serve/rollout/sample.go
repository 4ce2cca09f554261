package rollout

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/validate"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/serve/route"
	"viewmerge/internal/sys/logging"
	"viewmerge/merge"
)

const keysMaxAge = 10 * time.Second

// errUnchecked marks a sample that says nothing, because a view is down.
var errUnchecked = errors.New("a view did not answer")

// errPassedOn marks a sample that says nothing, because a child zone answers it in every mode.
var errPassedOn = errors.New("a child zone answers")

func (m *Monitor) checkSamples(ctx context.Context) {
	ticker := time.NewTicker(recheckEvery)
	defer ticker.Stop()
	defer m.witness.close()
	logging.Survive(m.log, func() { m.walkPatrol(ctx) })
	for {
		select {
		case <-ctx.Done():
			return
		case question := <-m.queue:
			logging.Survive(m.log, func() { m.count(m.check(ctx, question)) })
		case <-ticker.C:
			logging.Survive(m.log, func() { m.recheck(ctx) })
			logging.Survive(m.log, func() { m.walkPatrol(ctx) })
		}
	}
}

// check returns what is wrong with the merged reply, or nil. A fault must show
// twice, since the zone or its keys may have changed between two questions.
func (m *Monitor) check(ctx context.Context, question wire.Question) (*finding, error) {
	found, err := m.checkOnce(ctx, question, keysMaxAge)
	if found != nil && !found.graced {
		return m.checkOnce(ctx, question, 0)
	}
	return found, err
}

func (m *Monitor) checkOnce(ctx context.Context, question wire.Question, keysAge time.Duration) (*finding, error) {
	z := m.zone.Load()
	m.witness.missed = false
	if z.Views[merge.Secure] == nil {
		return nil, errUnchecked
	}
	query := wire.NewQuery(question.Name, question.Type, true)
	merged, err := z.Resolve(ctx, true, query)
	if err != nil || merged.Result.Outcome == merge.OutcomeLegacyFailed || merged.Result.Outcome == merge.OutcomeSecureFailed && !z.Views[merge.Secure].Up() {
		return nil, errUnchecked
	}
	if merged.Result.Outcome == merge.OutcomeChildZone && merged.Steps[len(merged.Steps)-1].View == merge.Legacy {
		return nil, errPassedOn
	}
	if merged.Result.Outcome == merge.OutcomeSecure && merged.Result.Referral {
		m.patrol.remember(merged.Result.Subject)
	}
	// While the legacy view is down, signed replies are still worth validating.
	difference, compareErr := m.findDifference(ctx, z, query, merged)
	if difference != nil && (!difference.graced || merged.Reply.Rcode == wire.ServFail) {
		return difference, nil
	}
	cause, err := m.whyBogus(ctx, z, question, merged.Reply, keysAge)
	switch {
	case err != nil:
		return nil, err
	case cause != "":
		return newFinding(question, status.KindBogus, cause, merged.Reply), nil
	}
	return difference, compareErr
}

func newFinding(question wire.Question, kind, detail string, merged *wire.Message) *finding {
	return &finding{question: question, Example: status.Example{
		Time: time.Now().UTC(), Name: question.Name.String(), Type: wire.TypeName(question.Type),
		Kind: kind, Detail: detail, Open: true, Legacy: []string{}, Merged: show(merged),
	}}
}

func askLegacy(ctx context.Context, z *route.Zone, query wire.Query) (*wire.Message, error) {
	legacy, err := z.Resolve(ctx, false, query)
	if err != nil || legacy.Result.Outcome == merge.OutcomeLegacyFailed {
		return nil, errUnchecked
	}
	return legacy.Reply, nil
}

func (m *Monitor) findDifference(ctx context.Context, z *route.Zone, query wire.Query, merged *route.Resolution) (*finding, error) {
	question := wire.Question{Name: query.Name, Type: query.Type}
	legacy, err := askLegacy(ctx, z, query)
	if err != nil {
		return nil, err
	}
	m.noteTTLs(z, legacy)
	kind, detail := compare(z, query.Type, legacy, merged.Reply)
	child := childOf(z, question, merged)
	if detail == "" && child != nil && legacy.Rcode == merged.Reply.Rcode && !slices.Contains(z.IgnoreDifferences, status.KindDS) {
		kind = status.KindDS
		detail, err = m.compareDS(ctx, z, child, merged.Reply)
	}
	if detail == "" {
		return m.compareWithServer(ctx, z, query, merged), err
	}
	if kind == status.KindRcode && child != nil && legacy.Rcode == wire.NXDomain {
		detail = fmt.Sprintf("the legacy view denies %s, which the secure view has", child)
	}
	found := newFinding(question, kind, detail, merged.Reply)
	found.Legacy = show(legacy)
	// The signer always trails the legacy view a little. Before merge mode, even that
	// is shown at once, as it is what the next step would change for clients.
	found.graced = kind == status.KindDS || z.Mode == config.Merge
	return found, nil
}

// whyBogus returns "" for a reply that validates.
func (m *Monitor) whyBogus(ctx context.Context, z *route.Zone, question wire.Question, reply *wire.Message, keysAge time.Duration) (string, error) {
	validator, err := m.validator(ctx, z, keysAge)
	if errors.Is(err, validate.ErrUntrusted) {
		return err.Error(), nil
	} else if err != nil {
		return "", errUnchecked
	}
	if verdict := validator.Judge(ctx, question.Name, question.Type, reply); verdict.Status == validate.Bogus {
		return verdict.Reason, nil
	}
	return "", nil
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
	fresh.validator, err = validate.FromKeys(z.Apex, keys, nil, ask, now)
	if err != nil {
		fresh.zone = nil
	}
	m.mu.Lock()
	m.keys = fresh
	m.mu.Unlock()
	return fresh.validator, err
}
