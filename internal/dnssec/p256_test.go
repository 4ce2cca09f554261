package dnssec

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/sha256"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/cryptotest"

	"github.com/miekg/dns"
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
		signature, _ = signDigest(private, dns.ECDSAP256SHA256, sum[:])
		return sum[:], signature
	}
}

func TestTableAgreesWithTheStandardLibrary(t *testing.T) {
	cryptotest.SetGlobalRandom(t, 1)
	material, sign := p256Sample(t)
	table, standard := newP256Table(material), ecdsaVerifier(elliptic.P256(), material)
	random, order := rand.New(rand.NewPCG(1, 8)), elliptic.P256().Params().N
	for seed := range 200 {
		digest, good := sign(seed)
		r, s, flipped := good[:32], good[32:], slices.Clone(good)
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
