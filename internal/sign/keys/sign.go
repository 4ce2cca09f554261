package keys

import (
	"crypto"
	"crypto/rand"
	"encoding/asn1"
	"errors"
	"fmt"
	"math/big"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
)

// ClockSkew is how long before its first use a signature should start, for resolvers whose clocks are slow.
const ClockSkew = time.Hour

// Sign makes the RRSIG over rrset. The pair must have its private half.
func (p *Pair) Sign(rrset []wire.Record, inception, expiration time.Time) (wire.Record, error) {
	return p.RRSIG(p.signDigest, rrset, inception, expiration)
}

// Prove makes one signature, to show that the private half works and fits the public one.
func (p *Pair) Prove() error {
	now, rrset := time.Now(), []wire.Record{p.Record(0)}
	rrsig, err := p.Sign(rrset, now, now)
	if err != nil {
		return err
	}
	sig := rrsig.Signature()
	if p.Verify(&sig, rrset, now) != nil {
		return fmt.Errorf("the private half of %s does not fit the public one", p.Key)
	}
	return nil
}

func (p *Pair) signDigest(digest []byte, hash crypto.Hash) ([]byte, error) {
	if p.Scheme() != dns.ECDSAP256SHA256 && p.Scheme() != dns.ECDSAP384SHA384 {
		return p.Private.Sign(rand.Reader, digest, hash)
	}
	encoded, err := p.Private.Sign(nil, digest, hash) // for a file's key, deterministic (RFC 6979)
	if err != nil {
		return nil, err
	}
	// An RRSIG holds the two numbers side by side, at full width (RFC 6605 4).
	var numbers struct{ R, S *big.Int }
	if _, err := asn1.Unmarshal(encoded, &numbers); err != nil {
		return nil, err
	}
	half := len(p.Material()) / 2
	if max(numbers.R.BitLen(), numbers.S.BitLen()) > 8*half {
		return nil, errors.New("the signature is for another curve")
	}
	signature := make([]byte, 2*half)
	numbers.R.FillBytes(signature[:half])
	numbers.S.FillBytes(signature[half:])
	return signature, nil
}
