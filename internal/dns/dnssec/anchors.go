package dnssec

import (
	"errors"
	"slices"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
)

// Reasons why a zone counts as unsigned although it has a DS (RFC 6840 5.2).
var (
	ErrUnknownAlgorithm = errors.New("no DS or key is of a supported algorithm")
	ErrUnknownDigest    = errors.New("no DS has a supported digest type")
)

// algorithmOf takes a DS or a DNSKEY.
func algorithmOf(r *wire.Record) uint8 {
	if r.Type == wire.TypeDS {
		return r.Data[2]
	}
	return r.Data[3]
}

func hasDigest(r *wire.Record, types ...uint8) bool {
	return r.Type == wire.TypeDS && slices.Contains(types, r.Data[dsFixedSize-1])
}

// UsableAnchors returns those of a zone's DS or DNSKEY records that a validator
// goes by, or why there are none. SHA-1 counts only where nothing better is given
// (RFC 4509 3). A private algorithm may yet prove unknown; see OnlyUnknownPrivate.
func UsableAnchors(records []wire.Record) ([]wire.Record, error) {
	usable := slices.DeleteFunc(slices.Clone(records), func(r wire.Record) bool { return !isSupported(algorithmOf(&r)) })
	if len(usable) == 0 {
		return nil, ErrUnknownAlgorithm
	}
	digests := []uint8{dns.SHA256, dns.SHA384}
	if !slices.ContainsFunc(usable, func(r wire.Record) bool { return hasDigest(&r, digests...) }) {
		digests = []uint8{dns.SHA1}
	}
	usable = slices.DeleteFunc(usable, func(r wire.Record) bool { return r.Type == wire.TypeDS && !hasDigest(&r, digests...) })
	if len(usable) == 0 {
		return nil, ErrUnknownDigest
	}
	return usable, nil
}

// OnlyUnknownPrivate reports whether each anchor names a key of a private algorithm
// other than those of Opt-In. Only the key tells which it is (RFC 6840 5.3), so an
// anchor whose key is missing may stand for one that is supported.
func (s KeySet) OnlyUnknownPrivate(anchors []wire.Record) bool {
	for i := range anchors {
		named := s.Anchored(anchors[i : i+1])
		if named == nil || named[0].Algorithm != dns.PRIVATEDNS || named[0].OptIn() {
			return false
		}
	}
	return len(anchors) > 0
}
