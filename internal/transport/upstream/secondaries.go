package upstream

import (
	"net/netip"
	"slices"
)

// inOrder keeps to the order of the configuration. Those that are down go last.
func (p *Pool) inOrder() []*server {
	var up, down []*server
	for _, s := range p.servers {
		if s.down.Load() {
			down = append(down, s)
		} else {
			up = append(up, s)
		}
	}
	return append(up, down...)
}

// ForTransfer lists the servers in the order in which each transfer tries them.
func (p *Pool) ForTransfer() []netip.AddrPort { return addressesOf(p.inOrder()) }

func addressesOf(servers []*server) (addresses []netip.AddrPort) {
	for _, s := range servers {
		addresses = append(addresses, s.address)
	}
	return addresses
}

// forSOA starts with the server that the last transfer came from, so that a secondary sees the serial that it would get.
func (p *Pool) forSOA() []*server {
	servers := p.inOrder()
	last := p.transferredFrom.Load()
	if i := slices.Index(servers, last); i > 0 && !last.down.Load() {
		return slices.Concat(servers[i:i+1], servers[:i], servers[i+1:])
	}
	return servers
}

// ForSOA lists the servers in the order in which a secondary's SOA query tries them.
func (p *Pool) ForSOA() []netip.AddrPort { return addressesOf(p.forSOA()) }

// NoteTransfer says that a server has given a transfer.
func (p *Pool) NoteTransfer(from netip.AddrPort) {
	p.transferredFrom.Store(p.servers[slices.IndexFunc(p.servers, func(s *server) bool { return s.address == from })])
}

func (x *Exchange) pickForSecondary() *server {
	for _, s := range x.Pool.forSOA() {
		if x.tried&s.bit == 0 {
			return s
		}
	}
	return nil
}
