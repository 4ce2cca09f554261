package dnssec

import (
	"crypto/elliptic"
	"math/big"
	"sync"
	"sync/atomic"

	"filippo.io/nistec"
)

const (
	p256Size = 32
	// The table pays for itself after about this many signatures.
	tableAfter = 256
)

// p256Table holds d * 256^i * Q for each octet d at each place i of a scalar, so
// that multiplying the public key Q takes only additions.
type p256Table [p256Size][256]nistec.P256Point

// bulkVerifier switches from standard to a table once a key has verified much.
// A zone has two signatures by one key for each secure delegation, and checking
// them is otherwise most of the time of sign and check. It uses only public values.
func bulkVerifier(material []byte, standard verifier) verifier {
	var uses atomic.Int64
	table := sync.OnceValue(func() *p256Table { return newP256Table(material) })
	return func(digest, signature []byte) bool {
		if uses.Add(1) <= tableAfter || table() == nil {
			return standard(digest, signature)
		}
		return table().verify(digest, signature)
	}
}

func newP256Table(material []byte) *p256Table {
	base, err := nistec.NewP256Point().SetBytes(append([]byte{4}, material...))
	if err != nil {
		return nil
	}
	table := new(p256Table)
	for place := p256Size - 1; place >= 0; place-- {
		row := &table[place]
		row[0].Set(nistec.NewP256Point())
		for d := 1; d < len(row); d++ {
			row[d].Add(&row[d-1], base)
		}
		base.Add(&row[len(row)-1], base)
	}
	return table
}

// verify is FIPS 186-5 6.4.2.
func (t *p256Table) verify(digest, signature []byte) bool {
	if len(signature) != 2*p256Size {
		return false
	}
	order := elliptic.P256().Params().N
	r, s := integer(signature[:p256Size]), integer(signature[p256Size:])
	if r.Sign() == 0 || s.Sign() == 0 || r.Cmp(order) >= 0 || s.Cmp(order) >= 0 {
		return false
	}
	inverse := s.ModInverse(s, order)
	overS := func(n *big.Int) []byte {
		product := new(big.Int).Mul(n, inverse)
		return product.Mod(product, order).FillBytes(make([]byte, p256Size))
	}
	point, err := nistec.NewP256Point().ScalarBaseMult(overS(integer(digest)))
	if err != nil {
		return false
	}
	for place, d := range overS(r) {
		point.Add(point, &t[place][d])
	}
	x, err := point.BytesX() // fails at infinity
	if err != nil {
		return false
	}
	v := integer(x)
	return v.Mod(v, order).Cmp(r) == 0
}
