package dnssec

import (
	"bytes"
	"crypto"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"viewmerge/internal/dns/rdata"
	"viewmerge/internal/dns/wire"
)

// maxAttempts bounds the public-key operations for one RRset, which colliding
// key tags could otherwise multiply (CVE-2023-50387).
const maxAttempts = 8

// Reasons why an RRset does not verify.
var (
	ErrUnsigned     = errors.New("no RRSIG")
	ErrNoKey        = errors.New("no RRSIG is by a trusted key of a supported algorithm")
	ErrExpired      = errors.New("the RRSIG has expired")
	ErrNotYetValid  = errors.New("the RRSIG is not yet valid")
	ErrBadSignature = errors.New("the RRSIG does not match the data")
)

// Time converts an RRSIG's time, which wraps around, to the nearest instant to now.
func Time(field uint32, now time.Time) time.Time {
	return time.Unix(now.Unix()+int64(int32(field-uint32(now.Unix()))), 0).UTC()
}

// CheckPeriod reports whether now is inside the signature's validity period.
func CheckPeriod(sig *wire.Signature, now time.Time) error {
	seconds := uint32(now.Unix())
	switch {
	case wire.SerialAfter(seconds, sig.Expiration):
		return fmt.Errorf("%w (%s)", ErrExpired, Time(sig.Expiration, now).Format(time.RFC3339))
	case wire.SerialAfter(sig.Inception, seconds):
		return fmt.Errorf("%w (%s)", ErrNotYetValid, Time(sig.Inception, now).Format(time.RFC3339))
	}
	return nil
}

// FirstExpiry returns when the first RRSIG among records expires, or the zero
// time if there is none.
func FirstExpiry(records iter.Seq[wire.Record], now time.Time) (first time.Time) {
	for r := range records {
		if r.Type == wire.TypeRRSIG {
			if expires := Time(r.Expiration(), now); first.IsZero() || expires.Before(first) {
				first = expires
			}
		}
	}
	return first
}

// signedData is what a signature is made over (RFC 4034 3.1.8.1).
func signedData(sig *wire.Signature, rrset []wire.Record) []byte {
	owner := rrset[0].Owner
	if encloser := sig.Encloser(owner); encloser != nil {
		owner = wire.AppendWildcard(nil, encloser)
	}
	owner = wire.AppendLower(nil, owner)
	canonical := make([]wire.Record, len(rrset))
	for i, r := range rrset {
		canonical[i] = wire.Record{Owner: owner, Type: r.Type, TTL: sig.OriginalTTL, Data: bytes.Clone(r.Data)}
		rdata.Canonicalize(r.Type, canonical[i].Data)
	}
	slices.SortFunc(canonical, func(a, b wire.Record) int { return bytes.Compare(a.Data, b.Data) })
	data := sig.AppendFields(make([]byte, 0, 256))
	for i := range canonical {
		if i == 0 || !bytes.Equal(canonical[i].Data, canonical[i-1].Data) {
			data = canonical[i].Append(data)
		}
	}
	return data
}

// DigestSigner is the use of a private key, which this package never sees. It
// returns the signature as an RRSIG holds it. hash made the digest, or is 0 if the
// algorithm takes the whole message.
type DigestSigner func(digest []byte, hash crypto.Hash) ([]byte, error)

// RRSIG makes the signature record over rrset. sign must use the private half of k.
func (k *Key) RRSIG(sign DigestSigner, rrset []wire.Record, inception, expiration time.Time) (wire.Record, error) {
	first := &rrset[0]
	sig := wire.Signature{
		Covered: first.Type, Algorithm: k.Algorithm, Labels: uint8(wire.SignedLabels(first.Owner)), OriginalTTL: first.TTL,
		Expiration: uint32(expiration.Unix()), Inception: uint32(inception.Unix()), KeyTag: k.Tag, Signer: k.Zone,
	}
	digest := schemes[k.scheme].digest(signedData(&sig, rrset))
	value, err := sign(digest, schemes[k.scheme].hash)
	if err != nil {
		return wire.Record{}, fmt.Errorf("signing with %s: %w", k, err)
	}
	data := slices.Concat(sig.AppendFields(nil), k.alias, value)
	return wire.Record{Owner: first.Owner, Type: wire.TypeRRSIG, TTL: first.TTL, Data: data}, nil
}

// Made reports whether sig names k as its key.
func (k *Key) Made(sig *wire.Signature) bool {
	return sig.KeyTag == k.Tag && sig.Algorithm == k.Algorithm && sig.Signer.Equal(k.Zone)
}

// Verify checks one signature and its validity period (RFC 4035 5.3).
func (k *Key) Verify(sig *wire.Signature, rrset []wire.Record, now time.Time) error {
	if k.verify == nil || !k.Made(sig) || !rrset[0].Owner.Within(k.Zone) {
		return ErrNoKey
	}
	if err := CheckPeriod(sig, now); err != nil {
		return err
	}
	prefix := len(k.alias)
	if sig.Covered != rrset[0].Type || int(sig.Labels) > rrset[0].Owner.Labels() || int(sig.Labels) < k.Zone.Labels() ||
		len(sig.Value) < prefix || !k.alias.Equal(sig.Value[:prefix]) ||
		!k.verify(schemes[k.scheme].digest(signedData(sig, rrset)), sig.Value[prefix:]) {
		return ErrBadSignature
	}
	return nil
}

// Verify returns the first of signatures that one of the keys verifies.
func (s KeySet) Verify(rrset, signatures []wire.Record, now time.Time) (wire.Signature, error) {
	sig, _, err := s.VerifyCounting(rrset, signatures, now)
	return sig, err
}

// VerifyCounting is Verify that also says how many signatures it has tried.
func (s KeySet) VerifyCounting(rrset, signatures []wire.Record, now time.Time) (_ wire.Signature, attempts int, err error) {
	if len(signatures) == 0 {
		return wire.Signature{}, 0, ErrUnsigned
	}
	err = ErrNoKey
	for i := range signatures {
		sig := signatures[i].Signature()
		for _, k := range s {
			revoked := k.Flags&FlagRevoke != 0 && sig.Covered != wire.TypeDNSKEY // RFC 5011 2.1
			if !k.Usable() || !k.Made(&sig) || revoked || attempts == maxAttempts {
				continue
			}
			attempts++
			err = k.Verify(&sig, rrset, now)
			if err == nil {
				return sig, attempts, nil
			}
		}
	}
	return wire.Signature{}, attempts, err
}
