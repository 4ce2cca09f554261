package config

import (
	"net"
	"net/netip"
	"slices"
)

func listening(listen []Address, tls *TLS, admin *Admin) []netip.Addr {
	own := []netip.Addr{admin.Listen.Addr()}
	for _, a := range listen {
		own = append(own, a.Addr())
	}
	for _, a := range tls.Listen {
		own = append(own, a.Addr())
	}
	return own
}

// ListenAddresses lists where the proxy takes queries, with the machine's present addresses for a wildcard.
func (c *Config) ListenAddresses() (all []netip.Addr) {
	for _, a := range c.Listen {
		if a.Addr().IsUnspecified() {
			all = append(all, slices.DeleteFunc(machineAddresses(), func(addr netip.Addr) bool { return addr.Is4() != a.Addr().Is4() })...)
		} else {
			all = append(all, a.Addr())
		}
	}
	return all
}

func machineAddresses() (all []netip.Addr) {
	own, _ := net.InterfaceAddrs() // without the list, none is known
	for _, a := range own {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil {
			all = append(all, prefix.Addr())
		}
	}
	return all
}

// OwnAddresses lists those that the proxy listens at or sends from. One that is not set is zero.
func (c *Config) OwnAddresses() []netip.Addr {
	own := append(listening(c.Listen, &c.TLS, &c.Admin), c.Forward.Source)
	for i := range c.Zones {
		own = append(own, c.Zones[i].Secure.Source, c.Zones[i].Legacy.Source)
	}
	return own
}

// OwnAddresses lists those that the publisher listens at or sends from. One that is not set is zero.
func (p *Publisher) OwnAddresses() []netip.Addr {
	own := listening(p.Listen, &p.TLS.TLS, &p.Admin)
	for i := range p.Zones {
		own = append(own, p.Zones[i].Source.From)
		for _, secondary := range p.Zones[i].Secondaries {
			own = append(own, secondary.NotifySource)
		}
	}
	return own
}
