package proxy

import (
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/counters"
	"viewmerge/internal/serve/ratelimit"
	"viewmerge/merge"
)

// summary is what counters and rate limits need to know of a reply.
type summary struct {
	outcome counters.Outcome
	rcode   wire.Rcode
	kind    ratelimit.Kind
	subject wire.Name
}

func (q *query) replyMerged(m *merge.Merger) {
	w, result := q.worker, m.Result()
	if result.Conflict != merge.NoConflict {
		q.noteConflict(&result)
	}
	if wire.Rcode(result.Rcode) == wire.ServFail {
		q.noteFailedMerge(&result)
	}
	s := summary{outcome: counters.Outcome(result.Outcome), rcode: wire.Rcode(result.Rcode), subject: result.Subject}
	switch {
	case s.rcode != wire.NoError && s.rcode != wire.NXDomain:
		s.kind = ratelimit.Error
	case result.Referral:
		s.kind = ratelimit.Referral
	case result.Empty:
		s.kind = ratelimit.Denial
	}
	if q.passesRateLimit(&s) {
		w.reply = m.AppendReply(w.reply[:0], merge.Transport{Options: q.options, UDPSize: uint16(q.set.UDPSize), Stream: q.Conn != nil})
		q.send(w.reply, &s)
	}
}

func (q *query) noteConflict(result *merge.Result) {
	w := q.worker
	q.zone.counts.Conflict(result.Conflict)
	if w.mayLog() {
		w.server.log.Warn("the views conflict; viewmerge check shows how", "zone", q.zone.Label(),
			"kind", result.Conflict.String(), "name", wire.Name(result.ConflictName).String())
	}
}

// mayLog spares a flood the cost of wording lines that the log would drop.
func (w *worker) mayLog() bool {
	const perSecond = 50
	if w.Loop.Now.Sub(w.logWindow) > time.Second {
		w.logWindow, w.logged = w.Loop.Now, 0
	}
	w.logged++
	return w.logged <= perSecond
}

func (q *query) refuse(code uint16, why string) { q.replyError(wire.Refused, code, why) }

func (q *query) replyError(rcode wire.Rcode, code uint16, why string) {
	q.options = wire.AppendExtendedError(q.options, code, why)
	q.replyEmpty(rcode)
}

func (q *query) replyEmpty(rcode wire.Rcode) {
	s := summary{outcome: counters.Local, rcode: rcode, kind: ratelimit.Error}
	if q.passesRateLimit(&s) {
		q.sendLocal(&wire.Reply{Rcode: rcode}, &s)
	}
}

func (q *query) sendLocal(reply *wire.Reply, s *summary) {
	w, size := q.worker, uint16(q.set.UDPSize)
	w.reply = w.writer.Append(w.reply[:0], &q.header, reply, wire.Envelope{Options: q.options, Limit: q.header.UDPLimit(size), UDPSize: size})
	q.send(w.reply, s)
}

// passesRateLimit reports whether the reply may be sent. If not, it has dropped the
// query or sent a truncated reply, and the caller must leave q alone.
func (q *query) passesRateLimit(s *summary) bool {
	w, set := q.worker, q.set
	if set.limiter == nil || q.Conn != nil || q.validCookie || set.RateLimit.Exempt.Contains(q.Client) {
		return true
	}
	verdict, first := set.limiter.Check(w.Loop.Now, q.Client, s.kind, q.header.Type, s.subject)
	if first && w.mayLog() {
		w.server.log.Warn("a client network is over the response rate limit", "client", q.Client.String(), "log_only", set.RateLimit.LogOnly)
	}
	switch {
	case verdict == ratelimit.Send:
		return true
	case set.RateLimit.LogOnly:
		w.Counts.Count(counters.WouldLimit)
		return true
	case verdict == ratelimit.Drop:
		q.drop(counters.DropRateLimited)
		return false
	}
	// A slip is NOERROR, lest a client that ignores TC take it for a denial.
	w.Counts.Count(counters.Slipped)
	s.rcode = wire.NoError
	q.sendLocal(&wire.Reply{Truncated: true}, s)
	return false
}

func (q *query) send(packet []byte, s *summary) {
	q.count(s)
	q.worker.Reply(&q.Origin, packet, q.arrived)
	q.end()
}

func (q *query) count(s *summary) {
	q.zoneCounts().Reply(q.worker.Index, q.Transport, s.outcome, s.rcode)
}

func (q *query) zoneCounts() *counters.Zone {
	if q.zone == nil {
		return q.worker.server.unrouted
	}
	return q.zone.counts
}
