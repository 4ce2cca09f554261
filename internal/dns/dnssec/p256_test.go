package dnssec

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/sha256"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/cryptotest"

	"filippo.io/nistec"
)

func p256Sample(t testing.TB) (material []byte, sign func(seed int) (digest, signature []byte)) {
	t.Helper()
	private, err := ecdsa.GenerateKey(elliptic.P256(), nil)
	if err != nil {
		t.Fatal(err)
	}
	public, _ := private.PublicKey.Bytes()
	return public[1:], func(seed int) (digest, signature []byte) {
		sum := sha256.Sum256([]byte{byte(seed)})
		r, s, err := ecdsa.Sign(nil, private, sum[:])
		if err != nil {
			t.Fatal(err)
		}
		return sum[:], slices.Concat(r.FillBytes(make([]byte, 32)), s.FillBytes(make([]byte, 32)))
	}
}

func TestTableAgreesWithTheStandardLibrary(t *testing.T) {
	cryptotest.SetGlobalRandom(t, 1)
	material, sign := p256Sample(t)
	table, standard := newP256Table(material), ecdsaVerifier(elliptic.P256(), material)
	random, order := rand.New(rand.NewPCG(1, 8)), elliptic.P256().Params().N
	for seed := range 200 {
		digest, good := sign(seed)
		r := good[:32]
		s := good[32:]
		flipped := slices.Clone(good)
		flipped[random.IntN(64)] ^= 1 << random.IntN(8)
		negated := integer(s).Sub(order, integer(s)).FillBytes(make([]byte, 32))
		for i, signature := range [][]byte{
			good, slices.Concat(r, negated), flipped, good[:63], make([]byte, 64),
			slices.Concat(r, make([]byte, 32)), slices.Concat(r, order.Bytes()), slices.Concat(order.Bytes(), s),
		} {
			if got := table.verify(digest, signature); got != standard(digest, signature) || got != (i < 2) {
				t.Fatalf("case %d: %t for %x", i, got, signature)
			}
		}
		if table.verify(make([]byte, 32), good) {
			t.Fatal("another digest verifies")
		}
	}
}

// No honest signature meets these cases, so each is built backwards from its
// scalars: with R = u1*G + u2*Q, the signature is r = R.x, s = r/u2, over the digest u1*s.
func TestTableAtTheEdgesOfTheGroup(t *testing.T) {
	order := elliptic.P256().Params().N
	octets := func(n *big.Int) []byte { return new(big.Int).Mod(n, order).FillBytes(make([]byte, p256Size)) }
	timesG := func(n int64) *nistec.P256Point {
		point, _ := nistec.NewP256Point().ScalarBaseMult(octets(big.NewInt(n)))
		return point
	}
	beyond := pointWithXFrom(order)
	const u2 = 5
	for name, c := range map[string]struct {
		key   *nistec.P256Point
		u1    int64
		valid bool
	}{
		"doubling": {timesG(7), 7 * u2, true},
		"infinity": {timesG(7), -7 * u2, false},
		"u1 = 0":   {timesG(7), 0, true},
		"R.x >= n": {keyThatGives(beyond, timesG(-3), octets(new(big.Int).ModInverse(big.NewInt(u2), order))), 3, true},
	} {
		point, _ := nistec.NewP256Point().ScalarMult(c.key, octets(big.NewInt(u2)))
		x, err := point.Add(point, timesG(c.u1)).BytesX()
		if err != nil { // infinity has no x, so any r must fail
			x = []byte{1}
		}
		r := integer(octets(integer(x)))
		s := new(big.Int).Mul(r, new(big.Int).ModInverse(big.NewInt(u2), order))
		digest, signature := octets(new(big.Int).Mul(s, big.NewInt(c.u1))), slices.Concat(octets(r), octets(s))
		material := c.key.Bytes()[1:]
		table, standard := newP256Table(material).verify(digest, signature), ecdsaVerifier(elliptic.P256(), material)(digest, signature)
		if table != c.valid || standard != c.valid || (integer(x).Cmp(order) >= 0) != (name == "R.x >= n") {
			t.Errorf("%s: the table says %t, and the standard library %t; x is %x", name, table, standard, x)
		}
	}
}

// pointWithXFrom returns the first point whose x is above least.
func pointWithXFrom(least *big.Int) *nistec.P256Point {
	for x := new(big.Int).Set(least); ; {
		x.Add(x, big.NewInt(1))
		if point, err := nistec.NewP256Point().SetBytes(append([]byte{2}, x.Bytes()...)); err == nil {
			return point
		}
	}
}

// keyThatGives solves R = u1*G + u2*Q for Q.
func keyThatGives(r, minusU1G *nistec.P256Point, u2Inverse []byte) *nistec.P256Point {
	key, _ := nistec.NewP256Point().ScalarMult(nistec.NewP256Point().Add(r, minusU1G), u2Inverse)
	return key
}

func BenchmarkP256(b *testing.B) {
	material, sign := p256Sample(b)
	digest, signature := sign(0)
	for name, verify := range map[string]verifier{"standard": ecdsaVerifier(elliptic.P256(), material), "table": newP256Table(material).verify} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				verify(digest, signature)
			}
		})
	}
}
