package denial

import (
	"bytes"

	"viewmerge/internal/wire"
)

// Memo remembers the last name that it hashed. The zero value is ready, and
// once used it stops allocating.
type Memo struct {
	name   []byte
	params Params
	hash   Hash
}

// Hash points to p.Hash(name), until the next call.
func (m *Memo) Hash(p Params, name wire.Name) *Hash {
	if !m.holds(p, name) {
		m.name, m.hash = append(m.name[:0], name...), p.Hash(name)
		m.params = Params{Salt: append(m.params.Salt[:0], p.Salt...), Iterations: p.Iterations}
	}
	return &m.hash
}

func (m *Memo) holds(p Params, name wire.Name) bool {
	return m != nil && bytes.Equal(m.name, name) && m.params.Equal(p)
}
