package counters

import "viewmerge/merge"

// Failure is why a view has cost a query its answer.
type Failure uint8

// The failures.
const (
	FailUnusable Failure = iota
	FailTimeout
	FailUnreachable
	FailOutdated
	FailRateLimit
	FailInFlight
	FailNoCopy
	FailTooManyReplies
	FailMixedVersions
	FailUnprovable
	FailTransfer
	FailPanic // of no view
	failureCount
)

var failureNames = [failureCount]string{
	"unusable", "timeout", "unreachable", "outdated", "rate_limit", "in_flight_limit", "no_copy", "too_many_replies",
	"mixed_versions", "unprovable", "transfer", "panic",
}

// Reason names a failure of a view, as status and the metrics do.
func (f Failure) Reason(view merge.View) string {
	if f == FailPanic {
		return failureNames[f]
	}
	return view.String() + "_" + failureNames[f]
}

// Servfail counts one SERVFAIL of the proxy's own making.
func (z *Zone) Servfail(view merge.View, why Failure) { z.servfails[view][why].Add(1) }

// Servfails gives the counts that are not zero, by reason.
func (z *Zone) Servfails() map[string]uint64 {
	counts := map[string]uint64{}
	for view := range z.servfails {
		for why := range failureCount {
			if n := z.servfails[view][why].Load(); n > 0 {
				counts[why.Reason(merge.View(view))] += n
			}
		}
	}
	return counts
}
