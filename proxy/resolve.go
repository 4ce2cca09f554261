package proxy

import (
	"errors"

	"viewmerge/internal/dns/viewreply"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/counters"
	"viewmerge/internal/serve/cache"
	"viewmerge/internal/serve/route"
	"viewmerge/internal/transport/upstream"
	"viewmerge/internal/zone/store"
	"viewmerge/merge"
)

// resolution is how far a query's merge has come.
type resolution struct {
	request cache.Request // Generation is 0 if the reply is not to be cached
	// The merge runs again from its start after each wait. Its first requests have
	// then been counted as hits or misses already, and this is how many.
	counted      int
	waiting      bool
	failed       [2]bool             // a view that has failed once is not waited for again
	failures     [2]counters.Failure // why, or why it has nothing to answer from
	hostsFailed  int                 // so many of the servers for child zones
	probing      bool                // the exchange asks whether a pool has a child zone
	inferred     bool                // R_A was put together from cached spans
	exact        bool                // R_A must be the secure view's own reply, not one inferred from spans
	uncached     bool                // the cache is neither read nor filled
	forSecondary bool                // a view that has servers asks the one that transfers come from, even if it has a copy

	// Identical misses share one exchange, which the first of them leads.
	flightKey uint64
	leads     bool
	followers *query // those that wait for this query's exchange
	next      *query // among them
}

// resolve runs the merge from its start, until it is done or must wait for a
// server. That costs less than fetching a waiting merger's state from memory.
func (q *query) resolve() {
	m := &q.worker.merger
	m.StartParsed(&q.rules, &q.header, q.name)
	q.inferred = false
	var local [2]*store.Zone // one version of each view for the whole merge
	for n := 0; ; n++ {
		request, more := m.Next()
		if !more {
			break
		}
		if q.transcript.give(m, &request) {
			continue
		}
		if request.Host > 0 {
			if q.giveFromHost(m, &request) {
				continue
			}
			q.counted = n + 1
			return
		}
		if q.giveFromMemory(m, &request, &local[request.View]) {
			continue
		}
		if !q.giveAtOnce(m, &request, n >= q.counted) {
			q.counted = n + 1
			q.ask(q.zone.Views[request.View].Servers(), &request)
			return
		}
	}
	switch result := m.Result(); {
	case result.MixedVersions && !q.uncached:
		// The secure view changed between two of its replies, so it is asked afresh.
		q.uncached = true
		q.transcript.forget(merge.Secure)
		q.resolve()
	case q.inferred && !q.exact && q.mayHaveMissedDelegation(result.Outcome):
		q.exact, q.counted = true, 0
		q.resolve()
	default:
		q.replyMerged(m)
	}
}

// giveFromMemory reports whether the view's zone is in memory, and has answered. It sets
// *version at the first call.
func (q *query) giveFromMemory(m *merge.Merger, request *merge.Request, version **store.Zone) bool {
	w, view := q.worker, q.zone.Views[request.View]
	if *version == nil && (!q.forSecondary || view.Servers() == nil) {
		*version = view.Local(w.Loop.Now)
	}
	if *version == nil {
		return false
	}
	question := store.Question{Name: request.Name, Type: request.Type, DO: request.DO, Hashed: q.hashed, Limit: wire.MaxMessageSize}
	if q.Conn == nil {
		question.Limit = q.set.UDPSize
	}
	m.GiveParsed(w.responder.Respond(*version, &question))
	return true
}

// giveAtOnce hands m a reply from the cache, or nil if no server is worth asking.
// It reports false if a server must be asked; q has then been admitted.
func (q *query) giveAtOnce(m *merge.Merger, request *merge.Request, count bool) bool {
	w, view := q.worker, q.zone.Views[request.View]
	if view.Servers() == nil {
		q.failures[request.View] = counters.FailNoCopy
		m.Give(nil)
		return true
	}
	switch reply := q.cached(view, request, count); {
	case reply != nil:
		m.GiveParsed(reply)
	case q.transcript.full():
		q.failures[request.View] = counters.FailTooManyReplies
		m.Give(nil)
	case q.failed[request.View], request.Optional && !view.Servers().State().Up:
		m.Give(nil)
	case q.admit(request.View):
		return false
	default:
		w.Counts.Count(counters.DropInFlight)
		q.failed[request.View] = true
		q.failures[request.View] = counters.FailInFlight
		m.Give(nil)
	}
	return true
}

