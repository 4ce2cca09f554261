package store

import (
	"encoding/binary"
	"math"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/wire"
)

// sortKey is the start of what a table is ordered by: a name, or an NSEC3's hash.
type sortKey struct{ high, low uint64 }

func keyOf(name, apex wire.Name) sortKey {
	var key [16]byte
	name.PutSortKey(key[:], apex)
	return leadingKey(key[:])
}

func keyOfHash(hash *denial.Hash) sortKey { return leadingKey(hash[:]) }

func leadingKey(octets []byte) sortKey {
	return sortKey{binary.BigEndian.Uint64(octets), binary.BigEndian.Uint64(octets[8:])}
}

func (k sortKey) compare(other sortKey) int {
	switch {
	case k == other:
		return 0
	case k.high < other.high, k.high == other.high && k.low < other.low:
		return -1
	}
	return 1
}

// position is a place in a table. The owner decides between equal keys, and a nil
// owner comes after all that have its key.
type position struct {
	key   sortKey
	owner wire.Name
}

var endOfTable = position{key: sortKey{math.MaxUint64, math.MaxUint64}}

func (p *position) compare(other *position) int {
	switch order := p.key.compare(other.key); {
	case order != 0:
		return order
	case p.owner == nil || other.owner == nil:
		return len(other.owner) - len(p.owner)
	}
	return p.owner.Compare(other.owner)
}

func (z *Zone) positionOf(name wire.Name) position { return position{keyOf(name, z.apex), name} }

// hashedPosition is the place of an NSEC3's owner in the chain, if it can have one.
func (z *Zone) hashedPosition(owner wire.Name) (position, bool) {
	var hash denial.Hash
	ok := hash.ParseOwner(owner) && owner.Parent().Equal(z.apex)
	return position{keyOfHash(&hash), owner}, ok
}
