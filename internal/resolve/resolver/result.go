package resolver

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"viewmerge/internal/dns/validate"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/transport/upstream"
)

// All in seconds.
const (
	maxTTL         = 86400
	maxNegativeTTL = 3600
	never          = math.MaxInt64
)

// maxReasonSize leaves an Extended DNS Error room in any reply.
const maxReasonSize = 200

// Status is the class of a result.
type Status uint8

// The classes. A name under no anchor is insecure.
const (
	Secure Status = iota
	Insecure
	Bogus
	Unresolved // the upstreams gave nothing to judge
)

func (s Status) String() string { return [...]string{"secure", "insecure", "bogus", "unresolved"}[s] }

// Result is what is known about a question, or about a link of the chain of trust.
type Result struct {
	Status Status
	// For a failure, these are what the upstream said, or SERVFAIL if it said nothing.
	// They are only for clients that set CD (RFC 4035 3.2.2).
	Rcode   wire.Rcode
	Records []wire.Record // the answer section, then the authority section

	Code   uint16 // an Extended DNS Error; wire.EDEOther means none, unless it has failed
	Reason string

	isCut    bool               // of a link: a zone begins here, or may
	failures uint8              // in a row
	culprit  upstream.ServerSet // whose reply was bogus
	// These are Unix times.
	stored      int64 // when the TTLs were true; 0 before that is settled
	expires     int64
	signedUntil int64 // when the first of its signatures expires
}

// Failed reports whether clients get SERVFAIL.
func (r *Result) Failed() bool { return r.Status == Bogus || r.Status == Unresolved }

// gaveUp reports whether one query's limits have caused the failure, and not the data.
func (r *Result) gaveUp() bool { return r.Failed() && r.Code == wire.EDEOther }

// isSettled reports whether the result has its time in the cache.
func (r *Result) isSettled() bool { return r.stored != 0 }

// blaming names the sender of p as the culprit, unless a link before it has failed.
func (r *Result) blaming(p *part) Result {
	r.culprit = cmp.Or(r.culprit, p.from)
	return *r
}

// ExtendedError is Reason for a reply: short, and in plain ASCII.
func (r *Result) ExtendedError() string {
	plain := strings.Map(func(c rune) rune {
		if c < ' ' || c > '~' {
			return ' '
		}
		return c
	}, r.Reason)
	return plain[:min(len(plain), maxReasonSize)]
}

func failure(status Status, code uint16, reason string) Result {
	return Result{Status: status, Rcode: wire.ServFail, Code: code, Reason: reason, signedUntil: never}
}

func overLimit(limit int, what string) Result {
	return failure(Bogus, wire.EDEOther, fmt.Sprintf("the answer takes over %d %s", limit, what))
}

func unsigned(reason string, records []wire.Record) Result {
	return Result{Status: Insecure, Reason: reason, Records: records, signedUntil: never}
}

func resultOf(finding *validate.Finding) Result {
	if finding.Status == validate.Bogus {
		return failure(Bogus, finding.Code, strings.ReplaceAll(finding.Reason, "\n", "; "))
	}
	result := unsigned(finding.Reason, finding.Proven)
	result.Code = finding.Code
	if finding.Status == validate.Secure {
		result.Status = Secure
	}
	if !finding.Expires.IsZero() {
		result.signedUntil = finding.Expires.Unix()
	}
	return result
}

// add joins the result for the next name of an alias chain. The first that is not
// secure gives the reason.
func (r *Result) add(next *Result) {
	if r.Status == Secure {
		r.Status = next.Status
		r.Code = next.Code
		r.Reason = next.Reason
	}
	r.Rcode = next.Rcode
	r.Records = append(r.Records, next.Records...)
	r.signedUntil = min(r.signedUntil, next.signedUntil)
	slices.SortStableFunc(r.Records, func(a, b wire.Record) int { return cmp.Compare(a.Section, b.Section) })
}

// settle starts the TTLs at now, and ends each by deadline. The result lasts as
// long as its shortest.
func (r *Result) settle(now, deadline int64) {
	left := uint32(max(0, min(deadline-now, maxTTL)))
	shortest := left
	for i := range r.Records {
		r.Records[i].TTL = min(r.Records[i].TTL, left)
		shortest = min(shortest, r.Records[i].TTL)
	}
	r.stored = now
	r.expires = now + int64(shortest)
}
