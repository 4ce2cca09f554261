// Package rollout takes a zone from its legacy view to merged replies in steps:
// it picks the canary clients, checks samples of live traffic, watches the
// parent's DS, and says whether the next step is safe.
package rollout

import (
	"net/netip"

	"github.com/dchest/siphash"

	"viewmerge/internal/dns/address"
	"viewmerge/internal/operate/config"
)

// Every instance and every release must agree on these.
const (
	canaryKey0, canaryKey1 = 0x766965776d657267, 0x652063616e617279
	canaryLots             = 1_000_000
)

// Merges reports whether client gets merged replies. Each network draws one
// fixed lot, so raising the percentage only adds networks.
func Merges(z *config.Zone, client netip.Addr) bool {
	if z.Mode != config.Canary {
		return z.Mode == config.Merge
	}
	network := address.ClientNetwork(client)
	lot := siphash.Hash(canaryKey0, canaryKey1, network[:]) % canaryLots
	return float64(lot) < z.CanaryPercent*(canaryLots/100) || z.CanaryNetworks.Contains(client)
}
