package denial

import (
	"bytes"
	"cmp"
	"crypto/sha1"
	"encoding/base32"
	"encoding/binary"

	"viewmerge/internal/dns/wire"
)

// MaxIterations bounds the work of one hash. RFC 9276 asks for 0, and no
// current resolver validates more than 150.
const MaxIterations = 500

const (
	hashSHA1      = 1
	hashLabelSize = 32
	maxSaltSize   = 255
	hashAlphabet  = "0123456789abcdefghijklmnopqrstuv"
)

// Hash is a hashed owner name.
type Hash [sha1.Size]byte

// Compare orders hashes as the chain does.
func (h *Hash) Compare(other *Hash) int {
	if order := cmp.Compare(h.Prefix(), other.Prefix()); order != 0 {
		return order
	}
	return bytes.Compare(h[:], other[:])
}

// Equal is ==, but quick for hashes that differ.
func (h *Hash) Equal(other *Hash) bool { return h.Prefix() == other.Prefix() && *h == *other }

// Prefix is the first 64 bits, which nearly always decide the order.
func (h *Hash) Prefix() uint64 { return binary.BigEndian.Uint64(h[:]) }

// Params say how a zone hashes its names (RFC 5155 5).
type Params struct {
	Salt       []byte
	Iterations uint16
}

// ParseParams reads the start of NSEC3 or NSEC3PARAM data and returns the rest.
// It fails on an unknown algorithm and on more than MaxIterations.
func ParseParams(data []byte) (p Params, rest []byte, ok bool) {
	if len(data) < 5 || data[0] != hashSHA1 || len(data) < 5+int(data[4]) {
		return Params{}, nil, false
	}
	end := 5 + int(data[4])
	p = Params{Iterations: binary.BigEndian.Uint16(data[2:]), Salt: data[5:end]}
	return p, data[end:], p.Iterations <= MaxIterations
}

// Append appends the start of NSEC3 or NSEC3PARAM data.
func (p Params) Append(dst []byte, flags byte) []byte {
	dst = binary.BigEndian.AppendUint16(append(dst, hashSHA1, flags), p.Iterations)
	return append(append(dst, byte(len(p.Salt))), p.Salt...)
}

// Equal reports whether both give the same hashes.
func (p Params) Equal(other Params) bool {
	return p.Iterations == other.Iterations && bytes.Equal(p.Salt, other.Salt)
}

// Hash hashes name.
func (p Params) Hash(name wire.Name) (h Hash) {
	h.set(&p, name)
	return h
}

func (h *Hash) set(p *Params, name wire.Name) {
	var block [sha1.BlockSize]byte // nearly always suffices
	buf := block[:0]
	if max(len(name), len(h))+len(p.Salt) > len(block) {
		buf = make([]byte, 0, wire.MaxNameSize+maxSaltSize)
	}
	*h = sha1.Sum(append(wire.AppendLower(buf, name), p.Salt...))
	for range p.Iterations {
		*h = sha1.Sum(append(append(buf, h[:]...), p.Salt...))
	}
}

var (
	hashEncoding = base32.NewEncoding(hashAlphabet).WithPadding(base32.NoPadding)
	digitValues  = func() (values [256]byte) {
		for c := range values {
			values[c] = byte(bytes.IndexByte([]byte(hashAlphabet), wire.AppendLower(nil, wire.Name{byte(c)})[0]))
		}
		return values
	}()
)

// Owner returns the name of the NSEC3 for this hash.
func (h *Hash) Owner(apex wire.Name) wire.Name {
	return append(hashEncoding.AppendEncode([]byte{hashLabelSize}, h[:]), apex...)
}

// ParseOwner decodes an NSEC3's owner into h. encoding/base32 would need a copy
// in one letter case, and this runs several times for each query.
func (h *Hash) ParseOwner(owner wire.Name) bool {
	if owner[0] != hashLabelSize {
		return false
	}
	var groups [4]uint64 // of 40 bits
	var seen byte
	label := (*[hashLabelSize]byte)(owner[1:])
	for group := range groups {
		digits := (*[8]byte)(label[8*group:])
		a, b := digitValues[digits[0]], digitValues[digits[1]]
		c, d := digitValues[digits[2]], digitValues[digits[3]]
		e, f := digitValues[digits[4]], digitValues[digits[5]]
		g, i := digitValues[digits[6]], digitValues[digits[7]]
		seen |= a | b | c | d | e | f | g | i
		groups[group] = uint64(a)<<35 | uint64(b)<<30 | uint64(c)<<25 | uint64(d)<<20 | uint64(e)<<15 | uint64(f)<<10 | uint64(g)<<5 | uint64(i)
	}
	binary.BigEndian.PutUint64(h[:], groups[0]<<24|groups[1]>>16)
	binary.BigEndian.PutUint64(h[8:], groups[1]<<48|groups[2]<<8|groups[3]>>32)
	binary.BigEndian.PutUint32(h[16:], uint32(groups[3]))
	return seen < 32
}
