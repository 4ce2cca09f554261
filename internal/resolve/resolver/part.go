package resolver

import (
	"bytes"
	"slices"

	"viewmerge/internal/dns/rdata"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/transport/upstream"
)

// maxAuthority bounds the records of an authority section that are searched for proofs.
const maxAuthority = 256

// part is what a reply says about one name of an alias chain. No other record is
// passed on, so an upstream can add nothing unchecked. Nothing here is validated yet.
type part struct {
	name  wire.Name
	qtype uint16
	rcode wire.Rcode
	from  upstream.ServerSet

	owner  wire.Name     // of the answer: name, or a DNAME above it
	answer []wire.Record // the wanted RRsets or an alias, with RRSIGs; nil for a denial
	soa    []wire.Record // of a denial
	spans  []wire.Record // of any zone; only for a denial or a wildcard

	implied    []wire.Record // the CNAME that a DNAME gives
	next       wire.Name     // where an alias leads, in lower case
	isReferral bool
}

func readPart(reply *response, name wire.Name, qtype uint16) *part {
	p := &part{name: name, qtype: qtype, owner: name, from: reply.from}
	answers := reply.Section(wire.Answer)
	dname := slices.IndexFunc(answers, func(r wire.Record) bool { return r.Type == wire.TypeDNAME && name.Below(r.Owner) })
	if dname >= 0 {
		p.takeDNAME(answers, &answers[dname])
	} else {
		p.takeData(reply.Message)
	}
	authority := reply.Section(wire.Authority)
	authority = authority[:min(len(authority), maxAuthority)]
	if p.answer == nil {
		p.takeDenial(reply.Rcode, authority)
	} else if p.isExpanded() {
		p.takeSpans(authority, maxTTL)
	}
	return p
}

// takeSet copies an RRset and its RRSIGs, all with their least TTL (RFC 2181 5.2).
func takeSet(records []wire.Record, owner wire.Name, rtype uint16, ttl uint32) []wire.Record {
	rrset, signatures := wire.FindSet(records, owner, rtype)
	if rrset == nil {
		return nil
	}
	return wire.WithLeastTTL(append(withoutDuplicates(rrset), signatures...), ttl)
}

// withoutDuplicates goes by the canonical form, as a signature does (RFC 4034 6.3).
func withoutDuplicates(records []wire.Record) []wire.Record {
	seen := map[string]bool{}
	return slices.DeleteFunc(records, func(r wire.Record) bool {
		canonical := bytes.Clone(r.Data)
		rdata.Canonicalize(r.Type, canonical)
		isRepeated := seen[string(canonical)]
		seen[string(canonical)] = true
		return isRepeated
	})
}

func (p *part) followsAliases() bool { return p.qtype != wire.TypeCNAME && p.qtype != wire.TypeANY }

// takeDNAME makes the CNAME itself, since none is ever signed (RFC 6672 5.3.1).
func (p *part) takeDNAME(answers []wire.Record, dname *wire.Record) {
	p.owner = p.name[len(p.name)-len(dname.Owner):]
	p.answer = takeSet(answers, p.owner, wire.TypeDNAME, maxTTL)
	target := slices.Concat(p.name[:len(p.name)-len(p.owner)], dname.Target())
	if len(target) > wire.MaxNameSize {
		p.rcode = wire.YXDomain
		return
	}
	p.implied = []wire.Record{{Owner: p.name, Type: wire.TypeCNAME, TTL: p.answer[0].TTL, Data: target}}
	if p.followsAliases() {
		p.next = wire.AppendLower(nil, target)
	}
}

func (p *part) takeData(reply *wire.Message) {
	answers := reply.Section(wire.Answer)
	switch p.qtype {
	case wire.TypeANY:
		p.takeAny(answers)
	case wire.TypeRRSIG:
		p.answer = slices.DeleteFunc(slices.Clone(answers), func(r wire.Record) bool { return r.Type != wire.TypeRRSIG || !r.Owner.Equal(p.name) })
	case wire.TypeCNAME:
		p.answer = takeSet(answers, p.name, p.qtype, maxTTL)
	default:
		// Only here is the response code surely about this name.
		p.answer = takeSet(answers, p.name, p.qtype, maxTTL)
		p.rcode = reply.Rcode
	}
	if len(p.answer) > 0 {
		return
	}
	p.rcode = wire.NoError
	p.answer = takeSet(answers, p.name, wire.TypeCNAME, maxTTL)
	if p.answer != nil {
		p.next = wire.AppendLower(nil, p.answer[0].Target())
	}
}

