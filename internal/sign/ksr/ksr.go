// Package ksr is the exchange with a KSK that is offline: a key signing request goes there,
// and a signed key response comes back. Their text is that of Knot's keymgr.
package ksr

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
)

// MaxBundles bounds a request and a response. A week's signatures each, they last 38 years.
const MaxBundles = 2000

// Bundle is a zone's keys from one time on. A request's has only ZSKs. A response's also
// has the KSKs, any CDS and CDNSKEY, and the RRSIGs.
type Bundle struct {
	From    time.Time
	Records []wire.Record
}

// Zone is the owner of its records.
func (b *Bundle) Zone() wire.Name { return b.Records[0].Owner }

// Set returns one of its RRsets.
func (b *Bundle) Set(rtype uint16) (rrset, signatures []wire.Record) {
	return wire.FindSet(b.Records, b.Zone(), rtype)
}

// TTL is that of the DNSKEY RRset.
func (b *Bundle) TTL() uint32 {
	rrset, _ := b.Set(wire.TypeDNSKEY)
	return rrset[0].TTL
}

// ZSKs lists the keys that are not meant for a DS.
func (b *Bundle) ZSKs() dnssec.KeySet {
	return slices.DeleteFunc(dnssec.ParseKeySet(b.Records), (*dnssec.Key).IsKSK)
}

// KSKs lists the keys that sign the DNSKEY RRset.
func (b *Bundle) KSKs() dnssec.KeySet {
	_, signatures := b.Set(wire.TypeDNSKEY)
	return dnssec.ParseKeySet(b.Records).Signing(signatures)
}

// Expires is when its first signature does.
func (b *Bundle) Expires() time.Time { return dnssec.FirstExpiry(slices.Values(b.Records), b.From) }

// Covers reports whether its signatures are valid from one time to another.
func (b *Bundle) Covers(from, until time.Time) bool {
	notYetValid := func(r wire.Record) bool {
		return r.Type == wire.TypeRRSIG && dnssec.Time(r.Signature().Inception, b.From).After(from)
	}
	return !slices.ContainsFunc(b.Records, notYetValid) && b.Expires().After(until)
}

// Equal reports whether both have the same records, in the same order.
func (b *Bundle) Equal(other *Bundle) bool {
	return slices.EqualFunc(b.Records, other.Records, func(x, y wire.Record) bool { return x.TTL == y.TTL && x.Same(&y) })
}

func (b *Bundle) String() string { return "the keys for " + b.From.UTC().Format(time.RFC3339) }

// Series is a request or a response. Its bundles are in order of time.
type Series []Bundle

// Since leaves out the bundles that have been replaced by now.
func (s Series) Since(now time.Time) Series {
	for len(s) > 1 && !s[1].From.After(now) {
		s = s[1:]
	}
	return s
}

// Last is the bundle at the end of the period.
func (s Series) Last() *Bundle { return &s[len(s)-1] }

// Keys lists those that one of the bundles has in a role, in the order in which they come.
func (s Series) Keys(role func(*Bundle) dnssec.KeySet) (all dnssec.KeySet) {
	for i := range s {
		all = append(all, role(&s[i]).Without(all)...)
	}
	return all
}

// Summary is for people to compare on both sides of the exchange.
func (s Series) Summary() string {
	tags := func(role func(*Bundle) dnssec.KeySet) (text string) {
		for _, key := range s.Keys(role) {
			text += fmt.Sprint(" ", key.Tag)
		}
		return text
	}
	summary := fmt.Sprintf("%s from %s to %s, with the ZSKs%s", s[0].Zone(), s[0].From.UTC().Format(time.RFC3339), s.Last().From.UTC().Format(time.RFC3339), tags((*Bundle).ZSKs))
	if ksks := tags((*Bundle).KSKs); ksks != "" {
		summary += " and the KSKs" + ksks
	}
	return summary
}

// Verify checks a response by itself: every signature, and that none ends before the next bundle can have replaced it.
func (s Series) Verify() error {
	for i := range s {
		b := &s[i]
		if err := b.verify(); err != nil {
			return fmt.Errorf("%s: %w", b, err)
		}
		if i+1 == len(s) {
			break
		}
		next := &s[i+1]
		if !b.Covers(b.From, next.From.Add(time.Duration(b.TTL())*time.Second)) {
			return fmt.Errorf("%s: their signatures expire on %s, which leaves a gap before %s", b, b.Expires().Format(time.RFC3339), next)
		}
	}
	return nil
}

func (b *Bundle) verify() error {
	ksks := b.KSKs()
	switch {
	case len(ksks) == 0:
		return errors.New("none of them signs the DNSKEY RRset")
	case len(b.ZSKs()) == 0:
		return errors.New("there is no ZSK")
	case ksks.Meets(b.ZSKs()):
		return errors.New("a ZSK signs the DNSKEY RRset")
	}
	for _, rtype := range []uint16{wire.TypeDNSKEY, wire.TypeCDS, wire.TypeCDNSKEY} {
		rrset, signatures := b.Set(rtype)
		if (rrset == nil) != (signatures == nil) {
			return fmt.Errorf("%s lacks its records or its RRSIG", wire.TypeName(rtype))
		}
		for i := range signatures {
			if _, err := ksks.Verify(rrset, signatures[i:i+1], b.From); err != nil {
				return fmt.Errorf("%s: %w", wire.TypeName(rtype), err)
			}
		}
	}
	return nil
}
