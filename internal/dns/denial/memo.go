package denial

import "viewmerge/internal/dns/wire"

// Memo remembers the last name that it hashed, unless name and salt are unusually
// long. It holds no pointer, so a look at it reads one place in memory. The zero
// value is ready.
type Memo struct {
	hash               Hash
	iterations         uint16
	nameSize, saltSize uint8
	input              [104]byte // the name, then the salt
}

// Hash points to p.Hash(name), until the next call.
func (m *Memo) Hash(p *Params, name wire.Name) *Hash {
	if m.holds(p, name) {
		return &m.hash
	}
	m.nameSize = 0
	if len(name)+len(p.Salt) <= len(m.input) {
		m.nameSize = uint8(len(name))
		m.saltSize = uint8(len(p.Salt))
		m.iterations = p.Iterations
		copy(m.input[:], name)
		copy(m.input[len(name):], p.Salt)
	}
	m.hash.set(p, name)
	return &m.hash
}

func (m *Memo) holds(p *Params, name wire.Name) bool {
	return m != nil && string(m.input[:m.nameSize]) == string(name) &&
		p.Equal(Params{Salt: m.input[m.nameSize:][:m.saltSize], Iterations: m.iterations})
}
