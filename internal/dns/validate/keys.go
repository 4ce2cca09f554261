package validate

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
)

// ErrUntrusted marks a DNSKEY RRset that was fetched but does not validate.
var ErrUntrusted = errors.New("the DNSKEY RRset is bogus")

// keyMissing is a DNSKEY reply without the key that is needed.
type keyMissing struct{ error }

// JudgeKeys judges the reply to a DNSKEY query for apex, under DS or DNSKEY records
// that dnssec.UsableAnchors has passed.
func JudgeKeys(apex wire.Name, anchors []wire.Record, reply *wire.Message, now time.Time, work *Work) Finding {
	rrset, signatures := wire.FindSet(reply.Section(wire.Answer), apex, wire.TypeDNSKEY)
	if len(rrset) > MaxKeys {
		return bogus(fmt.Errorf("%s has over %d keys", apex, MaxKeys))
	}
	j := judgement{Validator: Trusting(apex, rrset, now, work), reply: reply}
	if j.keys.OnlyUnknownPrivate(anchors) {
		// The DS records vouch for these keys, and with them for the algorithm's name.
		finding := Finding{Verdict: insecure("the zone's private algorithm is not one of RFC 4956"), Code: wire.EDEUnknownAlgorithm}
		finding.Proven = rrset
		return finding
	}
	sig, err := j.verifyKeys(reply, anchors)
	if err != nil {
		return bogus(fmt.Errorf("%s DNSKEY: %w", apex, err))
	}
	j.keep(rrset, signatures, &sig)
	return j.conclude(secure(fmt.Sprintf("key %d signs the zone's keys", sig.KeyTag)), nil)
}

// verifyKeys wants the DNSKEY RRset signed by a key that anchors name, or if there are none by any.
func (v *Validator) verifyKeys(reply *wire.Message, anchors []wire.Record) (wire.Signature, error) {
	rrset, signatures := wire.FindSet(reply.Section(wire.Answer), v.apex, wire.TypeDNSKEY)
	entry := v.keys
	if anchors != nil {
		entry = entry.Anchored(anchors)
	}
	switch {
	case rrset == nil:
		return wire.Signature{}, keyMissing{fmt.Errorf("the server has none for %s (%s)", v.apex, reply.Rcode)}
	case entry == nil:
		return wire.Signature{}, keyMissing{fmt.Errorf("no key of %s matches the trust anchor or DS", v.apex)}
	}
	return v.check(entry, rrset, signatures)
}

// findKeySigners returns the keys whose signatures over the DNSKEY RRset are good.
func (v *Validator) findKeySigners(reply *wire.Message) dnssec.KeySet {
	rrset, signatures := wire.FindSet(reply.Section(wire.Answer), v.apex, wire.TypeDNSKEY)
	return slices.DeleteFunc(slices.Clone(v.keys), func(k *dnssec.Key) bool {
		_, err := dnssec.KeySet{k}.Verify(rrset, signatures, v.now)
		return err != nil
	})
}
