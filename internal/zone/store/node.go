package store

import (
	"encoding/binary"
	"iter"
	"slices"

	"viewmerge/internal/dns/wire"
)

const packedHeaderSize = 8 // type, TTL, length

// Node is the records at one name, each RRset in canonical order and followed
// by its signatures.
type Node struct {
	Owner  wire.Name
	packed []byte
}

// splitPacked splits off the first of some packed records.
func splitPacked(packed []byte) (rtype uint16, ttl uint32, data, rest []byte) {
	header := binary.BigEndian.Uint64(packed)
	end := packedHeaderSize + int(uint16(header))
	return uint16(header >> 48), uint32(header >> 16), packed[packedHeaderSize:end:end], packed[end:]
}

// next splits off the first record.
func (n Node) next() (wire.Record, Node) {
	rtype, ttl, data, rest := splitPacked(n.packed)
	return wire.Record{Owner: n.Owner, Type: rtype, TTL: ttl, Data: data}, Node{n.Owner, rest}
}

// Empty reports whether the node has no records.
func (n Node) Empty() bool { return len(n.packed) == 0 }

// Records yields the node's records.
func (n Node) Records() iter.Seq[wire.Record] {
	return func(yield func(wire.Record) bool) {
		for rest := n; !rest.Empty(); {
			var r wire.Record
			r, rest = rest.next()
			if !yield(r) {
				return
			}
		}
	}
}

// First returns the first record of a type.
func (n Node) First(rtype uint16) (wire.Record, bool) {
	for r := range n.Records() {
		if r.Type == rtype {
			return r, true
		}
	}
	return wire.Record{}, false
}

// Has reports whether the node has the type.
func (n Node) Has(rtype uint16) bool {
	for packed := n.packed; len(packed) > 0; {
		its, _, _, rest := splitPacked(packed)
		if its == rtype {
			return true
		}
		packed = rest
	}
	return false
}

// Set returns an RRset and its signatures.
func (n Node) Set(rtype uint16) (records, signatures []wire.Record) {
	for r := range n.Records() {
		if r.Type == rtype {
			records = append(records, r)
		} else if r.SetType() == rtype {
			signatures = append(signatures, r)
		}
	}
	return records, signatures
}

// Types lists the node's types in order, RRSIG excepted.
func (n Node) Types() []uint16 {
	var types []uint16
	for r := range n.Records() {
		if r.Type != wire.TypeRRSIG && (types == nil || types[len(types)-1] != r.Type) {
			types = append(types, r.Type)
		}
	}
	return types
}

// OwnTypes is Types without those that belong to the child at a cut.
func (p Placed) OwnTypes() []uint16 {
	var own []uint16
	for _, rtype := range p.Types() {
		if p.Signs(rtype) || p.Role == Cut && rtype == wire.TypeNS {
			own = append(own, rtype)
		}
	}
	return own
}

// Signs reports whether a signed zone signs this type here (RFC 4035 2.2).
func (p Placed) Signs(rtype uint16) bool {
	return p.Role == Authoritative || p.Role == Cut && (rtype == wire.TypeDS || rtype == wire.TypeNSEC)
}

// Insecure reports whether the node is a delegation without a DS.
func (p Placed) Insecure() bool { return p.Role == Cut && !p.Has(wire.TypeDS) }

// Secure reports whether the node is a delegation with a DS.
func (p Placed) Secure() bool { return p.Role == Cut && p.Has(wire.TypeDS) }

func appendPacked(dst []byte, r *wire.Record) []byte {
	dst = binary.BigEndian.AppendUint64(dst, uint64(r.Type)<<48|uint64(r.TTL)<<16|uint64(len(r.Data)))
	return append(dst, r.Data...)
}

// appendSet appends an RRset of node with its signatures, under the name owner.
func appendSet(dst []wire.Record, section wire.Section, node Node, owner wire.Name, rtype uint16) []wire.Record {
	for packed := node.packed; len(packed) > 0; {
		its, ttl, data, rest := splitPacked(packed)
		packed = rest
		if its != rtype && (its != wire.TypeRRSIG || binary.BigEndian.Uint16(data) != rtype) {
			continue
		}
		// A composite literal would be built on the stack and copied.
		dst = slices.Grow(dst, 1)[:len(dst)+1]
		added := &dst[len(dst)-1]
		added.Owner = owner
		added.Data = data
		added.TTL = ttl
		added.Type = its
		added.Section = section
	}
	return dst
}
