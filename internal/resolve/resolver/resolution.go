package resolver

import (
	"context"
	"fmt"
	"slices"

	"viewmerge/internal/dns/validate"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/resolve/anchor"
	"viewmerge/internal/transport/upstream"
)

// These bound one try at a question.
const (
	maxAliases    = 16
	maxQueries    = 64
	maxSignatures = 64
	maxHashes     = 50_000
)

// Step tells how one name of an alias chain was judged.
type Step struct {
	Name  wire.Name
	Start *anchor.Point // nil if no anchor is above the name
	Chain []*Link       // from there down
	Result
}

// resolution is one try at a question.
type resolution struct {
	*Resolver
	trust       *anchor.Set
	isSecondTry bool
	shunned     upstream.ServerSet

	work    validate.Work
	queries int
	first   *response // the reply to the question itself
	last    *response // to it, or to a later name of its alias chain

	links map[string]*Link // each is fetched once, however short its TTL
	chain []*Link          // of the present step
	until int64            // when the first signature or exception ends that the answer rests on
	steps []Step
}

func (r *Resolver) newResolution(trust *anchor.Set) *resolution {
	work := validate.Work{Signatures: maxSignatures, Hashes: maxHashes, Memory: &r.verified}
	return &resolution{Resolver: r, trust: trust, work: work, links: map[string]*Link{}, until: never}
}

// follow judges each name of the alias chain that starts at name.
func (r *resolution) follow(ctx context.Context, name wire.Name, qtype uint16) Result {
	whole := Result{Status: Secure, signedUntil: never}
	for range maxAliases + 1 {
		if slices.ContainsFunc(r.steps, func(s Step) bool { return s.Name.Equal(name) }) {
			return failure(Bogus, wire.EDEOther, fmt.Sprintf("the aliases lead back to %s", name))
		}
		step, next := r.takeStep(ctx, name, qtype)
		r.steps = append(r.steps, step)
		if step.Failed() {
			return step.Result
		}
		whole.add(&step.Result)
		if next == nil {
			return whole
		}
		name = next
	}
	return overLimit(maxAliases, "aliases")
}

// takeStep also returns the next name, if this one is an alias.
func (r *resolution) takeStep(ctx context.Context, name wire.Name, qtype uint16) (Step, wire.Name) {
	start := r.startFor(name, qtype)
	p, failed := r.findPart(ctx, name, qtype)
	if p == nil {
		return Step{Name: name, Start: start, Result: failed}, nil
	}
	r.chain = nil
	result := r.judge(ctx, p, start)
	return Step{Name: name, Start: start, Chain: r.chain, Result: result}, p.next
}

// startFor looks above the name for a DS, which is the parent's.
func (r *resolution) startFor(name wire.Name, qtype uint16) *anchor.Point {
	if qtype == wire.TypeDS {
		name = name.Parent()
	}
	return r.trust.Closest(name, r.now())
}

// judge makes the result for one part.
func (r *resolution) judge(ctx context.Context, p *part, start *anchor.Point) Result {
	result := r.validate(ctx, p, start)
	if result.Failed() {
		return result.blaming(p)
	}
	result.Rcode = p.rcode
	for _, alias := range p.implied {
		alias.TTL = result.Records[0].TTL // the DNAME's
		result.Records = append(result.Records, alias)
	}
	if result.Records == nil {
		r.until = 0 // a denial without an SOA is not cached (RFC 2308 5)
	}
	if p.qtype == wire.TypeDS && result.Status == Insecure && result.Rcode == wire.NXDomain && !r.isDenied(ctx, p.name) {
		result.Rcode = wire.NoError
	}
	return result
}

func (r *resolution) validate(ctx context.Context, p *part, start *anchor.Point) Result {
	signer := p.signer()
	switch {
	case start == nil:
		return unsigned("no trust anchor is at or above the name", p.recordsOf(signer))
	case start.Records == nil:
		if !start.Until.IsZero() {
			r.until = min(r.until, start.Until.Unix())
		}
		return unsigned(fmt.Sprintf("%s is declared insecure", start.Name), p.recordsOf(signer))
	case p.isOnlySignatures():
		return unsigned("RRSIG records are not signed themselves", p.answer)
	}
	// Signed data need only be followed to its signer. Any other must lie below an insecure link.
	target := p.home()
	if signer != nil && target.Within(signer) {
		target = target[len(target)-len(signer):]
	}
	zone := r.descend(ctx, r.enter(ctx, start), target)
	switch {
	case zone.Failed():
		return zone.Result
	case zone.Status == Insecure:
		result := unsigned(fmt.Sprintf("security ends at %s: %s", zone.Name, zone.Reason), p.recordsOf(signer))
		result.Code = zone.Code
		return result
	case signer != nil && !signer.Equal(zone.Name):
		return wrongSigner(p, signer, zone)
	}
	finding := r.validator(zone).JudgeStep(p.name, p.qtype, p.messageFor(zone.Name))
	if finding.Status == validate.Bogus {
		return resultOf(&finding)
	}
	if deeper := r.skippedZone(ctx, zone, p); deeper != nil {
		return wrongSigner(p, signer, deeper)
	}
	return resultOf(&finding)
}

// wrongSigner follows RFC 4035 5.3.1.
func wrongSigner(p *part, signer wire.Name, zone *Link) Result {
	return failure(Bogus, wire.EDEBogus, fmt.Sprintf("%s %s is signed by %s, but is in the zone %s", p.name, wire.TypeName(p.qtype), signer, zone.Name))
}

// isDenied checks an unproven NXDOMAIN for a DS. A cache that does not know the
// Opt-In tag may have made it up from the NSEC in a referral to that very name.
func (r *resolution) isDenied(ctx context.Context, name wire.Name) bool {
	reply, _ := r.ask(ctx, name, wire.TypeNS)
	return reply != nil && reply.Rcode == wire.NXDomain && len(reply.Section(wire.Answer)) == 0
}
