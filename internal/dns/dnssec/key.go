// Package dnssec makes and checks RRSIGs over records in wire form.
//
// It calls the standard library's cryptography itself, because miekg/dns
// refuses algorithm 253, which Opt-In needs, and key tag 0.
package dnssec

import (
	"bytes"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
)

// DNSKEY flags.
const (
	FlagZone   = dns.ZONE
	FlagRevoke = dns.REVOKE
	FlagSEP    = dns.SEP
)

// The private algorithms of RFC 4956 3. Keys and signatures start with these
// names (RFC 4034 A.1.1).
const (
	OptInRSA = "\x015\x05optin\x0cverisignlabs\x03com\x00"
	OptInDSA = "\x013\x05optin\x0cverisignlabs\x03com\x00"
)

const dnskeyFixedSize = 4

// IsKeyType reports whether a KSK signs this type at the apex.
func IsKeyType(rtype uint16) bool {
	return rtype == wire.TypeDNSKEY || rtype == wire.TypeCDS || rtype == wire.TypeCDNSKEY
}

// Key is a DNSKEY.
type Key struct {
	Zone      wire.Name
	Data      []byte
	Flags     uint16
	Tag       uint16
	Algorithm uint8

	alias  wire.Name // the name of a private algorithm
	scheme uint8     // Algorithm, or the one that alias stands for
	verify verifier  // nil if the algorithm is unknown or the key malformed
}

// ParseKey reads a DNSKEY record. It copies what it keeps.
func ParseKey(r *wire.Record) *Key {
	data := bytes.Clone(r.Data)
	k := &Key{Zone: wire.AppendLower(nil, r.Owner), Data: data, Flags: binary.BigEndian.Uint16(data), Algorithm: data[3], scheme: data[3]}
	var sum uint32 // RFC 4034 Appendix B
	for i, octet := range data {
		sum += uint32(octet) << (8 * (1 - i&1))
	}
	k.Tag = uint16(sum + sum>>16)
	if k.Algorithm == dns.PRIVATEDNS {
		k.alias = wire.LeadingName(data[dnskeyFixedSize:])
		switch {
		case k.alias.Equal(wire.Name(OptInRSA)):
			k.scheme = dns.RSASHA1
		case k.alias.Equal(wire.Name(OptInDSA)):
			k.scheme = dns.DSA
		}
	}
	newVerifier := schemes[k.scheme].newVerifier
	if data[2] == 3 && k.Flags&FlagZone != 0 && isSupported(k.Algorithm) && newVerifier != nil {
		k.verify = newVerifier(k.Material())
	}
	return k
}

// Material is the public key, without the name of a private algorithm.
func (k *Key) Material() []byte { return k.Data[dnskeyFixedSize+len(k.alias):] }

// SameMaterial reports whether both are one key, whatever their flags.
func (k *Key) SameMaterial(other *Key) bool {
	return k.Zone.Equal(other.Zone) && bytes.Equal(k.Data[2:], other.Data[2:])
}

// IsKSK reports whether the key is meant to be named by a DS.
func (k *Key) IsKSK() bool { return k.Flags&FlagSEP != 0 }

// Scheme is the standard algorithm that the key signs with.
func (k *Key) Scheme() uint8 { return k.scheme }

// OptIn reports whether the key's algorithm is one of RFC 4956's.
func (k *Key) OptIn() bool { return k.scheme != k.Algorithm }

// Usable reports whether signatures by the key can be checked.
func (k *Key) Usable() bool { return k.verify != nil }

// Record gives the key as a DNSKEY record.
func (k *Key) Record(ttl uint32) wire.Record {
	return wire.Record{Owner: k.Zone, Type: wire.TypeDNSKEY, TTL: ttl, Data: k.Data}
}

// DS gives the key's SHA-256 DS record.
func (k *Key) DS(ttl uint32) wire.Record {
	return wire.Record{Owner: k.Zone, Type: wire.TypeDS, TTL: ttl, Data: k.dsData(dns.SHA256)}
}

