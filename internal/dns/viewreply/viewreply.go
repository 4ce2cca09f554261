// Package viewreply carries a view's reply from a pool or the cache to a merge, so
// that it is copied once and parsed once.
package viewreply

import (
	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/wire"
)

// Parsed is a message with the memory that it points into. It changes owner by
// being swapped for another, whose memory is then reused.
type Parsed struct {
	wire.Message
	Memory []byte
	// If HasSpans is set, Spans holds those of the authority section.
	Spans    *denial.Set
	HasSpans bool
}

// Read parses a copy of packet.
func (r *Parsed) Read(packet []byte) error {
	r.Memory = append(r.Memory[:0], packet...)
	r.HasSpans = false
	return r.Parse(r.Memory)
}

// ResetSpans empties Spans for the zone at apex, and returns it.
func (r *Parsed) ResetSpans(apex wire.Name) *denial.Set {
	if r.Spans == nil {
		r.Spans = new(denial.Set)
	}
	r.Spans.Reset(apex)
	return r.Spans
}
