package signer

import (
	"errors"
	"slices"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/rdata"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

// chain makes the records of a zone's NSEC3 or Opt-In chain.
type chain struct {
	apex   wire.Name
	ttl    uint32
	hashed bool
	params denial.Params // no salt and no extra iterations (RFC 9276 3.1)
}

func chainFor(view *store.Zone, ring *Keyring) chain {
	soa := view.SOA()
	return chain{apex: view.Apex(), ttl: soa.NegativeTTL(), hashed: !ring.optIn}
}

func (c *chain) linkType() uint16 {
	if c.hashed {
		return wire.TypeNSEC3
	}
	return wire.TypeNSEC
}

// ownerFor is the owner of a name's link.
func (c *chain) ownerFor(name wire.Name) wire.Name {
	if !c.hashed {
		return name
	}
	hash := c.params.Hash(name)
	return hash.Owner(c.apex)
}

// has reports whether a name that exists gets a link. Insecure delegations that the secure
// view keeps do, because stock servers prove those correctly. NSEC3 chains empty
// non-terminals as well (RFC 5155 7.1).
func (c *chain) has(p store.Placed) bool {
	return (p.Role == store.Authoritative || p.Role == store.Cut) && (c.hashed || !p.Empty())
}

func (c *chain) typesAt(p store.Placed) []uint16 {
	if p.Empty() {
		return nil
	}
	return p.BitmapTypes(c.hashed)
}

// link makes the record at owner that leads to the one at next.
func (c *chain) link(owner, next wire.Name, bitmap []byte) wire.Record {
	data := []byte(next) // the missing NSEC bit is the tag (RFC 4956 4)
	if c.hashed {
		var hash denial.Hash
		hash.ParseOwner(next)
		data = c.params.Append(nil, denial.FlagOptOut)
		data = append(data, byte(len(hash)))
		data = append(data, hash[:]...)
	}
	return wire.Record{Owner: owner, Type: c.linkType(), TTL: c.ttl, Data: slices.Concat(data, bitmap)}
}

// apexRecords are what the signer adds at the apex, signatures and the link apart.
func (s *signing) apexRecords() []wire.Record {
	records := slices.Clone(s.Ring.apexRecords)
	if c := &s.chain; c.hashed {
		records = append(records, wire.Record{Owner: c.apex, Type: wire.TypeNSEC3PARAM, TTL: c.ttl, Data: c.params.Append(nil, 0)})
	}
	if s.ZONEMD {
		records = append(records, s.lastDigest())
	}
	return records
}

// prepare returns view with its keys and its chain, but no signatures.
func (s *signing) prepare(view *store.Zone) (*store.Zone, error) {
	c := &s.chain
	if c.hashed && len(c.apex) > wire.MaxNameSize-33 {
		return nil, errors.New("the zone's name is too long for NSEC3 (RFC 5155 10.1)")
	}
	apexRecords, names := s.apexRecords(), c.names(view)
	for _, r := range apexRecords {
		names[0].types = append(names[0].types, r.Type)
	}
	if c.hashed {
		for i := range names {
			names[i].hash = c.params.Hash(names[i].owner)
			names[i].owner = names[i].hash.Owner(c.apex)
		}
		slices.SortFunc(names, func(a, b chained) int { return a.hash.Compare(&b.hash) })
	}

	prepared := store.NewBuilder(c.apex)
	for r := range view.Records() {
		if err := prepared.Add(r); err != nil {
			return nil, err
		}
	}
	if err := prepared.Add(apexRecords...); err != nil {
		return nil, err
	}
	for i, name := range names {
		next := &names[(i+1)%len(names)]
		if err := prepared.Add(c.link(name.owner, next.owner, rdata.AppendBitmap(nil, name.types))); err != nil {
			return nil, err
		}
	}
	return prepared.Finish()
}

// chained is a name on its way to a link.
type chained struct {
	owner wire.Name
	types []uint16
	hash  denial.Hash
}

// names lists those of view that get a link, the apex first.
func (c *chain) names(view *store.Zone) []chained {
	var names []chained
	last := view.Apex()
	for p := range view.Walk() {
		if !c.has(p) {
			continue
		}
		for above := p.Owner.Parent(); c.hashed && !last.Within(above); above = above.Parent() {
			names = append(names, chained{owner: above})
		}
		names = append(names, chained{owner: p.Owner, types: c.typesAt(p)})
		last = p.Owner
	}
	return names
}
