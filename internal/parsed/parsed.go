// Package parsed carries a view's reply from a pool or the cache to a merge, so
// that it is copied once and parsed once.
package parsed

import (
	"viewmerge/internal/denial"
	"viewmerge/internal/wire"
)

// Reply is a message with the memory that it points into. It changes owner by
// being swapped for another, whose memory is then reused.
type Reply struct {
	wire.Message
	Memory []byte
	// Hashed is the last NSEC3 hash that went into finding the reply, which its
	// reader is about to need again. It may be nil, and belongs to one goroutine.
	Hashed *denial.Memo
}

// Read parses a copy of packet.
func (r *Reply) Read(packet []byte) error {
	r.Memory, r.Hashed = append(r.Memory[:0], packet...), nil
	return r.Parse(r.Memory)
}
