package resolver

import (
	"context"
	"errors"
	"fmt"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/transport/upstream"
)

// maxRecords bounds a reply.
const maxRecords = 1024

// response is an upstream's reply.
type response struct {
	*wire.Message
	from upstream.ServerSet // empty if it was put together from the cache
}

// ask returns a reply, or else the failure.
func (r *resolution) ask(ctx context.Context, name wire.Name, qtype uint16) (*response, Result) {
	if r.queries == maxQueries {
		return nil, overLimit(maxQueries, "queries")
	}
	r.queries++
	r.Asked.Add(1)
	reply, from, err := r.upstreams(ctx, name, qtype, r.shunned)
	switch {
	case ctx.Err() != nil:
		return nil, failure(Unresolved, wire.EDEOther, "the upstream's replies took too long")
	case errors.As(err, new(upstream.Failure)):
		return nil, unresolved(wire.EDENoAuthority, name, qtype, err.Error())
	case err != nil:
		return nil, unresolved(wire.EDENetworkError, name, qtype, "the upstream: "+err.Error())
	case len(reply.Records) > maxRecords:
		return nil, unresolved(wire.EDEInvalidData, name, qtype, fmt.Sprintf("the reply has over %d records", maxRecords))
	}
	return &response{reply, from}, Result{}
}

func unresolved(code uint16, name wire.Name, qtype uint16, why string) Result {
	return failure(Unresolved, code, fmt.Sprintf("%s %s: %s", name, wire.TypeName(qtype), why))
}

// askPart returns what a new reply says of name, or else the failure.
func (r *resolution) askPart(ctx context.Context, name wire.Name, qtype uint16) (*part, Result) {
	reply, failed := r.ask(ctx, name, qtype)
	if reply == nil {
		return nil, failed
	}
	return checked(readPart(reply, name, qtype))
}

// checked refuses what is neither data nor a denial.
func checked(p *part) (*part, Result) {
	switch {
	case p.isReferral:
		return nil, unresolved(wire.EDENoAuthority, p.name, p.qtype, "the upstream gave a referral, but must be a recursive resolver")
	case p.rcode == wire.YXDomain && len(p.owner) == len(p.name):
		return nil, unresolved(wire.EDEInvalidData, p.name, p.qtype, "YXDOMAIN with no DNAME that makes the name too long")
	}
	return p, Result{}
}

// findPart returns what is said of the next name of an alias chain, or else the
// failure. It asks only if the last reply has ended before that name.
func (r *resolution) findPart(ctx context.Context, name wire.Name, qtype uint16) (*part, Result) {
	if r.last == nil && qtype == wire.TypeDS && !r.isSecondTry {
		r.last = r.keptProof(name)
	}
	if r.last != nil {
		if p := readPart(r.last, name, qtype); !p.isSilent() {
			return checked(p)
		}
	}
	reply, failed := r.ask(ctx, name, qtype)
	if reply == nil {
		return nil, failed
	}
	if len(r.steps) == 0 {
		r.first = reply
	}
	r.last = reply
	return checked(readPart(reply, name, qtype))
}

// keptProof returns the DS reply that is kept with an insecure delegation, or nil.
func (r *resolution) keptProof(name wire.Name) *response {
	link := r.recall(name)
	if link == nil || link.Status != Insecure {
		return nil
	}
	reply := new(wire.Message)
	reply.Take(&wire.Reply{Rcode: link.Rcode, Records: link.Records})
	return &response{Message: reply}
}
