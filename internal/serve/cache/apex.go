package cache

import (
	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/ring"
)

// apexPart is what all denials right below the apex share: the SOA, the apex's
// NSEC3 and the wildcard's cover. Nearly every query needs it, so it is kept
// parsed beside the chain, not in a ring. It never changes.
type apexPart struct {
	stamp   ring.Stamp
	records []wire.Record
	spans   denial.Set
}

func newApexPart(r *Request, flags uint8, records []wire.Record) *apexPart {
	var m wire.Message
	m.AddFlat(wire.AppendFlat(nil, denialFlags, records))
	part := &apexPart{stamp: stampOf(r, flags, records), records: m.Records}
	part.spans.Reset(r.Apex)
	part.spans.Add(part.records)
	return part
}

// setApexPart does nothing if the chain has moved on to another generation.
func (c *Chain) setApexPart(generation uint64, part *apexPart) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.cache != nil && c.working.generation == generation {
		c.working.apex = part
		c.publish()
	}
}
