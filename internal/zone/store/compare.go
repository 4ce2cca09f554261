package store

import (
	"bytes"
	"iter"
	"slices"

	"viewmerge/internal/dns/wire"
)

// IsSigningData reports whether a signer makes records of this type at a name, so that
// they are no part of a zone's content. Keys and the like are a signer's only at the
// apex. Below it they are data, such as the signals of RFC 9615.
func IsSigningData(rtype uint16, atApex bool) bool {
	const bindSigningState = 65534
	switch rtype {
	case wire.TypeRRSIG, wire.TypeNSEC, wire.TypeNSEC3:
		return true
	case wire.TypeDNSKEY, wire.TypeCDS, wire.TypeCDNSKEY, wire.TypeNSEC3PARAM, wire.TypeZONEMD, bindSigningState:
		return atApex
	}
	return false
}

// UnsignedTTL is the longest that r lets a resolver keep a reply of the unsigned
// zone. Old servers give denials the SOA's minimum, whatever its TTL.
func UnsignedTTL(r *wire.Record, apex wire.Name) uint32 {
	switch {
	case IsSigningData(r.Type, r.Owner.Equal(apex)):
		return 0
	case r.Type == wire.TypeSOA:
		return max(r.TTL, r.Minimum())
	}
	return r.TTL
}

// LongestTTL is no less than the UnsignedTTL of any record.
func (z *Zone) LongestTTL() uint32 { return z.longestTTL }

// SameData reports whether two RRsets from zones hold the same data.
func SameData(a, b []wire.Record) bool {
	return slices.EqualFunc(a, b, func(x, y wire.Record) bool { return bytes.Equal(x.Data, y.Data) })
}

// Equal reports whether both zones hold the same records with the same TTLs,
// apart from those of the ignored types.
func (z *Zone) Equal(other *Zone, ignored ...uint16) bool {
	next, stop := iter.Pull(other.Records())
	defer stop()
	nextCompared := func() (wire.Record, bool) {
		for {
			if r, ok := next(); !ok || !slices.Contains(ignored, r.Type) {
				return r, ok
			}
		}
	}
	for r := range z.Records() {
		if slices.Contains(ignored, r.Type) {
			continue
		}
		if theirs, ok := nextCompared(); !ok || r.TTL != theirs.TTL || !r.Same(&theirs) {
			return false
		}
	}
	_, more := nextCompared()
	return !more
}

// SignedSet names an RRset that a signed zone must sign.
type SignedSet struct {
	Node
	Type uint16
}

// SetsToSign lists the zone's authoritative RRsets (RFC 4035 2.2).
func (z *Zone) SetsToSign() []SignedSet {
	var sets []SignedSet
	for p := range z.Walk() {
		for _, rtype := range p.Types() {
			if p.Signs(rtype) {
				sets = append(sets, SignedSet{p.Node, rtype})
			}
		}
	}
	for _, node := range z.nsec3.all() {
		sets = append(sets, SignedSet{node.node(), wire.TypeNSEC3})
	}
	return sets
}

// Set returns an RRset and its signatures, be it an NSEC3's or any other.
func (z *Zone) Set(owner wire.Name, rtype uint16) (records, signatures []wire.Record) {
	if rtype != wire.TypeNSEC3 {
		node, _ := z.Find(owner)
		return node.Set(rtype)
	}
	return z.linkAt(owner).node().Set(rtype)
}

// SecureDelegations yields the delegations that have a DS.
func (z *Zone) SecureDelegations() iter.Seq[wire.Name] {
	return func(yield func(wire.Name) bool) {
		for p := range z.Walk() {
			if p.Secure() && !yield(p.Owner) {
				return
			}
		}
	}
}

// BitmapTypes lists the types that the node's NSEC or NSEC3 must show, the NSEC
// bit excepted.
func (p Placed) BitmapTypes(hashed bool) []uint16 {
	types := slices.DeleteFunc(p.OwnTypes(), func(rtype uint16) bool { return rtype == wire.TypeNSEC })
	if !hashed || !p.Insecure() {
		types = append(types, wire.TypeRRSIG)
	}
	return types
}
