package keys

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"encoding/asn1"
	"math/big"
	"time"

	"viewmerge/internal/dns/wire"
)

// Sign makes the RRSIG over rrset. The pair must have its private half.
func (p *Pair) Sign(rrset []wire.Record, inception, expiration time.Time) (wire.Record, error) {
	return p.RRSIG(p.signDigest, rrset, inception, expiration)
}

func (p *Pair) signDigest(digest []byte, hash crypto.Hash) ([]byte, error) {
	key, ok := p.Private.(*ecdsa.PrivateKey)
	if !ok {
		return p.Private.Sign(rand.Reader, digest, hash)
	}
	encoded, err := key.Sign(nil, digest, hash) // deterministic (RFC 6979)
	if err != nil {
		return nil, err
	}
	// An RRSIG holds the two numbers side by side, at full width (RFC 6605 4).
	var numbers struct{ R, S *big.Int }
	if _, err := asn1.Unmarshal(encoded, &numbers); err != nil {
		return nil, err
	}
	half := key.Params().BitSize / 8
	signature := make([]byte, 2*half)
	numbers.R.FillBytes(signature[:half])
	numbers.S.FillBytes(signature[half:])
	return signature, nil
}
