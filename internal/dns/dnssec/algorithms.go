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

// scheme is a way to sign.
type scheme struct {
	hash crypto.Hash // 0 if it takes the whole message
	// newVerifier returns nil for a malformed key.
	newVerifier func(material []byte) verifier
	aliasOnly   bool // it counts only under its Opt-In alias
}

// schemes are all that can be validated, by their standard algorithm's number.
var schemes = [256]scheme{
	dns.DSA:              {hash: crypto.SHA1, newVerifier: dsaVerifier, aliasOnly: true}, // RFC 8624 3.1
	dns.RSASHA1:          rsaScheme(crypto.SHA1),
	dns.RSASHA1NSEC3SHA1: rsaScheme(crypto.SHA1),
	dns.RSASHA256:        rsaScheme(crypto.SHA256),
	dns.RSASHA512:        rsaScheme(crypto.SHA512),
	dns.ECDSAP256SHA256:  {hash: crypto.SHA256, newVerifier: p256Verifier},
	dns.ECDSAP384SHA384:  {hash: crypto.SHA384, newVerifier: p384Verifier},
	dns.ED25519:          {newVerifier: ed25519Verifier},
}

func rsaScheme(hash crypto.Hash) scheme {
	return scheme{hash: hash, newVerifier: func(material []byte) verifier { return rsaVerifier(hash, material) }}
}

// isSupported reports whether a key of this algorithm may be usable. For a private one, only the key tells.
func isSupported(algorithm uint8) bool {
	s := &schemes[algorithm]
	return algorithm == dns.PRIVATEDNS || s.newVerifier != nil && !s.aliasOnly
}

func (s *scheme) digest(message []byte) []byte {
	if s.hash == 0 {
		return message
	}
	hash := s.hash.New()
	hash.Write(message)
	return hash.Sum(nil)
}

func p256Verifier(material []byte) verifier {
	standard := ecdsaVerifier(elliptic.P256(), material)
	if standard == nil {
		return nil
	}
	return bulkVerifier(material, standard)
}

func p384Verifier(material []byte) verifier { return ecdsaVerifier(elliptic.P384(), material) }

func ed25519Verifier(material []byte) verifier {
	if len(material) != ed25519.PublicKeySize {
		return nil
	}
	return func(message, signature []byte) bool { return ed25519.Verify(material, message, signature) }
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
