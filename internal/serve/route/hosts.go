package route

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"viewmerge/internal/dns/hosting"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/transport/upstream"
	"viewmerge/merge"
)

// findHosts notes where each zone's children may be: on the legacy view's servers, or on those for other zones.
func (t *Table) findHosts(c *config.Config, previous *Table) {
	listening := c.ListenAddresses()
	for _, z := range t.Zones {
		if z.Forward {
			continue
		}
		for _, holder := range []*Zone{z, t.forward} {
			if holder != nil && holder.Views[merge.Legacy].Servers() != nil {
				z.Hosts = append(z.Hosts, holder.Views[merge.Legacy].Servers())
			}
		}
		z.addresses = slices.Clone(listening)
		for _, a := range slices.Concat(z.Legacy.Servers, c.Forward.Servers) {
			z.addresses = append(z.addresses, a.Addr())
		}
		// A registrant may give a loopback or private address as glue, and that leads no resolver to us.
		z.addresses = slices.DeleteFunc(z.addresses, func(addr netip.Addr) bool { return !addr.IsGlobalUnicast() || addr.IsPrivate() })
		if old := previous.Twin(z); old != nil && old.apexNS.Load() != nil {
			z.setOwnServers(old.apexNS.Load())
		}
	}
}

// Host gives the servers that a request with this [merge.Request.Host] is for.
func (z *Zone) Host(number int) *upstream.Pool { return z.Hosts[number-1] }

// OwnServers is nil until LearnOwnServers has succeeded.
func (z *Zone) OwnServers() *hosting.Servers { return z.own.Load() }

// LearnOwnServers asks the legacy view for the zone's name servers. If it fails, the last ones stay.
func (z *Zone) LearnOwnServers(ctx context.Context) {
	packet, err := z.askForApexNS(ctx)
	reply := new(wire.Message)
	if err == nil && reply.Parse(packet) == nil && reply.First(wire.Answer, wire.TypeNS) != nil {
		z.setOwnServers(reply)
	}
}

func (z *Zone) askForApexNS(ctx context.Context) ([]byte, error) {
	view := z.Views[merge.Legacy]
	if view.Local(time.Now()) == nil && view.Servers() != nil {
		return view.Servers().ApexNS(ctx)
	}
	return view.Exchange(ctx, z.Apex, wire.TypeNS, false)
}

func (t *Table) learnOwnServers() {
	briefly, cancel := context.WithTimeout(context.Background(), firstCheckWait)
	defer cancel()
	for _, z := range t.Zones {
		if !z.Forward && z.OwnServers() == nil && z.Views[merge.Legacy].Up() {
			z.LearnOwnServers(briefly)
		}
	}
}

func (z *Zone) setOwnServers(apexNS *wire.Message) {
	z.apexNS.Store(apexNS)
	z.own.Store(hosting.NewServers(apexNS, z.addresses, len(z.Hosts)))
}

// OpenPrimaries makes a pool of a mirror's primaries, for those that also answer queries.
func (z *Zone) OpenPrimaries() (*upstream.Pool, error) {
	var primaries []netip.AddrPort
	if z.Legacy.TLS.Name == "" {
		primaries = config.AddrPorts(z.Legacy.PrimaryAddresses())
	}
	return upstream.NewPool(upstream.Options{
		Zone: z.Apex, Servers: primaries, Source: z.Legacy.Source, Timeout: z.Legacy.Timeout.Duration, Network: z.network, Unchecked: true,
	})
}
