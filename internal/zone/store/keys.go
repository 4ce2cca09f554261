package store

import (
	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
)

// IsSigned reports whether the SOA has a signature. Each difference from such a version removes
// that, so none from another history fits.
func (z *Zone) IsSigned() bool {
	_, signatures := z.top.Set(wire.TypeSOA)
	return signatures != nil
}

// Keys is the apex's DNSKEY RRset.
func (z *Zone) Keys() dnssec.KeySet {
	published, _ := z.top.Set(wire.TypeDNSKEY)
	return dnssec.ParseKeySet(published)
}

// Signers lists the published keys that sign an RRset of the apex.
func (z *Zone) Signers(rtype uint16) dnssec.KeySet {
	_, signatures := z.top.Set(rtype)
	return z.Keys().Signing(signatures)
}

// EntryKeys lists the keys that a DS for z, which may be nil, can name. A key
// that is only published is none of them.
func (z *Zone) EntryKeys() dnssec.KeySet {
	if z == nil {
		return nil
	}
	published, _ := z.top.Set(wire.TypeDNSKEY)
	return z.Signers(wire.TypeDNSKEY).Anchored(published).MeantForDS(z.Keys())
}
