package upstream

import (
	"cmp"
	"net/netip"
	"slices"
)

// forSecondaries keeps to the order of the configuration, so that a secondary's SOA queries and
// its transfers meet one server. Those that are down or have refused a transfer go last.
func (p *Pool) forSecondaries() []*server {
	rank := func(s *server) int {
		switch {
		case s.down.Load():
			return 2
		case s.refusesTransfers.Load():
			return 1
		}
		return 0
	}
	return slices.SortedStableFunc(slices.Values(p.servers), func(a, b *server) int { return cmp.Compare(rank(a), rank(b)) })
}

// ForSecondaries lists the servers in the order in which a secondary's request tries them.
func (p *Pool) ForSecondaries() (addresses []netip.AddrPort) {
	for _, s := range p.forSecondaries() {
		addresses = append(addresses, s.address)
	}
	return addresses
}

// NoteTransfer says that one server has given a transfer that others, tried before it, have failed to give.
func (p *Pool) NoteTransfer(from netip.AddrPort, others []netip.AddrPort) {
	for _, s := range p.servers {
		if failed := slices.Contains(others, s.address); failed || s.address == from {
			s.refusesTransfers.Store(failed)
		}
	}
}

func (x *Exchange) pickForSecondary() *server {
	for _, s := range x.Pool.forSecondaries() {
		if x.tried&s.bit == 0 {
			return s
		}
	}
	return nil
}
