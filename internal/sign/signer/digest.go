package signer

import (
	"iter"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/zonemd"
)

// lastDigest stands in for the ZONEMD until all else is signed, so that the apex's link shows it (RFC 8976 3.1).
func (s *signing) lastDigest() wire.Record {
	if s.Previous != nil {
		if last, ok := s.Previous.Top().First(wire.TypeZONEMD); ok {
			return last
		}
	}
	const size = 6 + 48
	return wire.Record{Owner: s.chain.apex, Type: wire.TypeZONEMD, Data: make([]byte, size)}
}

// seal ends the work on a new version, which lacks only its ZONEMD.
func (s *signing) seal(z *store.Zone) (*Signed, error) {
	_, soaSignatures := z.Top().Set(wire.TypeSOA)
	for _, signature := range soaSignatures {
		s.noteInception(&signature)
	}
	if !s.ZONEMD {
		return s.result(z), nil
	}
	digest, err := signDigest(z, z.RecordsInOrder(), &s.Options)
	if err != nil {
		return nil, err
	}
	z, err = s.edit(z, func(editor *store.Editor) error {
		editor.ClearSet(z.Apex(), wire.TypeZONEMD)
		return editor.AddAll(digest)
	})
	if err != nil {
		return nil, err
	}
	return s.result(z), nil
}

// DigestOf returns the signed ZONEMD for another form of the zone, whose owners come in canonical order.
// The options are those that s was made with.
func (s *Signed) DigestOf(records iter.Seq[wire.Record], options *Options) ([]wire.Record, error) {
	return signDigest(s.Zone, records, options)
}

// signDigest makes signatures that expire with the SOA's, since they are replaced with those.
func signDigest(z *store.Zone, records iter.Seq[wire.Record], options *Options) ([]wire.Record, error) {
	soa, expires := z.SOA(), Expiry(z, options.Now)
	signed := []wire.Record{zonemd.Make(&soa, records)}
	for _, key := range options.Ring.dataSigners {
		signature, err := key.Sign(signed[:1], options.inception(), expires)
		if err != nil {
			return nil, err
		}
		signed = append(signed, signature)
	}
	return signed, nil
}
