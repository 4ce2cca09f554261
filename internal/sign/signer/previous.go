package signer

import (
	"slices"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/zone/store"
)

// KeyringOf returns the keys as previous has them, or nil if pairs lack one that signs.
func KeyringOf(previous *store.Zone, pairs []*keys.Pair) *Keyring {
	if len(previous.EntryKeys()) == 0 {
		return nil
	}
	roles := Roles{KeySigners: signingPairs(previous, wire.TypeDNSKEY, pairs), DataSigners: signingPairs(previous, wire.TypeSOA, pairs)}
	if roles.KeySigners == nil || roles.DataSigners == nil {
		return nil
	}
	roles.Records = slices.DeleteFunc(slices.Collect(previous.Top().Records()), func(r wire.Record) bool { return !dnssec.IsKeyType(r.Type) })
	return KeyringWith(roles)
}

// PresignedKeyringOf is KeyringOf for KSKs that are offline. It keeps their signatures.
func PresignedKeyringOf(previous *store.Zone, pairs []*keys.Pair) *Keyring {
	roles := Roles{DataSigners: signingPairs(previous, wire.TypeSOA, pairs)}
	for _, key := range previous.EntryKeys() {
		roles.KeySigners = append(roles.KeySigners, &keys.Pair{Key: key})
	}
	if roles.KeySigners == nil || roles.DataSigners == nil {
		return nil
	}
	roles.Records = slices.DeleteFunc(slices.Collect(previous.Top().Records()), func(r wire.Record) bool { return !dnssec.IsKeyType(r.SetType()) })
	return KeyringWith(roles)
}

// signingPairs returns nil unless pairs have each published key that signs an RRset of the apex.
// It keeps each key's flags as they are in z, even if its file has been revoked since.
func signingPairs(z *store.Zone, rtype uint16, pairs []*keys.Pair) (found []*keys.Pair) {
	published := z.Signers(rtype)
	if len(published) == 0 {
		return nil
	}
	_, signatures := z.Top().Set(rtype)
	// In an algorithm rollover, keys sign that are not published.
	for _, key := range slices.Concat(published, keys.Public(pairs).Signing(signatures).Without(published)) {
		pair := keys.Find(pairs, key)
		switch {
		case pair != nil && pair.Private != nil:
			found = append(found, &keys.Pair{Key: key, Private: pair.Private})
		case published.Has(key):
			return nil
		}
	}
	return found
}
