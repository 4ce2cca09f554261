package validate

import (
	"fmt"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
)

// Cut is what a zone says of a delegation at one name. If it is secure and has no
// DS, there is no delegation, and the name is the zone's own.
type Cut struct {
	Finding
	DS []wire.Record // of a secure delegation, those that can be used
}

// JudgeCut judges the reply to a DS query for a name below the apex.
func (v *Validator) JudgeCut(name wire.Name, reply *wire.Message) Cut {
	j := judgement{Validator: v, reply: reply, qtype: wire.TypeDS}
	answers := reply.Section(wire.Answer)
	if len(answers) == 0 {
		return Cut{Finding: j.conclude(j.judgeNoDS(name))}
	}
	verdict, _, err := j.judgeStep(name, false)
	ds, _ := wire.FindSet(j.proven, name, wire.TypeDS)
	switch {
	case err != nil, verdict.Status == Insecure:
		return Cut{Finding: j.conclude(verdict, err)}
	case ds == nil || j.expanded:
		return Cut{Finding: j.conclude(j.weakened(secure("an alias or a wildcard, so no delegation")), nil)}
	case len(ds) > MaxKeys:
		return Cut{Finding: bogus(fmt.Errorf("%s has over %d DS records", name, MaxKeys))}
	}
	usable, err := dnssec.UsableAnchors(ds)
	if err != nil {
		finding := j.conclude(insecure(err.Error()), nil)
		finding.Code = codeOf(err)
		return Cut{Finding: finding}
	}
	return Cut{Finding: j.conclude(secure("signed DS"), nil), DS: usable}
}

// judgeNoDS goes by the proof alone. The response code is not signed, and a cache
// that does not know the Opt-In tag may make an NXDOMAIN up from a referral's NSEC.
func (j *judgement) judgeNoDS(name wire.Name) (Verdict, error) {
	if err := j.verifyAuthority(name); err != nil {
		return Verdict{}, err
	}
	match, _ := j.spans.Lookup(name)
	if match != nil {
		verdict := secure("proven to be no delegation")
		if match.IsCut() {
			verdict = insecure("a delegation that is proven to have no DS")
		}
		return verdict, j.checkLacksType(match, name)
	}
	proof, ok := j.spans.Prove(name)
	switch {
	case !ok:
		return Verdict{}, unproven{fmt.Errorf("no DS for %s, and no proof that matches or covers the name", name)}
	case !name.Below(proof.Encloser):
		return secure("proven empty non-terminal"), nil
	case j.mayHideCut(proof.Cover):
		return insecure("no DS, in " + spanName(proof.Cover)), nil
	case proof.Cover.MayHideCut:
		return secure("denied: an Opt-In tag means nothing under a standard algorithm (RFC 4956 3)"), nil
	}
	return secure("proven not to exist"), nil
}
