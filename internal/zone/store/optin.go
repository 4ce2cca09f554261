package store

import (
	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/wire"
)

func isOptIn(nsec *wire.Record) bool {
	return !denial.Bitmap(nsec.Data[len(nsec.Target()):]).Has(wire.TypeNSEC)
}

// CheckSecureView refuses a zone that is unsigned, or whose chain skips
// anything but insecure delegations in tagged spans (RFC 4956 4.1.1, RFC 5155 6).
func (z *Zone) CheckSecureView() error {
	soa := z.SOA()
	if _, signatures := z.At(0).Set(wire.TypeSOA); len(signatures) == 0 {
		return recordError(&soa, "no RRSIG, but a secure view must be signed")
	}
	for p := range z.Walk() {
		if err := z.CheckChained(p); err != nil {
			return err
		}
	}
	return nil
}

// CheckChained is CheckSecureView for one node.
func (z *Zone) CheckChained(p Placed) error {
	if p.Role != Authoritative && p.Role != Cut {
		return nil
	}
	if _, matches := z.Link(p.Owner); matches {
		return nil
	}
	if !p.Insecure() {
		own := wire.Record{Owner: p.Owner, Type: wire.TypeRRSIG}
		if types := p.OwnTypes(); len(types) > 0 {
			own.Type = types[len(types)-1]
		}
		return recordError(&own, "the NSEC or NSEC3 chain skips this name, but it may skip only insecure delegations (RFC 4956 4.1.1)")
	}
	if !z.MayHide(p.Owner) {
		return recordError(&wire.Record{Owner: p.Owner, Type: wire.TypeNS}, "the chain skips this delegation in a span that is not tagged Opt-In or Opt-Out")
	}
	return nil
}

// MayHide reports whether name, which the chain lacks, lies in a tagged span.
func (z *Zone) MayHide(name wire.Name) bool {
	for len(z.nsec3) > 0 && len(name.Parent()) > len(z.apex) {
		if _, matches := z.Link(name.Parent()); matches {
			break
		}
		name = name.Parent()
	}
	link, _ := z.Link(name)
	record, ok := link.First(z.chainType())
	if ok && record.Type == wire.TypeNSEC {
		return isOptIn(&record)
	}
	return ok && record.Data[1]&denial.FlagOptOut != 0
}
