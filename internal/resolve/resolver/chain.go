package resolver

import (
	"context"
	"fmt"

	"viewmerge/internal/dns/validate"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/resolve/anchor"
)

const (
	// refreshAfter is how many seconds old a link must be before bogus data has it fetched again.
	refreshAfter = 5
	// maxSkippedLabels bounds the search for a zone between a signer and its data.
	maxSkippedLabels = 3
)

// Link is what the chain of trust says of one name. The records of a signed zone's
// link are its DS and DNSKEY RRsets. Those of any other link are the proof, which for
// an Opt-In delegation is the covering NSEC (RFC 4956 4.2.3).
type Link struct {
	Name wire.Name
	Result
}

// IsZone reports whether a signed zone begins at the name.
func (l *Link) IsZone() bool { return l.Status == Secure && l.isCut }

// descend follows the chain from zone down to target, and returns the signed zone
// that holds target, or else the link that is insecure or has failed.
func (r *resolution) descend(ctx context.Context, zone *Link, target wire.Name) *Link {
	for name := zone.Name; zone.Status == Secure && len(name) < len(target); {
		name = target.Toward(name)
		link := r.link(name, func() Result { return r.fetchCut(ctx, name, zone) })
		if link.isCut || link.Failed() {
			zone = link
		}
	}
	return zone
}

// enter returns the first link of a chain.
func (r *resolution) enter(ctx context.Context, point *anchor.Point) *Link {
	link := r.link(point.Name, func() Result { return r.fetchKeys(ctx, point.Name, point.Records) })
	switch {
	case link.Status == Secure:
		point.Note("")
	case link.Status != Unresolved && link.isSettled():
		point.Note(link.Reason)
	}
	return link
}

// skippedZone returns a signed zone that lies between zone and data that it has
// signed, or nil. The data is good without this check, so a failure does not count,
// and the owner itself, which would double the queries, is not asked about.
func (r *resolution) skippedZone(ctx context.Context, zone *Link, p *part) *Link {
	home := p.home()
	if p.answer == nil || p.isExpanded() || !home.Below(zone.Name) || p.answer[0].Type == wire.TypeNSEC {
		return nil
	}
	chain, until := r.chain, r.until
	deeper := r.descend(ctx, zone, home.Parent().Suffix(zone.Name.Labels()+maxSkippedLabels))
	if deeper == zone && p.answer[0].Type != wire.TypeDS && r.recall(home) != nil {
		deeper = r.link(home, func() Result { return r.fetchCut(ctx, home, zone) })
	}
	if deeper != zone && deeper.IsZone() {
		return deeper
	}
	r.chain, r.until = chain, until
	return nil
}

// link returns the link at name, and notes that the answer rests on it.
func (r *resolution) link(name wire.Name, fetch func() Result) *Link {
	link := r.links[string(name)]
	if link == nil {
		link = &Link{Name: name, Result: r.recallOrFetch(name, fetch)}
		r.links[string(name)] = link
	}
	r.chain = append(r.chain, link)
	r.until = min(r.until, link.signedUntil)
	return link
}

func (r *resolution) recall(name wire.Name) *Result {
	return r.NewReader().live(r.trust.Generation, name, r.now().Unix())
}

// recallOrFetch fetches older links again on a second try, since keys or a
// delegation may have changed. A link that is still good is never given up for a failure.
func (r *resolution) recallOrFetch(name wire.Name, fetch func() Result) Result {
	known := r.recall(name)
	if known != nil && (known.Failed() || !r.isSecondTry || r.now().Unix()-known.stored < refreshAfter) {
		return *known
	}
	fetchAndStore := func() Result {
		fresh := fetch()
		r.storeLink(name, &fresh)
		return fresh
	}
	fresh, isOwn := r.linkFlights.share(fmt.Sprint(r.trust.Generation, r.isSecondTry, name), fetchAndStore)
	if !isOwn && fresh.gaveUp() {
		fresh = fetchAndStore() // the other query has met a limit of its own
	}
	if fresh.Failed() && known != nil {
		return *known
	}
	return fresh
}

// storeLink keeps a failure only once it is final, and is the zone's and not the query's.
func (r *resolution) storeLink(name wire.Name, link *Result) {
	now := r.now().Unix()
	switch {
	case !link.Failed():
		link.settle(now, link.signedUntil)
	case link.gaveUp(), link.Status == Bogus && !r.isSecondTry, r.recall(name) != nil:
		return
	default:
		r.settleFailure(r.trust.Generation, name, link, now)
	}
	r.store(r.trust.Generation, name, *link)
}

func (r *resolution) validator(zone *Link) *validate.Validator {
	return validate.Trusting(zone.Name, zone.Records, r.now(), &r.work)
}

// fetchCut asks whether a zone begins at name, the next label down in parent.
func (r *resolution) fetchCut(ctx context.Context, name wire.Name, parent *Link) Result {
	p, failed := r.askPart(ctx, name, wire.TypeDS)
	if p == nil {
		return failed
	}
	cut := r.validator(parent).JudgeCut(name, p.messageFor(parent.Name))
	link := resultOf(&cut.Finding)
	switch {
	case link.Failed():
		link.Reason = fmt.Sprintf("the DS of %s: %s", name, link.Reason)
		return link.blaming(p)
	case cut.DS == nil:
		link.isCut = link.Status == Insecure
		link.Rcode = p.rcode
		return link
	}
	keys := r.fetchKeys(ctx, name, cut.DS)
	if keys.Failed() {
		return keys
	}
	link.add(&keys)
	link.isCut = true
	return link
}

func (r *resolution) fetchKeys(ctx context.Context, apex wire.Name, anchors []wire.Record) Result {
	p, failed := r.askPart(ctx, apex, wire.TypeDNSKEY)
	if p == nil {
		return failed
	}
	finding := validate.JudgeKeys(apex, anchors, p.messageFor(apex), r.now(), &r.work)
	keys := resultOf(&finding)
	keys.isCut = true
	return keys.blaming(p)
}