// takeAny leaves out, where there is more, the types that may be from the parent's
// side of a cut. Any subset will do (RFC 8482 4.1).
func (p *part) takeAny(answers []wire.Record) {
	var types []uint16
	for _, r := range answers {
		if r.Type != wire.TypeRRSIG && r.Owner.Equal(p.name) && !slices.Contains(types, r.Type) {
			types = append(types, r.Type)
		}
	}
	own := slices.DeleteFunc(slices.Clone(types), mayBeParents)
	if len(own) == 0 {
		own = types[:min(len(types), 1)]
	}
	for _, rtype := range own {
		p.answer = append(p.answer, takeSet(answers, p.name, rtype, maxTTL)...)
	}
}

func mayBeParents(rtype uint16) bool { return rtype == wire.TypeDS || rtype == wire.TypeNSEC }

// takeDenial follows RFC 2308 2.2 and 5, and RFC 9077.
func (p *part) takeDenial(rcode wire.Rcode, authority []wire.Record) {
	p.rcode = rcode
	ttl := uint32(maxNegativeTTL)
	var soa *wire.Record
	for i := range authority {
		r := &authority[i]
		if r.Type == wire.TypeSOA && p.name.Within(r.Owner) && (soa == nil || r.Owner.Below(soa.Owner)) {
			soa = r
		}
	}
	if soa != nil {
		ttl = min(ttl, soa.NegativeTTL())
		p.soa = takeSet(authority, soa.Owner, wire.TypeSOA, ttl)
	}
	hasNS := slices.ContainsFunc(authority, func(r wire.Record) bool { return r.Type == wire.TypeNS })
	p.isReferral = rcode == wire.NoError && soa == nil && hasNS
	p.takeSpans(authority, ttl)
}

func (p *part) takeSpans(authority []wire.Record, ttl uint32) {
	for i := range authority {
		r := &authority[i]
		if (r.Type == wire.TypeNSEC || r.Type == wire.TypeNSEC3) && wire.Find(authority, r.Owner, r.Type) == r {
			p.spans = append(p.spans, takeSet(authority, r.Owner, r.Type, ttl)...)
		}
	}
}

// isExpanded reports whether an RRSIG says that a wildcard has answered.
func (p *part) isExpanded() bool {
	return slices.ContainsFunc(p.answer, func(r wire.Record) bool {
		if r.Type != wire.TypeRRSIG {
			return false
		}
		sig := r.Signature()
		return sig.Encloser(r.Owner) != nil
	})
}

// isSilent reports whether the reply ended before this name.
func (p *part) isSilent() bool { return p.answer == nil && p.soa == nil }

// isOnlySignatures reports whether the answer is RRSIGs, which nothing signs.
func (p *part) isOnlySignatures() bool { return p.answer != nil && p.answer[0].Type == wire.TypeRRSIG }

// home is the name whose zone holds the part. A DS is in the zone above (RFC 4035 2.4).
func (p *part) home() wire.Name {
	if p.qtype == wire.TypeDS && len(p.owner) == len(p.name) {
		return p.name.Parent()
	}
	return p.owner
}

// signer returns the zone that the RRSIGs name, or nil. Of several it takes the
// deepest that could hold the part.
func (p *part) signer() (signer wire.Name) {
	signed := p.spans
	if !p.isSilent() {
		signed = slices.Concat(p.answer, p.soa)
	}
	home := p.home()
	for i := range signed {
		if signed[i].Type != wire.TypeRRSIG {
			continue
		}
		named := signed[i].Target()
		if signer == nil || home.Within(named) && (!home.Within(signer) || named.Below(signer)) {
			signer = named
		}
	}
	return signer
}

// recordsOf leaves out the spans that zone has not signed, which serve other parts.
func (p *part) recordsOf(zone wire.Name) []wire.Record {
	records := slices.Concat(p.answer, p.soa)
	for i := range p.spans {
		_, signatures := wire.FindSet(p.spans, p.spans[i].Owner, p.spans[i].SetType())
		if slices.ContainsFunc(signatures, func(r wire.Record) bool { return r.Target().Equal(zone) }) {
			records = append(records, p.spans[i])
		}
	}
	return records
}

// messageFor is the part as a reply of zone's own server.
func (p *part) messageFor(zone wire.Name) *wire.Message {
	m := new(wire.Message)
	m.Take(&wire.Reply{Rcode: p.rcode, Records: p.recordsOf(zone)})
	return m
}
