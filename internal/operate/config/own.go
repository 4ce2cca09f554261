package config

import "net/netip"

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
