// Package validate judges replies as a validating resolver does (RFC 4035 5,
// RFC 5155 8), with RFC 4956 4.2 for zones that are signed with its private algorithms.
//
// Judge takes a whole reply of one zone's server. A resolver, whose replies cross
// zones, takes the same rules in parts: JudgeKeys, JudgeCut and JudgeStep.
package validate

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
)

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

// Validator holds the trusted keys of one zone. It is safe for concurrent use, unless it has a Work.
type Validator struct {
	apex wire.Name
	ask  Asker
	now  time.Time
	work *Work // nil for no limit

	keys       dnssec.KeySet
	keysID     [sha256.Size]byte
	keySigners dnssec.KeySet
	remembered *Memory
}

func newValidator(apex wire.Name, keys []wire.Record, now time.Time) *Validator {
	return &Validator{apex: apex, now: now, keys: dnssec.ParseKeySet(keys), keysID: digest(nil, keys)}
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
	rrset, _ := wire.FindSet(reply.Section(wire.Answer), apex, wire.TypeDNSKEY)
	v := newValidator(apex, rrset, now)
	v.ask = ask
	v.remembered = new(Memory)
	if _, err := v.verifyKeys(reply, anchors); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUntrusted, err)
	}
	v.keySigners = v.findKeySigners(reply)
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
func (j *judgement) verify(records []wire.Record, owner wire.Name, rtype uint16) (wire.Signature, error) {
	rrset, signatures := wire.FindSet(records, owner, rtype)
	id := digest(j.keysID[:], rrset, signatures)
	sig, known := j.remembered.get(id)
	if !known || dnssec.CheckPeriod(&sig, j.now) != nil {
		var err error
		sig, err = j.check(j.keys, rrset, signatures)
		if err != nil {
			return sig, fmt.Errorf("%s %s: %w", owner, wire.TypeName(rtype), err)
		}
		j.remembered.put(id, sig)
	}
	j.keep(rrset, signatures, &sig)
	return sig, nil
}

// check does the public-key operations, and charges them.
func (v *Validator) check(keys dnssec.KeySet, rrset, signatures []wire.Record) (wire.Signature, error) {
	if v.work == nil {
		return keys.Verify(rrset, signatures, v.now)
	}
	if v.work.Signatures <= 0 {
		return wire.Signature{}, errSpent
	}
	sig, attempts, err := keys.VerifyCounting(rrset, signatures, v.now)
	v.work.Signatures -= attempts
	return sig, err
}
