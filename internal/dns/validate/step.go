package validate

import (
	"errors"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
)

// Finding is a verdict with what a resolver needs to pass the data on.
type Finding struct {
	Verdict
	// Code is the Extended DNS Error that fits the reason, or wire.EDEOther. If the data
	// is bogus, the latter means that the Work ran out, which says nothing of the zone.
	Code uint16
	// Proven has the RRsets that verified and their RRSIGs, with no TTL above the signed one.
	Proven []wire.Record
	// Expires is when the first of their signatures does. It is zero if there is none.
	Expires time.Time
}

// Trusting is a resolver's validator for the zone at apex. records hold its DNSKEY
// RRset, which JudgeKeys has found secure.
func Trusting(apex wire.Name, records []wire.Record, now time.Time, work *Work) *Validator {
	rrset, _ := wire.FindSet(records, apex, wire.TypeDNSKEY)
	v := newValidator(apex, rrset, now)
	v.work = work
	v.remembered = work.Memory
	return v
}

// JudgeStep judges what reply says of one name. It follows no alias and asks nothing.
func (v *Validator) JudgeStep(name wire.Name, qtype uint16, reply *wire.Message) Finding {
	j := judgement{Validator: v, reply: reply, qtype: qtype}
	verdict, next, err := j.judgeStep(name, false)
	if next != nil {
		verdict = secure("signed alias")
	}
	return j.conclude(j.weakened(verdict), err)
}

// keep notes an RRset that sig has proven (RFC 4035 5.3.3).
func (j *judgement) keep(rrset, signatures []wire.Record, sig *wire.Signature) {
	own := slices.DeleteFunc(signatures, func(r wire.Record) bool { return !r.Target().Equal(j.apex) })
	j.proven = append(j.proven, wire.WithLeastTTL(slices.Concat(rrset, own), sig.OriginalTTL)...)
	expires := dnssec.Time(sig.Expiration, j.now)
	if j.expires.IsZero() || expires.Before(j.expires) {
		j.expires = expires
	}
}

func (j *judgement) conclude(verdict Verdict, err error) Finding {
	finding := Finding{Verdict: verdict, Proven: j.proven, Expires: j.expires}
	switch {
	case errors.Is(err, errIterations):
		finding.Verdict = insecure(errIterations.Error())
		finding.Code = wire.EDEIterations
	case err != nil:
		return bogus(err)
	}
	return finding
}

// unproven is a denial, referral or wildcard whose NSEC or NSEC3 records do not show it.
type unproven struct{ error }

func bogus(err error) Finding {
	return Finding{Verdict: Verdict{Status: Bogus, Reason: err.Error()}, Code: codeOf(err)}
}

func codeOf(err error) uint16 {
	switch {
	case errors.Is(err, errSpent):
		return wire.EDEOther
	case errors.Is(err, dnssec.ErrExpired):
		return wire.EDEExpired
	case errors.Is(err, dnssec.ErrNotYetValid):
		return wire.EDENotYetValid
	case errors.Is(err, dnssec.ErrUnsigned):
		return wire.EDESignaturesMissing
	case errors.Is(err, dnssec.ErrNoKey), errors.As(err, new(keyMissing)):
		return wire.EDEKeyMissing
	case errors.Is(err, dnssec.ErrUnknownAlgorithm):
		return wire.EDEUnknownAlgorithm
	case errors.Is(err, dnssec.ErrUnknownDigest):
		return wire.EDEUnknownDigest
	case errors.As(err, new(unproven)) && !errors.Is(err, dnssec.ErrBadSignature):
		return wire.EDEProofMissing
	}
	return wire.EDEBogus
}
