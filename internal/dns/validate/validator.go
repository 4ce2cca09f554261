// Package validate judges an authoritative server's replies as a validating
// resolver would (RFC 4035 5, RFC 5155 8), with RFC 4956 4.2 for zones that are
// signed with its private algorithms.
package validate

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
)

// maxRemembered bounds the signatures that are not checked a second time.
const maxRemembered = 4096

// Status is the class of a reply.
type Status string

// The classes of RFC 4035 4.3.
const (
	Secure   Status = "secure"
	Insecure Status = "insecure"
	Bogus    Status = "bogus"
)

// Verdict is the judgement of one reply.
type Verdict struct {
	Status Status `json:"status"`
	Reason string `json:"reason"`
	AD     bool   `json:"ad"` // whether a resolver may set AD (RFC 4956 4.2.4, RFC 5155 9.2)
}

// Asker asks the server under test, with DO set.
type Asker func(ctx context.Context, name wire.Name, qtype uint16) (*wire.Message, error)

// ErrUntrusted marks a DNSKEY RRset that was fetched but does not validate.
var ErrUntrusted = errors.New("the DNSKEY RRset is bogus")

// Validator holds the trusted keys of one zone. It is safe for concurrent use.
type Validator struct {
	apex wire.Name
	ask  Asker
	now  time.Time

	keys       dnssec.KeySet
	keySigners dnssec.KeySet
	remembered *memory
}

// memory holds the signatures that have verified, by a hash of what they sign.
type memory struct {
	sync.Mutex
	signatures map[[sha256.Size]byte]wire.Signature
}

// New fetches the zone's keys and validates them at now against anchors, which
// are DS or DNSKEY records. With none, the keys need only sign themselves.
func New(ctx context.Context, apex wire.Name, anchors []wire.Record, ask Asker, now time.Time) (*Validator, error) {
	reply, err := ask(ctx, apex, wire.TypeDNSKEY)
	if err != nil {
		return nil, err
	}
	return FromKeys(apex, reply, anchors, ask, now)
}

// FromKeys is New for a DNSKEY reply that is at hand.
func FromKeys(apex wire.Name, reply *wire.Message, anchors []wire.Record, ask Asker, now time.Time) (*Validator, error) {
	rrset, signatures := wire.FindSet(reply.Section(wire.Answer), apex, wire.TypeDNSKEY)
	v := &Validator{apex: apex, ask: ask, now: now, keys: dnssec.ParseKeySet(rrset), remembered: &memory{}}
	entry := v.keys
	if anchors != nil {
		entry = entry.Anchored(anchors)
	}
	switch {
	case rrset == nil:
		return nil, fmt.Errorf("%w: the server has none for %s (%s)", ErrUntrusted, apex, reply.Rcode)
	case entry == nil:
		return nil, fmt.Errorf("%w: no key of %s matches the trust anchor", ErrUntrusted, apex)
	}
	if _, err := entry.Verify(rrset, signatures, now); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUntrusted, err)
	}
	v.keySigners = slices.DeleteFunc(slices.Clone(v.keys), func(k *dnssec.Key) bool {
		_, err := dnssec.KeySet{k}.Verify(rrset, signatures, now)
		return err != nil
	})
	return v, nil
}

// At returns the validator with its clock set to now.
func (v *Validator) At(now time.Time) *Validator {
	later := *v
	later.now = now
	return &later
}

// Matches reports whether one of the DS records names a key that signs the DNSKEY RRset.
func (v *Validator) Matches(ds []wire.Record) bool { return v.keySigners.Anchored(ds) != nil }

// Judge classes reply as the answer to a question in the zone. It asks further
// questions only where the reply may come from a child zone.
func (v *Validator) Judge(ctx context.Context, name wire.Name, qtype uint16, reply *wire.Message) Verdict {
	j := judgement{Validator: v, reply: reply, qtype: qtype}
	verdict, err := j.judge(ctx, name)
	if err == nil && reply.Rcode == wire.YXDomain && verdict.Status == Secure && !j.overflowed {
		err = errors.New("YXDOMAIN with no DNAME that makes the name too long")
	}
	if err != nil {
		return Verdict{Status: Bogus, Reason: err.Error()}
	}
	return verdict
}

// verify checks the RRset with this owner and type among records.
func (v *Validator) verify(records []wire.Record, owner wire.Name, rtype uint16) (wire.Signature, error) {
	rrset, signatures := wire.FindSet(records, owner, rtype)
	var signed []byte
	for _, r := range slices.Concat(rrset, signatures) {
		signed = r.Append(signed)
	}
	id := sha256.Sum256(signed)
	if sig, ok := v.remembered.get(id); ok && dnssec.CheckPeriod(&sig, v.now) == nil {
		return sig, nil
	}
	sig, err := v.keys.Verify(rrset, signatures, v.now)
	if err != nil {
		return sig, fmt.Errorf("%s %s: %w", owner, wire.TypeName(rtype), err)
	}
	v.remembered.put(id, sig)
	return sig, nil
}

func (m *memory) get(id [sha256.Size]byte) (wire.Signature, bool) {
	m.Lock()
	defer m.Unlock()
	sig, ok := m.signatures[id]
	return sig, ok
}

func (m *memory) put(id [sha256.Size]byte, sig wire.Signature) {
	m.Lock()
	defer m.Unlock()
	if m.signatures == nil || len(m.signatures) >= maxRemembered {
		m.signatures = map[[sha256.Size]byte]wire.Signature{}
	}
	sig.Signer, sig.Value = nil, nil // they point into a reply
	m.signatures[id] = sig
}
