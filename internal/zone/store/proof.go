package store

import (
	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/wire"
)

// apexDenial is what every denial of a name right below the apex shares. Nearly every
// query to a secure view needs it, so each version works it out once.
type apexDenial struct {
	soa      []wire.Record // with its signatures, and the TTL of a denial
	wildcard bool          // there is one below the apex, so nothing is denied
	// With NSEC3, the apex's link and the one over the wildcard, as records and as spans.
	links []wire.Record
	spans denial.Set
}

func newApexDenial(z *Zone) *apexDenial {
	d := &apexDenial{soa: appendSet(nil, wire.Authority, z.top, z.apex, wire.TypeSOA)}
	ttl := d.soa[0].NegativeTTL()
	for i := range d.soa {
		d.soa[i].TTL = ttl
	}
	if len(z.apex)+2 > wire.MaxNameSize {
		return d // there is no room for a name below it
	}
	wildcard := wire.AppendWildcard(nil, z.apex)
	_, d.wildcard = z.Find(wildcard)
	if z.isHashed() {
		for _, name := range []wire.Name{z.apex, wildcard} {
			link, _ := z.Link(name)
			d.links = appendSet(d.links, wire.Authority, link, link.Owner, wire.TypeNSEC3)
		}
		d.spans.Reset(z.apex)
		d.spans.Add(d.links)
	}
	return d
}

// link is Zone.Link, but it keeps the hash, which a merge will need too.
func (r *Responder) link(name wire.Name) (link Node, matches bool) {
	if !r.zone.isHashed() {
		return r.zone.Link(name)
	}
	return r.zone.hashedLink(r.hashed.Hash(r.zone.params, name))
}

// addLink adds the NSEC or NSEC3 that matches or covers name.
func (r *Responder) addLink(name wire.Name) {
	if r.do {
		link, _ := r.link(name)
		r.add(wire.Authority, link, link.Owner, r.zone.chainType())
	}
}

// proveNoData shows which types name has, or that the chain may skip it
// (RFC 4956 4.1.2; RFC 5155 7.2.3, 7.2.4, 7.2.7 and erratum 3441).
func (r *Responder) proveNoData(name wire.Name) {
	if !r.do || r.zone.chain().count == 0 {
		return
	}
	if link, matches := r.link(name); matches || !r.zone.isHashed() {
		r.add(wire.Authority, link, link.Owner, r.zone.chainType())
	} else {
		r.proveEncloser(name.Parent(), name)
	}
}

// proveEncloser shows that the chain lacks name, and returns the closest
// provable encloser (RFC 5155 7.2.1).
func (r *Responder) proveEncloser(encloser, name wire.Name) wire.Name {
	if r.do && r.zone.isHashed() {
		link, matches := r.link(encloser)
		for !matches && len(encloser) > len(r.zone.apex) {
			encloser = encloser.Parent()
			link, matches = r.link(encloser)
		}
		r.add(wire.Authority, link, link.Owner, wire.TypeNSEC3)
	}
	r.addLink(name.Toward(encloser))
	return encloser
}

func (r *Responder) proveNameError(encloser, name wire.Name) {
	z := r.zone
	switch {
	case !r.do || z.chain().count == 0:
	case !z.isHashed():
		r.addLink(name.Toward(encloser))
		// An Opt-In span cannot deny a wildcard (RFC 4956 6).
		if link, _ := z.Link(name); !isTagged(link, wire.TypeNSEC) {
			r.addLink(r.wildcardBelow(encloser))
		}
	case len(encloser) == len(z.apex):
		r.reply.Records = append(r.reply.Records, z.denial.links...)
		r.coverAt = len(r.reply.Records)
		r.addLink(name.Toward(encloser))
	default:
		r.addLink(r.wildcardBelow(r.proveEncloser(encloser, name)))
	}
}