// mayHaveMissedDelegation reports whether the result rests on a denial that the
// secure view was never asked for. The view may hold an insecure delegation
// that its chain skips; only in a subset is the legacy view sure to show it.
func (q *query) mayHaveMissedDelegation(outcome merge.Outcome) bool {
	return outcome == merge.OutcomeLegacyFailed || outcome == merge.OutcomeUnprovable ||
		!q.rules.Subset && (outcome == merge.OutcomeNXDomain || outcome == merge.OutcomeConflict)
}

// cached trusts the cache only while a healthy server vouches for the serial.
func (q *query) cached(view *route.View, request *merge.Request, count bool) *viewreply.Parsed {
	w, set := q.worker, q.set
	q.request.Generation = 0
	if set.cache == nil || q.zone.Forward || q.uncached {
		return nil
	}
	state := view.Servers().State()
	stale := !state.Up && set.Cache.ServeStale.Duration > 0
	if !stale && (!state.Current || !view.Servers().Vouches(w.Loop.Now)) {
		return nil
	}
	r := &q.request
	r.Generation = state.Generation
	r.Chain = view.Chain
	r.Exact = q.exact
	r.Hashed = q.hashed
	r.Apex = q.zone.Apex
	r.Name = request.Name
	r.Type = request.Type
	r.DO = request.DO
	r.Now = w.Loop.Now
	r.Stale = stale
	r.MaxAge = set.Cache.MaxAge.Duration
	if stale {
		r.MaxAge += set.Cache.ServeStale.Duration
	}
	w.cache.Use(set.cache)
	reply, hit := w.cache.Get(r)
	q.inferred = q.inferred || hit == cache.Inferred
	switch {
	case !count:
	case hit == cache.Miss:
		w.Counts.Count(counters.CacheMiss)
	case stale:
		w.Counts.Count(counters.CacheStale)
	default:
		w.CacheHits++
	}
	return reply
}

// admit counts q as waiting for a view, and reports false if there is no room. One
// view may take only three quarters of it, so that a dead view cannot starve the others.
func (q *query) admit(side merge.View) bool {
	w, limit := q.worker, q.set.Limits.QueriesInFlight
	load := &q.zone.waiting[w.Index].queries[side]
	if w.InFlight >= limit || *load >= limit-limit/4 {
		return false
	}
	w.InFlight++
	*load++
	q.waiting = true
	return true
}

func (q *query) ask(pool *upstream.Pool, request *merge.Request) {
	w, x := q.worker, &q.exchange
	q.request.Name = q.transcript.begin(request) // the merger's copy goes with the worker's next query
	x.Pool = pool
	x.ForSecondary = q.forSecondary
	x.Name = q.request.Name
	x.Type = request.Type
	x.DO = request.DO
	if q.request.Generation != 0 && w.server.flights.join(q) {
		w.Counts.Count(counters.CacheShared)
		return
	}
	w.client.Start(x)
}

func (q *query) onExchangeDone(reply upstream.Reply) {
	w := q.worker
	if errors.Is(reply.Err, upstream.ErrThrottled) {
		w.Counts.Count(counters.DropBackendRate)
	}
	// The reply is cached only if it is of the generation that the query missed in.
	if reply.Err == nil && reply.Generation != 0 && reply.Generation == q.request.Generation {
		q.store(&reply)
	}
	if q.leads {
		w.server.flights.land(q, reply.Packet, reply.Err)
	}
	q.resume(reply.Packet, reply.Parsed, reply.Err)
}

func (q *query) store(reply *upstream.Reply) {
	defer q.survivePanic()
	q.worker.cache.Use(q.set.cache)
	q.worker.cache.Put(&q.request, reply.Parsed)
}

// resume goes on with a view's packet, or with why it gave none. reply is
// the same in parsed form, or nil.
func (q *query) resume(packet []byte, reply *viewreply.Parsed, err error) {
	defer q.survivePanic()
	w, side := q.worker, q.transcript.last.view
	w.InFlight--
	q.zone.waiting[w.Index].queries[side]--
	q.waiting = false
	q.failures[side] = failureOf(err)
	if q.transcript.last.host == 0 {
		q.failed[side] = packet == nil
	} else {
		q.noteHostReply(packet)
	}
	q.transcript.complete(packet, reply)
	q.resolve()
}
