package store

import "viewmerge/internal/dns/wire"

// addLink adds the NSEC or NSEC3 that matches or covers name.
func (r *Responder) addLink(name wire.Name) {
	if r.query.DO {
		link, _ := r.zone.Link(name)
		r.add(wire.Authority, link, link.Owner, r.zone.chainType())
	}
}

// proveNoData shows which types name has, or that the chain may skip it
// (RFC 4956 4.1.2; RFC 5155 7.2.3, 7.2.4, 7.2.7 and erratum 3441).
func (r *Responder) proveNoData(name wire.Name) {
	if !r.query.DO {
		return
	}
	if link, matches := r.zone.Link(name); matches || len(r.zone.nsec3) == 0 {
		r.add(wire.Authority, link, link.Owner, r.zone.chainType())
	} else {
		r.proveEncloser(name.Parent(), name)
	}
}

// proveEncloser shows that the chain lacks name, and returns the closest
// provable encloser (RFC 5155 7.2.1).
func (r *Responder) proveEncloser(encloser, name wire.Name) wire.Name {
	if r.query.DO && len(r.zone.nsec3) > 0 {
		link, matches := r.zone.Link(encloser)
		for !matches && len(encloser) > len(r.zone.apex) {
			encloser = encloser.Parent()
			link, matches = r.zone.Link(encloser)
		}
		r.add(wire.Authority, link, link.Owner, wire.TypeNSEC3)
	}
	r.addLink(name.Toward(encloser))
	return encloser
}

func (r *Responder) proveNameError(encloser, name wire.Name) {
	encloser = r.proveEncloser(encloser, name)
	if len(r.zone.nsec3) == 0 && r.query.DO {
		link, _ := r.zone.Link(name)
		if nsec, ok := link.First(wire.TypeNSEC); ok && isOptIn(&nsec) {
			return // an Opt-In span cannot deny a wildcard (RFC 4956 6)
		}
	}
	var buf [wire.MaxNameSize]byte
	r.addLink(wire.AppendWildcard(buf[:0], encloser))
}