// ForParent gives the key's CDNSKEY and CDS records (RFC 7344 3).
func (k *Key) ForParent(ttl uint32) []wire.Record {
	cdnskey, cds := k.Record(ttl), k.DS(ttl)
	cdnskey.Type = wire.TypeCDNSKEY
	cds.Type = wire.TypeCDS
	return []wire.Record{cdnskey, cds}
}

// MatchesDS reports whether ds is the data of a DS for this key.
func (k *Key) MatchesDS(ds []byte) bool {
	return binary.BigEndian.Uint16(ds) == k.Tag && bytes.Equal(ds, k.dsData(ds[3]))
}

func (k *Key) dsData(digestType uint8) []byte {
	input := append(bytes.Clone(k.Zone), k.Data...)
	data := append(binary.BigEndian.AppendUint16(nil, k.Tag), k.Algorithm, digestType)
	switch digestType {
	case dns.SHA1:
		digest := sha1.Sum(input)
		return append(data, digest[:]...)
	case dns.SHA256:
		digest := sha256.Sum256(input)
		return append(data, digest[:]...)
	case dns.SHA384:
		digest := sha512.Sum384(input)
		return append(data, digest[:]...)
	}
	return nil
}

func (k *Key) String() string { return fmt.Sprintf("key %d (algorithm %d)", k.Tag, k.Algorithm) }

// KeySet is a zone's DNSKEY RRset.
type KeySet []*Key

// ParseKeySet reads the DNSKEY records among records.
func ParseKeySet(records []wire.Record) KeySet {
	var set KeySet
	for i := range records {
		if records[i].Type == wire.TypeDNSKEY {
			set = append(set, ParseKey(&records[i]))
		}
	}
	return set
}

// OptIn reports whether the zone may use Opt-In: only if all its keys are of
// the private algorithms (RFC 4956 3).
func (s KeySet) OptIn() bool {
	for _, k := range s {
		if !k.OptIn() {
			return false
		}
	}
	return len(s) > 0
}

// Anchored returns the keys that one of the DS or DNSKEY records names.
func (s KeySet) Anchored(anchors []wire.Record) KeySet {
	var anchored KeySet
	for _, k := range s {
		for _, a := range anchors {
			if k.Flags&FlagRevoke == 0 && (a.Type == wire.TypeDS && k.MatchesDS(a.Data) || a.Type == wire.TypeDNSKEY && bytes.Equal(a.Data, k.Data)) {
				anchored = append(anchored, k)
				break
			}
		}
	}
	return anchored
}

// Without returns the keys of s that others lack.
func (s KeySet) Without(others KeySet) KeySet {
	return slices.DeleteFunc(slices.Clone(s), others.Has)
}

// Has reports whether key is among them.
func (s KeySet) Has(key *Key) bool {
	return slices.ContainsFunc(s, func(other *Key) bool { return bytes.Equal(key.Data, other.Data) })
}

// Signing returns the keys that one of the RRSIGs names.
func (s KeySet) Signing(signatures []wire.Record) KeySet {
	return slices.DeleteFunc(slices.Clone(s), func(key *Key) bool {
		return !slices.ContainsFunc(signatures, func(record wire.Record) bool {
			sig := record.Signature()
			return key.Made(&sig)
		})
	})
}

// MeantForDS leaves out those that are no KSK, if any of the published keys is one.
func (s KeySet) MeantForDS(published KeySet) KeySet {
	if !slices.ContainsFunc(published, (*Key).IsKSK) {
		return s
	}
	return slices.DeleteFunc(s, func(key *Key) bool { return !key.IsKSK() })
}

// Meets reports whether both have a key in common.
func (s KeySet) Meets(others KeySet) bool { return len(s.Without(others)) < len(s) }

func (s KeySet) String() string {
	var names []string
	for _, key := range s {
		names = append(names, key.String())
	}
	return strings.Join(names, " or ")
}
