package store

import (
	"encoding/binary"
	"iter"

	"viewmerge/internal/dns/wire"
)

const (
	packedHeaderSize = 8 // type, TTL, length
	nodeHeaderSize   = 5 // sizes of the owner and of the records
	firstChunkSize   = 4 << 10
	maxChunkSize     = 1 << 20
)

// Node is the records at one name, each RRset in canonical order and followed
// by its signatures.
type Node struct {
	Owner  wire.Name
	packed []byte
}

// next splits off the first record.
func (n Node) next() (wire.Record, Node) {
	header := binary.BigEndian.Uint64(n.packed)
	end := packedHeaderSize + int(uint16(header))
	record := wire.Record{Owner: n.Owner, Type: uint16(header >> 48), TTL: uint32(header >> 16), Data: n.packed[packedHeaderSize:end:end]}
	return record, Node{n.Owner, n.packed[end:]}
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
	_, ok := n.First(rtype)
	return ok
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

func appendPacked(dst []byte, r *wire.Record) []byte {
	dst = binary.BigEndian.AppendUint64(dst, uint64(r.Type)<<48|uint64(r.TTL)<<16|uint64(len(r.Data)))
	return append(dst, r.Data...)
}

// arena stores nodes in large pointer-free chunks, which the garbage collector
// does not scan and which are never copied to grow.
type arena struct{ chunks [][]byte }

type ref struct{ chunk, offset uint32 }

func (a *arena) add(n Node) ref {
	size := nodeHeaderSize + len(n.Owner) + len(n.packed)
	last := len(a.chunks) - 1
	if last < 0 || cap(a.chunks[last])-len(a.chunks[last]) < size {
		last++
		a.chunks = append(a.chunks, make([]byte, 0, max(size, min(maxChunkSize, firstChunkSize<<min(last, 16)))))
	}
	chunk := a.chunks[last]
	at := ref{uint32(last), uint32(len(chunk))}
	chunk = binary.BigEndian.AppendUint32(append(chunk, byte(len(n.Owner))), uint32(len(n.packed)))
	a.chunks[last] = append(append(chunk, n.Owner...), n.packed...)
	return at
}

// all yields the nodes in the order that they were added.
func (a *arena) all() iter.Seq2[ref, Node] {
	return func(yield func(ref, Node) bool) {
		for i, chunk := range a.chunks {
			for at := (ref{chunk: uint32(i)}); int(at.offset) < len(chunk); {
				n := a.node(at)
				if !yield(at, n) {
					return
				}
				at.offset += uint32(nodeHeaderSize + len(n.Owner) + len(n.packed))
			}
		}
	}
}

func (a *arena) node(at ref) Node {
	stored := a.chunks[at.chunk][at.offset:]
	ownerEnd := nodeHeaderSize + int(stored[0])
	end := ownerEnd + int(binary.BigEndian.Uint32(stored[1:]))
	return Node{Owner: stored[nodeHeaderSize:ownerEnd:ownerEnd], packed: stored[ownerEnd:end]}
}
