package audit

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/rdata"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/parallel"
	"viewmerge/internal/zone/store"
)

func (a *auditor) checkSigning(ctx context.Context) error {
	keys := a.secure.Keys()
	if len(keys) == 0 {
		a.found(badSignature, a.secure.Apex(), "the secure view has no DNSKEY, so it is not signed; were the views given in the right order?")
		return nil
	}
	if !keys.OptIn() && slices.ContainsFunc(keys, (*dnssec.Key).OptIn) {
		a.found(standardOptIn, a.secure.Apex(), "the DNSKEY RRset mixes algorithm 253 with others")
	}
	a.checkChain()
	a.checkExpireTimer()
	groups, sets := a.signingAlgorithms(keys), a.secure.SetsToSign()
	return parallel.Each(ctx, len(sets), func(i int) error {
		a.checkSignatures(groups, sets[i])
		return nil
	})
}

// checkExpireTimer wants a secondary that is cut off to stop before it is bogus.
func (a *auditor) checkExpireTimer() {
	soa := a.secure.SOA()
	timer := time.Duration(soa.ExpireTimer()) * time.Second
	left := dnssec.FirstExpiry(a.secure.Records(), a.Now).Sub(a.Now)
	if left > 0 && timer > left {
		const hoursInDay = 24
		a.found(longExpire, a.secure.Apex(), fmt.Sprintf("the SOA's EXPIRE is %.1f days, but the first signature expires in %.1f",
			timer.Hours()/hoursInDay, left.Hours()/hoursInDay))
	}
}

// signingAlgorithms groups the keys by algorithm. Like dnssec-verify, it leaves
// out one that does not sign the DNSKEY RRset, as happens in a rollover.
func (a *auditor) signingAlgorithms(keys dnssec.KeySet) []dnssec.KeySet {
	byAlgorithm := map[uint8]dnssec.KeySet{}
	for _, key := range keys {
		byAlgorithm[key.Algorithm] = append(byAlgorithm[key.Algorithm], key)
	}
	_, signatures := a.secure.Top().Set(wire.TypeDNSKEY)
	var signing, idle []dnssec.KeySet
	for algorithm, group := range byAlgorithm {
		if slices.ContainsFunc(signatures, func(r wire.Record) bool { return r.Signature().Algorithm == algorithm }) {
			signing = append(signing, group)
		} else {
			idle = append(idle, group)
		}
	}
	if signing == nil {
		return idle // each is then reported for what it lacks
	}
	for _, group := range idle {
		a.found(idleAlgorithm, a.secure.Apex(), fmt.Sprintf("algorithm %d is published, but does not sign the DNSKEY RRset", group[0].Algorithm))
	}
	return signing
}

// checkSignatures wants a good signature of each algorithm (RFC 4035 2.2).
func (a *auditor) checkSignatures(groups []dnssec.KeySet, set store.SignedSet) {
	rrset, signatures := set.Set(set.Type)
	typeName := wire.TypeName(set.Type)
	for _, group := range groups {
		sig, err := group.Verify(rrset, signatures, a.Now)
		expires := dnssec.Time(sig.Expiration, a.Now)
		switch {
		case errors.Is(err, dnssec.ErrExpired):
			a.found(expired, set.Owner, fmt.Sprintf("%s: %v", typeName, err))
		case err != nil:
			a.found(badSignature, set.Owner, fmt.Sprintf("%s, algorithm %d: %v", typeName, group[0].Algorithm, err))
		case expires.Sub(a.Now) < a.ExpiryWarning:
			a.found(expiring, set.Owner, fmt.Sprintf("%s: the RRSIG expires at %s", typeName, expires.Format(time.RFC3339)))
		}
	}
}

func (a *auditor) checkChain() {
	z := a.secure
	links := slices.Collect(z.Chain())
	if len(links) == 0 {
		a.found(brokenChain, z.Apex(), "there is no NSEC chain, and no NSEC3 chain with its NSEC3PARAM")
		return
	}
	optIn := a.secure.Keys().OptIn()
	for i, link := range links {
		a.checkLink(link, links[(i+1)%len(links)].Owner, optIn)
	}
	if matched := a.checkNames(); matched < len(links) {
		a.found(brokenChain, z.Apex(), fmt.Sprintf("%d NSEC3 records are for names that the zone does not have", len(links)-matched))
	}
}

func (a *auditor) checkLink(link store.Node, next wire.Name, optIn bool) {
	span, ok := a.secure.SpanOf(link)
	if span.Hashed {
		span.Next = span.To.Owner(a.secure.Apex())
	}
	if !ok || !span.Next.Equal(next) {
		a.found(brokenChain, link.Owner, fmt.Sprintf("the chain does not lead on to the next name, %s", next))
	}
	if ok && !span.Hashed && span.MayHideCut && !optIn {
		a.found(standardOptIn, link.Owner, "the NSEC is tagged Opt-In, but the zone is signed with a standard algorithm")
	}
}

// checkNames holds each name against its link, and counts the links it met.
func (a *auditor) checkNames() (matched int) {
	z := a.secure
	_, hashed := z.Hashed()
	last := z.Apex()
	for p := range z.Walk() {
		if p.Role != store.Authoritative && p.Role != store.Cut {
			continue
		}
		span, chained, _ := z.Span(p.Owner)
		if chained {
			matched++
			a.checkBitmap(p.Owner, &span, p.BitmapTypes(hashed))
		} else if err := z.CheckChained(p); err != nil {
			a.found(brokenChain, p.Owner, err.Error())
		}
		for above := p.Owner.Parent(); hashed && len(above) > len(z.Apex()); above = above.Parent() {
			if node, _ := z.Find(above); !node.Empty() {
				break
			}
			if span, linked, _ := z.Span(above); linked && !last.Within(above) {
				matched++
				a.checkBitmap(above, &span, nil)
			} else if !linked && chained {
				a.found(brokenChain, above, "this empty non-terminal has no NSEC3 (RFC 5155 7.1)")
			}
		}
		last = p.Owner
	}
	return matched
}

func (a *auditor) checkBitmap(name wire.Name, span *denial.Span, types []uint16) {
	if span.Types.Has(wire.TypeNSEC) {
		types = append(types, wire.TypeNSEC)
	}
	if !bytes.Equal(span.Types, rdata.AppendBitmap(nil, types)) {
		a.found(brokenChain, name, "its NSEC or NSEC3 does not list the types that it has")
	}
}
