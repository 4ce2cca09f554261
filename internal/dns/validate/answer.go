package validate

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
)

// maxAliases bounds a chain of CNAME and DNAME records.
const maxAliases = 64

// judgement is the work on one reply.
type judgement struct {
	*Validator
	reply *wire.Message
	qtype uint16

	spans      denial.Set // only those that verify
	overflowed bool       // a DNAME made a name too long
	expanded   bool       // a wildcard has answered
	doubt      string     // why an earlier step of the chain is not secure
	proven     []wire.Record
	expires    time.Time // when the first signature among proven does
}

func secure(reason string) Verdict   { return Verdict{Status: Secure, Reason: reason, AD: true} }
func insecure(reason string) Verdict { return Verdict{Status: Insecure, Reason: reason} }

func (j *judgement) judge(ctx context.Context, name wire.Name) (Verdict, error) {
	if rcode := j.reply.Rcode; rcode != wire.NoError && rcode != wire.NXDomain && rcode != wire.YXDomain {
		return Verdict{}, fmt.Errorf("the server answered %s", rcode)
	}
	var visited []wire.Name
	for len(visited) < maxAliases && !slices.ContainsFunc(visited, name.Equal) && name.Within(j.apex) {
		visited = append(visited, name)
		verdict, next, err := j.judgeStep(name, len(visited) > 1)
		if errors.Is(err, dnssec.ErrUnsigned) || errors.Is(err, dnssec.ErrNoKey) {
			verdict, err = j.judgeAsChild(ctx, name, err)
		}
		if err != nil || next == nil {
			return j.weakened(verdict), err
		}
		name = next
	}
	return j.weakened(secure("signed aliases")), nil
}

func (j *judgement) weakened(v Verdict) Verdict {
	if j.doubt != "" && v.AD {
		return insecure(j.doubt)
	}
	return v
}

// judgeStep judges what the reply says of one name, and returns the next if it is an alias.
func (j *judgement) judgeStep(name wire.Name, followsAlias bool) (Verdict, wire.Name, error) {
	answers := j.reply.Section(wire.Answer)
	for i := range answers {
		if dname := &answers[i]; dname.Type == wire.TypeDNAME && name.Below(dname.Owner) {
			return j.judgeDNAME(dname, name)
		}
	}
	var types []uint16
	for _, r := range answers {
		wanted := r.Type == j.qtype || r.Type == wire.TypeCNAME || j.qtype == wire.TypeANY && r.Type != wire.TypeRRSIG
		if wanted && r.Owner.Equal(name) && !slices.Contains(types, r.Type) {
			types = append(types, r.Type)
		}
	}
	if types == nil {
		verdict, err := j.judgeAbsence(name, followsAlias)
		return verdict, nil, err
	}
	if j.qtype == wire.TypeRRSIG && types[0] == wire.TypeRRSIG {
		return insecure("RRSIG records are not signed themselves"), nil, nil
	}
	for _, rtype := range types {
		if err := j.verifyAnswer(name, rtype); err != nil {
			return Verdict{}, nil, err
		}
	}
	if alias := wire.Find(answers, name, wire.TypeCNAME); alias != nil && j.followsAliases() {
		return Verdict{}, alias.Target(), nil
	}
	if j.reply.Rcode != wire.NoError {
		return Verdict{}, nil, fmt.Errorf("%s with an answer for %s", j.reply.Rcode, name)
	}
	return secure("signed answer"), nil, nil
}

func (j *judgement) followsAliases() bool {
	return j.qtype != wire.TypeCNAME && j.qtype != wire.TypeANY || j.reply.Rcode == wire.NXDomain
}

// judgeDNAME accepts the unsigned CNAME that a signed DNAME implies (RFC 6672 5.3.1).
func (j *judgement) judgeDNAME(dname *wire.Record, name wire.Name) (Verdict, wire.Name, error) {
	if err := j.verifyAnswer(dname.Owner, wire.TypeDNAME); err != nil {
		return Verdict{}, nil, err
	}
	target := slices.Concat(name[:len(name)-len(dname.Owner)], dname.Target())
	if len(target) > wire.MaxNameSize {
		j.overflowed = true
		return secure("a signed DNAME makes the name too long"), nil, nil
	}
	if alias := wire.Find(j.reply.Section(wire.Answer), name, wire.TypeCNAME); alias != nil && !alias.Target().Equal(target) {
		return Verdict{}, nil, fmt.Errorf("the CNAME at %s is not what the DNAME gives", name)
	}
	if !j.followsAliases() {
		return secure("signed aliases"), nil, nil
	}
	return Verdict{}, target, nil
}

// verifyAnswer also wants the proof that a wildcard applied (RFC 4035 5.3.4).
func (j *judgement) verifyAnswer(owner wire.Name, rtype uint16) error {
	sig, err := j.verify(j.reply.Section(wire.Answer), owner, rtype)
	if err != nil {
		return err
	}
	encloser := sig.Encloser(owner)
	if encloser == nil {
		return nil
	}
	j.expanded = true
	faulty := j.verifyAuthority(owner)
	_, cover := j.spans.Lookup(owner.Toward(encloser))
	if cover == nil || !cover.Hashed && !cover.Encloser(owner).Equal(encloser) {
		return errors.Join(unproven{fmt.Errorf("a wildcard answers for %s with no proof that the name does not exist", owner)}, faulty)
	}
	if j.mayHideCut(cover) {
		j.doubt = "wildcard answer in " + spanName(cover) + ", which may hide a delegation"
	}
	return nil
}

// judgeAsChild handles data that this zone's keys do not sign. It is bogus,
// for the given cause, unless the server proves a delegation above name.
func (j *judgement) judgeAsChild(ctx context.Context, name wire.Name, cause error) (Verdict, error) {
	child := j.findChild(ctx, name)
	if j.qtype == wire.TypeDS && child.Equal(name) {
		child = nil // a DS is the parent's
	}
	if child == nil {
		return Verdict{}, cause
	}
	reply, err := j.ask(ctx, child, wire.TypeDS)
	if err != nil {
		return Verdict{}, cause
	}
	cut := j.JudgeCut(child, reply)
	switch {
	case cut.Status == Insecure && cut.Code != wire.EDEOther:
		return insecure(fmt.Sprintf("answer from the child zone %s on the same server: %s", child, cut.Reason)), nil
	case cut.Status == Insecure:
		return insecure(fmt.Sprintf("answer from the unsigned child zone %s on the same server", child)), nil
	case cut.DS == nil:
		return Verdict{}, cause
	}
	below, err := New(ctx, child, cut.DS, j.ask, j.now)
	if err != nil {
		return Verdict{}, err
	}
	j.Validator = below
	return j.judge(ctx, name)
}

// findChild returns the highest apex between this zone and name that the server has an SOA for.
func (j *judgement) findChild(ctx context.Context, name wire.Name) wire.Name {
	const maxDepth = 8
	candidate := j.apex
	for depth := 0; depth < maxDepth && name.Below(candidate); depth++ {
		candidate = name.Toward(candidate)
		reply, err := j.ask(ctx, candidate, wire.TypeSOA)
		if err != nil {
			return nil
		}
		if wire.Find(reply.Section(wire.Answer), candidate, wire.TypeSOA) != nil {
			return candidate
		}
	}
	return nil
}
