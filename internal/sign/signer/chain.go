package signer

import (
	"errors"
	"slices"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/rdata"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

// link is a name of the chain. Insecure delegations that the secure view keeps
// are chained too, because stock servers prove those correctly.
type link struct {
	owner wire.Name
	types []uint16
	hash  denial.Hash
}

// prepare returns view with its keys and its chain, but no signatures.
func prepare(view *store.Zone, ring *keyring) (*store.Zone, error) {
	soa := view.SOA()
	ttl, apexRecords := soa.NegativeTTL(), slices.Clone(ring.apexRecords)
	var params denial.Params // no salt and no extra iterations (RFC 9276 3.1)
	if !ring.optIn {
		if len(view.Apex()) > wire.MaxNameSize-33 {
			return nil, errors.New("the zone's name is too long for NSEC3 (RFC 5155 10.1)")
		}
		apexRecords = append(apexRecords, wire.Record{Owner: view.Apex(), Type: wire.TypeNSEC3PARAM, TTL: ttl, Data: params.Append(nil, 0)})
	}
	links := chainedNames(view, !ring.optIn)
	for _, r := range apexRecords {
		links[0].types = append(links[0].types, r.Type)
	}
	if !ring.optIn {
		for i := range links {
			links[i].hash = params.Hash(links[i].owner)
		}
		slices.SortFunc(links, func(a, b link) int { return a.hash.Compare(&b.hash) })
	}

	prepared := store.NewBuilder(view.Apex())
	for r := range view.Records() {
		if err := prepared.Add(r); err != nil {
			return nil, err
		}
	}
	if err := prepared.Add(apexRecords...); err != nil {
		return nil, err
	}
	var data []byte
	for i, l := range links {
		next := &links[(i+1)%len(links)]
		record := wire.Record{Owner: l.owner, Type: wire.TypeNSEC, TTL: ttl}
		if ring.optIn {
			data = append(data[:0], next.owner...) // the missing NSEC bit is the tag (RFC 4956 4)
		} else {
			record.Owner = l.hash.Owner(view.Apex())
			record.Type = wire.TypeNSEC3
			data = params.Append(data[:0], denial.FlagOptOut)
			data = append(data, byte(len(next.hash)))
			data = append(data, next.hash[:]...)
		}
		data = rdata.AppendBitmap(data, l.types)
		record.Data = data
		if err := prepared.Add(record); err != nil {
			return nil, err
		}
	}
	return prepared.Finish()
}

// chainedNames lists the names in canonical order. NSEC3 chains empty
// non-terminals as well (RFC 5155 7.1).
func chainedNames(view *store.Zone, hashed bool) []link {
	var links []link
	last := view.Apex()
	for p := range view.Walk() {
		if p.Role != store.Authoritative && p.Role != store.Cut {
			continue
		}
		for above := p.Owner.Parent(); hashed && !last.Within(above); above = above.Parent() {
			links = append(links, link{owner: above})
		}
		links = append(links, link{owner: p.Owner, types: p.BitmapTypes(hashed)})
		last = p.Owner
	}
	return links
}
