package proxy

import (
	"errors"

	"viewmerge/internal/operate/counters"
	"viewmerge/internal/transport/upstream"
	"viewmerge/merge"
)

func failureOf(err error) counters.Failure {
	switch {
	case err == nil, errors.Is(err, upstream.ErrUnusable):
		return counters.FailUnusable
	case errors.Is(err, upstream.ErrTimeout):
		return counters.FailTimeout
	case errors.Is(err, upstream.ErrOutdated):
		return counters.FailOutdated
	case errors.Is(err, upstream.ErrThrottled):
		return counters.FailRateLimit
	}
	return counters.FailUnreachable
}

// noteFailedMerge leaves out a SERVFAIL that is only passed on.
func (q *query) noteFailedMerge(result *merge.Result) {
	switch {
	case result.MixedVersions:
		q.noteServfail(merge.Secure, counters.FailMixedVersions)
	case result.Outcome == merge.OutcomeUnprovable:
		q.noteServfail(merge.Secure, counters.FailUnprovable)
	case result.Outcome == merge.OutcomeSecureFailed:
		q.noteServfail(merge.Secure, q.failures[merge.Secure])
	case result.Outcome == merge.OutcomeLegacyFailed:
		q.noteServfail(merge.Legacy, q.failures[merge.Legacy])
	}
}

func (q *query) noteServfail(view merge.View, why counters.Failure) {
	q.zoneCounts().Servfail(view, why)
	if w := q.worker; q.zone != nil && w.mayLog() {
		w.server.log.Warn("a query gets SERVFAIL", "zone", q.zone.Label(), "name", q.name.String(), "reason", why.Reason(view))
	}
}
