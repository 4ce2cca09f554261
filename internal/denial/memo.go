package denial

import (
	"bytes"

	"viewmerge/internal/wire"
)

// Memo remembers the last name that it hashed. The zero value is ready, and
// once used it stops allocating.
type Memo struct {
	name, scratch []byte
	params        Params
	hash          Hash
}

// Hash points to p.Hash(name), until the next call.
func (m *Memo) Hash(p Params, name wire.Name) *Hash {
	if !m.holds(p, name) {
		m.name, m.params.Salt, m.params.Iterations = append(m.name[:0], name...), append(m.params.Salt[:0], p.Salt...), p.Iterations
		m.scratch = m.hash.set(&m.params, name, m.scratch)
	}
	return &m.hash
}

func (m *Memo) holds(p Params, name wire.Name) bool {
	return m != nil && bytes.Equal(m.name, name) && m.params.Equal(p)
}
