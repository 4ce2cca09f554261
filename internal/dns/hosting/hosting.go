// Package hosting recognises a child zone that is on its parent's own name servers. A referral to
// such a child would send a resolver back to where it has just asked.
package hosting

import (
	"net/netip"
	"slices"

	"viewmerge/internal/dns/wire"
)

// Servers are a zone's own name servers. They are immutable.
type Servers struct {
	// Pools is how many pools of servers can be asked for a child.
	Pools int

	names     []wire.Name
	addresses []netip.Addr
	// Every referral is looked at, so these rule most records out at once.
	nameSizes, lastOctets [256]bool
}

// NewServers takes the reply to a query for the apex's NS RRset, and any other addresses that they have.
func NewServers(apexNS *wire.Message, others []netip.Addr, pools int) *Servers {
	s := &Servers{Pools: pools, addresses: slices.Clone(others)}
	for _, r := range apexNS.Section(wire.Answer) {
		if r.Type == wire.TypeNS {
			s.names = append(s.names, wire.AppendLower(nil, r.Data))
			s.nameSizes[len(r.Data)] = true
		}
	}
	for _, r := range apexNS.Section(wire.Additional) {
		if addr, ok := netip.AddrFromSlice(r.Data); ok && wire.IsAddressType(r.Type) && slices.ContainsFunc(s.names, r.Owner.Equal) {
			s.addresses = append(s.addresses, addr)
		}
	}
	for _, addr := range s.addresses {
		s.lastOctets[addr.As16()[15]] = true
	}
	return s
}

// Has reports whether an NS or an address record leads to one of them.
func (s *Servers) Has(r *wire.Record) bool {
	switch {
	case r.Type == wire.TypeNS:
		return s.nameSizes[uint8(len(r.Data))] && slices.ContainsFunc(s.names, wire.Name(r.Data).Equal)
	case !wire.IsAddressType(r.Type) || len(r.Data) == 0 || !s.lastOctets[r.Data[len(r.Data)-1]]:
		return false
	}
	addr, _ := netip.AddrFromSlice(r.Data)
	return slices.Contains(s.addresses, addr)
}

// PointsBack reports whether the records of a referral lead to one of them.
func (s *Servers) PointsBack(referral []wire.Record) bool {
	for i := range referral {
		if s.Has(&referral[i]) {
			return true
		}
	}
	return false
}

// HasZone reports whether the reply to a query for the SOA at apex comes from that zone.
func HasZone(m *wire.Message, apex wire.Name) bool {
	return m.Flags&wire.FlagAA != 0 && m.Rcode == wire.NoError && wire.Find(m.Section(wire.Answer), apex, wire.TypeSOA) != nil
}

// ChildApex returns the apex of the zone below parent that has name, if an SOA among the records shows one.
func ChildApex(records []wire.Record, parent, name wire.Name) wire.Name {
	for i := range records {
		if soa := &records[i]; soa.Type == wire.TypeSOA && soa.Owner.Below(parent) && name.Within(soa.Owner) {
			return soa.Owner
		}
	}
	return nil
}

// IsFromChild reports whether m can be an answer from the zone at cut, or from one below that.
func IsFromChild(m *wire.Message, cut, name wire.Name, qtype uint16) bool {
	switch kind, _ := m.Classify(cut, name, qtype); kind {
	case wire.Referral:
		return len(m.Section(wire.Answer)) == 0 // or else it is from a resolver's cache
	case wire.NoData, wire.NameError:
		return m.First(wire.Authority, wire.TypeSOA) != nil
	default:
		return kind == wire.Data
	}
}
