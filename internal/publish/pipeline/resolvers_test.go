package pipeline

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

// resolvers is every cache there may be. It has each RRset that any server has served, for its
// whole TTL, and knows nothing of the publisher. It is as strict as a validator may be: it
// wants a valid path for each algorithm of the DS RRset, and of the DNSKEY RRset (RFC 4035 2.2).
type resolvers struct {
	// delay is how long an instance that nobody can ask may go on serving what its server has replaced.
	delay time.Duration

	keys              dnssec.KeySet // that a signature may be by
	ds, keySets, data map[string]*held
	versions          map[*store.Zone]*version
	verified          map[string]*dnssec.Key // by RRSIG
}

// held is an RRset, as far as validation cares.
type held struct {
	records []wire.Record // of a DS RRset
	keys    dnssec.KeySet // of a DNSKEY RRset
	signers dnssec.KeySet
	ttl     uint32
	until   time.Time
}

type version struct {
	keySet          held
	data            []held
	starts, expires time.Time
}

func newResolvers(delay time.Duration) *resolvers {
	return &resolvers{
		delay: delay, ds: map[string]*held{}, keySets: map[string]*held{}, data: map[string]*held{},
		versions: map[*store.Zone]*version{}, verified: map[string]*dnssec.Key{},
	}
}

func (h *held) name() string {
	var parts []string
	for _, r := range h.records {
		parts = append(parts, string(r.Data))
	}
	for _, key := range slices.Concat(h.keys, dnssec.KeySet{{}}, h.signers) {
		parts = append(parts, string(key.Data))
	}
	return strings.Join(parts, "|")
}

func (c *resolvers) hold(in map[string]*held, h held, now time.Time) {
	h.until = now.Add(c.delay + time.Duration(h.ttl)*time.Second)
	if old := in[h.name()]; old == nil || h.until.After(old.until) {
		in[h.name()] = &h
	}
}

func (c *resolvers) askParent(ds []wire.Record, now time.Time) {
	c.hold(c.ds, held{records: ds, ttl: ds[0].TTL}, now)
}

func (c *resolvers) askServer(z *store.Zone, now time.Time) error {
	v := c.versions[z]
	if v == nil {
		const mostVersions, mostSignatures = 16, 4096
		if len(c.versions) == mostVersions {
			clear(c.versions)
		}
		if len(c.verified) > mostSignatures {
			clear(c.verified)
		}
		v = c.read(z, now)
		c.versions[z] = v
	}
	if now.Before(v.starts) || now.Add(c.delay).After(v.expires) {
		return fmt.Errorf("serial %d is valid only from %v to %v", z.Serial(), v.starts, v.expires)
	}
	c.hold(c.keySets, v.keySet, now)
	for _, h := range v.data {
		c.hold(c.data, h, now)
	}
	return nil
}

func (c *resolvers) read(z *store.Zone, now time.Time) *version {
	v := &version{expires: dnssec.FirstExpiry(z.Records(), now)}
	for _, set := range z.SetsToSign() {
		rrset, signatures := set.Set(set.Type)
		h := held{ttl: rrset[0].TTL}
		for i := range signatures {
			starts := dnssec.Time(signatures[i].Signature().Inception, now)
			if starts.After(v.starts) {
				v.starts = starts
			}
			if key := c.verify(rrset, &signatures[i], starts); key != nil {
				h.signers = append(h.signers, key)
			}
		}
		switch set.Type {
		case wire.TypeDNSKEY:
			h.keys = dnssec.ParseKeySet(rrset)
			v.keySet = h
		case wire.TypeCDS, wire.TypeCDNSKEY: // only the parent reads them
		default:
			v.data = append(v.data, h)
		}
	}
	return v
}

func (c *resolvers) verify(rrset []wire.Record, signature *wire.Record, at time.Time) *dnssec.Key {
	if key := c.verified[string(signature.Data)]; key != nil {
		return key
	}
	sig := signature.Signature()
	i := slices.IndexFunc(c.keys, func(key *dnssec.Key) bool { return key.Verify(&sig, rrset, at) == nil })
	if i < 0 {
		return nil
	}
	c.verified[string(signature.Data)] = c.keys[i]
	return c.keys[i]
}

// validate tries every mix.
func (c *resolvers) validate(now time.Time) error {
	for _, in := range []map[string]*held{c.ds, c.keySets, c.data} {
		maps.DeleteFunc(in, func(_ string, h *held) bool { return !h.until.After(now) })
	}
	for _, keySet := range c.keySets {
		for _, ds := range c.ds {
			trusted := keySet.signers.Anchored(ds.records)
			for _, r := range ds.records {
				if !hasAlgorithm(trusted, keySet.keys, r.Data[2]) {
					return fmt.Errorf("the DS %s does not validate the keys %s", &r, keySet.keys)
				}
			}
		}
		for _, data := range c.data {
			for _, key := range keySet.keys {
				if !hasAlgorithm(data.signers, keySet.keys, key.Algorithm) {
					return fmt.Errorf("the keys %s do not validate data that is signed by %s", keySet.keys, data.signers)
				}
			}
		}
	}
	return nil
}

func hasAlgorithm(signers, published dnssec.KeySet, algorithm uint8) bool {
	return slices.ContainsFunc(signers, func(key *dnssec.Key) bool { return key.Algorithm == algorithm && published.Has(key) })
}
