// Package resolver answers questions with what recursive upstreams say, once it has
// validated that from a trust anchor down (RFC 4035 4 and 5, RFC 4956 4.2). The rules
// are those of package validate.
//
// Its cache holds answers by their question, and the links of the chain of trust by
// their name. It never puts a denial together from spans.
package resolver

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/validate"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/resolve/anchor"
	"viewmerge/internal/sys/ring"
	"viewmerge/internal/transport/upstream"
)

// timeout bounds all the queries for one question.
const timeout = 2 * upstreamTimeout

// Asker is upstream.Pool.Recurse.
type Asker func(ctx context.Context, name wire.Name, qtype uint16, shunned upstream.ServerSet) (*wire.Message, upstream.ServerSet, error)

// Options describe a resolver.
type Options struct {
	Ask       Asker
	Trust     *anchor.Set
	CacheSize int              // in octets, and at least a megabyte
	Now       func() time.Time // for signatures and TTLs
	Log       *slog.Logger
}

// Resolver is safe for concurrent use.
type Resolver struct {
	// Asked counts the questions that were put to the upstreams.
	Asked atomic.Uint64

	upstreams Asker
	now       func() time.Time
	log       *slog.Logger
	trusted   atomic.Pointer[anchor.Set]
	table     *ring.Table
	verified  validate.Memory

	questionFlights, linkFlights flights
}

// New makes a resolver.
func New(options Options) (*Resolver, error) {
	table, err := ring.NewTable(options.CacheSize)
	if err != nil {
		return nil, err
	}
	r := &Resolver{upstreams: options.Ask, now: options.Now, log: options.Log, table: table}
	r.SetTrust(options.Trust)
	return r, nil
}

// Trust is the present set of anchors.
func (r *Resolver) Trust() *anchor.Set { return r.trusted.Load() }

// SetTrust replaces the anchors, and with them all that is cached.
func (r *Resolver) SetTrust(trust *anchor.Set) { r.trusted.Store(trust) }

// Resolve answers a question, and caches the result. Its records must not be changed.
// It reports whether it has only waited for another call.
func (r *Resolver) Resolve(ctx context.Context, name wire.Name, qtype uint16) (result Result, joined bool) {
	trust, id := r.Trust(), appendQuestionID(nil, name, qtype)
	result, isOwn := r.questionFlights.share(fmt.Sprintf("%d %s", trust.Generation, id), func() Result {
		if known := r.NewReader().live(trust.Generation, id, r.now().Unix()); known != nil {
			return *known
		}
		fresh, _ := r.resolve(ctx, trust, name, qtype)
		if fresh.Status == Bogus {
			r.log.WarnContext(ctx, "bogus answer", "name", name.String(), "type", wire.TypeName(qtype), "reason", fresh.Reason)
		}
		if !fresh.Failed() && fresh.Code == wire.EDEOther {
			fresh.Reason = "" // no client is told it
		}
		r.store(trust.Generation, id, fresh)
		return fresh
	})
	return result, !isOwn
}

// Explain is Resolve that always asks, and tells each step.
func (r *Resolver) Explain(ctx context.Context, name wire.Name, qtype uint16) (Result, []Step) {
	return r.resolve(ctx, r.Trust(), name, qtype)
}

func (r *Resolver) resolve(ctx context.Context, trust *anchor.Set, name wire.Name, qtype uint16) (Result, []Step) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	name = wire.AppendLower(nil, name)
	try := r.newResolution(trust)
	result := try.follow(ctx, name, qtype)
	// Another upstream or newer keys may mend it, unless it is a limit or a remembered failure.
	if result.Status == Bogus && !result.gaveUp() && !result.isSettled() {
		second := r.newResolution(trust)
		second.isSecondTry = true
		second.shunned = result.culprit
		better := second.follow(ctx, name, qtype)
		if better.Status != Unresolved {
			try, result = second, better
		}
	}
	now := r.now().Unix()
	if result.Failed() {
		result.Rcode, result.Records = unchecked(try.first)
		r.settleFailure(trust.Generation, appendQuestionID(nil, name, qtype), &result, now)
	} else {
		result.settle(now, min(result.signedUntil, try.until))
	}
	return result, try.steps
}

// unchecked returns what a client gets that validates for itself. reply may be nil.
func unchecked(reply *response) (wire.Rcode, []wire.Record) {
	if reply == nil {
		return wire.ServFail, nil
	}
	return reply.Rcode, slices.Concat(reply.Section(wire.Answer), reply.Section(wire.Authority))
}
