// Package zonemd makes and checks the digest of a zone (RFC 8976), with the scheme SIMPLE.
package zonemd

import (
	"bytes"
	"cmp"
	"crypto/sha512"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"iter"
	"slices"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

const (
	schemeSimple = 1
	sha384       = 1
	sha512Hash   = 2
	fixedSize    = 6 // serial, scheme and hash algorithm
)

var hashes = map[byte]func() hash.Hash{sha384: sha512.New384, sha512Hash: sha512.New}

// ErrUnsupported means that a zone has digests, but none of a known kind.
var ErrUnsupported = errors.New("no ZONEMD has a known scheme and hash algorithm")

// Make returns the ZONEMD for the zone with this SOA. The records must be in canonical
// form, with their owners in canonical order.
func Make(soa *wire.Record, records iter.Seq[wire.Record]) wire.Record {
	data := binary.BigEndian.AppendUint32(nil, soa.Serial())
	data = append(data, schemeSimple, sha384)
	data = append(data, digest(hashes[sha384](), soa.Owner, records)...)
	return wire.Record{Owner: soa.Owner, Type: wire.TypeZONEMD, TTL: soa.TTL, Data: data}
}

// Verify follows RFC 8976 4, but for the signatures. A zone without a ZONEMD passes.
func Verify(z *store.Zone) error {
	given, _ := z.Top().Set(wire.TypeZONEMD)
	if given == nil {
		return nil
	}
	known := slices.DeleteFunc(given, func(r wire.Record) bool {
		return len(r.Data) < fixedSize || r.Data[4] != schemeSimple || hashes[r.Data[5]] == nil
	})
	err := ErrUnsupported
	for _, r := range known {
		serial, algorithm := binary.BigEndian.Uint32(r.Data), r.Data[5]
		isTwin := func(other wire.Record) bool { return other.Data[5] == algorithm && !other.Same(&r) }
		switch {
		case slices.ContainsFunc(known, isTwin):
			err = errors.New("it has two ZONEMD records of one scheme and hash algorithm")
		case serial != z.Serial():
			err = fmt.Errorf("its ZONEMD is for serial %d", serial)
		case !bytes.Equal(r.Data[fixedSize:], digest(hashes[algorithm](), z.Apex(), z.RecordsInOrder())):
			err = errors.New("its ZONEMD does not match its records")
		default:
			return nil
		}
	}
	return err
}

// digest follows RFC 8976 3.3.
func digest(sum hash.Hash, apex wire.Name, records iter.Seq[wire.Record]) []byte {
	var node []wire.Record
	var packed []byte
	writeNode := func() {
		slices.SortFunc(node, func(a, b wire.Record) int {
			return cmp.Or(cmp.Compare(a.Type, b.Type), bytes.Compare(a.Data, b.Data))
		})
		packed = packed[:0]
		for i := range node {
			packed = node[i].Append(packed)
		}
		sum.Write(packed)
		node = node[:0]
	}
	for r := range records {
		if len(node) > 0 && !bytes.Equal(r.Owner, node[0].Owner) {
			writeNode()
		}
		if !IsDigest(&r, apex) {
			node = append(node, r)
		}
	}
	writeNode()
	return sum.Sum(nil)
}

// IsDigest reports whether r is the zone's own ZONEMD, or a signature of that.
func IsDigest(r *wire.Record, apex wire.Name) bool {
	return r.SetType() == wire.TypeZONEMD && r.Owner.Equal(apex)
}
