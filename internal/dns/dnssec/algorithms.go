package dnssec

import (
	"crypto"
	"crypto/dsa" //nolint:staticcheck // RFC 4956 defines an alias for DSA; it is only validated
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"math/big"

	"github.com/miekg/dns"
)

const maxRSAModulusSize = 512 // 4096 bits (RFC 3110 2)

// verifier checks a signature over a digest.
type verifier func(digest, signature []byte) bool

// hashOf is the scheme's hash. Ed25519 has none, and takes the whole message.
func hashOf(scheme uint8) crypto.Hash {
	switch scheme {
	case dns.DSA, dns.RSASHA1, dns.RSASHA1NSEC3SHA1:
		return crypto.SHA1
	case dns.RSASHA256, dns.ECDSAP256SHA256:
		return crypto.SHA256
	case dns.ECDSAP384SHA384:
		return crypto.SHA384
	case dns.RSASHA512:
		return crypto.SHA512
	}
	return 0
}

func digestOf(scheme uint8, message []byte) []byte {
	if hashOf(scheme) == 0 {
		return message
	}
	hash := hashOf(scheme).New()
	hash.Write(message)
	return hash.Sum(nil)
}

func newVerifier(scheme uint8, material []byte) verifier {
	switch scheme {
	case dns.RSASHA1, dns.RSASHA1NSEC3SHA1, dns.RSASHA256, dns.RSASHA512:
		return rsaVerifier(hashOf(scheme), material)
	case dns.ECDSAP256SHA256:
		if standard := ecdsaVerifier(elliptic.P256(), material); standard != nil {
			return bulkVerifier(material, standard)
		}
	case dns.ECDSAP384SHA384:
		return ecdsaVerifier(elliptic.P384(), material)
	case dns.DSA:
		return dsaVerifier(material)
	case dns.ED25519:
		if len(material) == ed25519.PublicKeySize {
			return func(message, signature []byte) bool { return ed25519.Verify(material, message, signature) }
		}
	}
	return nil
}

func integer(octets []byte) *big.Int { return new(big.Int).SetBytes(octets) }

// rsaVerifier reads the key format of RFC 3110 2.
func rsaVerifier(hash crypto.Hash, material []byte) verifier {
	if len(material) < 2 || material[0] == 0 || material[0] > 4 || len(material) <= 1+int(material[0]) {
		return nil
	}
	exponent, modulus := material[1:1+material[0]], material[1+material[0]:]
	if len(modulus) > maxRSAModulusSize {
		return nil
	}
	key := &rsa.PublicKey{E: int(integer(exponent).Int64()), N: integer(modulus)}
	return func(digest, signature []byte) bool { return rsa.VerifyPKCS1v15(key, hash, digest, signature) == nil }
}

// ecdsaVerifier reads the formats of RFC 6605 4.
func ecdsaVerifier(curve elliptic.Curve, material []byte) verifier {
	key, err := ecdsa.ParseUncompressedPublicKey(curve, append([]byte{4}, material...))
	if err != nil {
		return nil
	}
	half := len(material) / 2
	return func(digest, signature []byte) bool {
		return len(signature) == len(material) && ecdsa.Verify(key, digest, integer(signature[:half]), integer(signature[half:]))
	}
}

// dsaVerifier reads the formats of RFC 2536 2 and 3.
func dsaVerifier(material []byte) verifier {
	const qSize = 20
	if len(material) == 0 || material[0] > 8 {
		return nil
	}
	size := 64 + 8*int(material[0])
	if len(material) != 1+qSize+3*size {
		return nil
	}
	numbers := material[1+qSize:]
	key := &dsa.PublicKey{
		Parameters: dsa.Parameters{Q: integer(material[1 : 1+qSize]), P: integer(numbers[:size]), G: integer(numbers[size : 2*size])},
		Y:          integer(numbers[2*size:]),
	}
	return func(digest, signature []byte) bool {
		return len(signature) == 1+2*qSize && dsa.Verify(key, digest, integer(signature[1:1+qSize]), integer(signature[1+qSize:]))
	}
}
