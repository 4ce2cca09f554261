package validate

import (
	"cmp"
	"errors"
	"fmt"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/wire"
)

// verifyAuthority fills j.spans for proofs about name, and returns the first fault
// in the signed RRsets of the authority section.
func (j *judgement) verifyAuthority(name wire.Name) error {
	j.spans.Reset(j.apex)
	records := j.reply.Section(wire.Authority)
	var fault, unhashed error
	for i := range records {
		r := &records[i]
		if r.Type == wire.TypeRRSIG || r.Type == wire.TypeNS || wire.Find(records, r.Owner, r.Type) != r {
			continue
		}
		sig, err := j.verify(records, r.Owner, r.Type)
		if err == nil && sig.Encloser(r.Owner) != nil {
			err = fmt.Errorf("%s %s is the expansion of a wildcard", r.Owner, wire.TypeName(r.Type))
		}
		switch {
		case err != nil:
			fault = cmp.Or(fault, err)
		case j.work.refusesToHash(r):
			unhashed = errIterations
		case !denial.HasUnknownFlags(r):
			j.spans.Add(records[i : i+1])
		}
	}
	if j.spans.Hashed() {
		if err := j.work.chargeHashes(&j.spans.First().Params, name, j.apex); err != nil {
			j.spans.Reset(j.apex)
			return err
		}
	}
	return cmp.Or(fault, unhashed)
}

// mayHideCut heeds an Opt-In tag only under the private algorithms (RFC 4956 3).
func (j *judgement) mayHideCut(span *denial.Span) bool {
	return span.MayHideCut && (span.Hashed || j.keys.OptIn())
}

func spanName(span *denial.Span) string {
	if span.Hashed {
		return "an Opt-Out span"
	}
	return "an Opt-In span"
}

// judgeAbsence judges a referral or a denial for name.
func (j *judgement) judgeAbsence(name wire.Name, followsAlias bool) (Verdict, error) {
	var cut wire.Name
	for _, r := range j.reply.Section(wire.Authority) {
		if r.Type == wire.TypeNS && r.Owner.Below(j.apex) && name.Within(r.Owner) {
			cut = r.Owner
		}
	}
	soa := j.reply.First(wire.Authority, wire.TypeSOA)
	if followsAlias && soa == nil && cut == nil && j.reply.Rcode == wire.NoError {
		return secure("signed aliases"), nil // the server need not follow a chain
	}
	err := j.verifyAuthority(name)
	if err != nil {
		return Verdict{}, err
	}
	var verdict Verdict
	switch {
	case j.reply.Rcode == wire.NXDomain:
		verdict, err = j.judgeNameError(name)
	case soa == nil && cut != nil:
		verdict, err = j.judgeReferral(cut, name)
	default:
		verdict, err = j.judgeNoData(name)
	}
	if err != nil {
		return Verdict{}, unproven{err}
	}
	return verdict, nil
}

func (j *judgement) judgeReferral(cut, name wire.Name) (Verdict, error) {
	if j.qtype == wire.TypeDS && cut.Equal(name) {
		return Verdict{}, errors.New("a referral for a DS that the parent must answer (RFC 4035 3.1.4.1)")
	}
	if wire.Find(j.reply.Section(wire.Authority), cut, wire.TypeDS) != nil {
		return secure(fmt.Sprintf("referral to %s with a signed DS", cut)), nil
	}
	match, _ := j.spans.Lookup(cut)
	switch {
	case match == nil:
		return j.judgeSkipped(cut, fmt.Sprintf("referral to %s", cut))
	case match.Types.Has(wire.TypeDS):
		return Verdict{}, fmt.Errorf("the referral to %s lacks the DS that its proof lists", cut)
	case !match.IsCut():
		return Verdict{}, fmt.Errorf("the proof shows that %s is not a delegation", cut)
	}
	return Verdict{Status: Insecure, Reason: fmt.Sprintf("referral to %s, which is proven to have no DS", cut), AD: true}, nil
}

// judgeSkipped accepts that the chain may skip name (RFC 4956 4.2.2, RFC 5155 8.6 and 8.9).
func (j *judgement) judgeSkipped(name wire.Name, what string) (Verdict, error) {
	proof, ok := j.spans.Prove(name)
	switch {
	case !ok || !name.Below(proof.Encloser):
		return Verdict{}, fmt.Errorf("%s with no signed DS, and no proof that matches or covers the name", what)
	case j.mayHideCut(proof.Cover):
		return insecure(what + " in " + spanName(proof.Cover)), nil
	case proof.Cover.MayHideCut:
		return Verdict{}, fmt.Errorf("%s relies on an Opt-In tag, but the zone has a standard algorithm (RFC 4956 3)", what)
	}
	return Verdict{}, fmt.Errorf("%s in a span that is not tagged Opt-In or Opt-Out, which denies the name", what)
}

func (j *judgement) judgeNameError(name wire.Name) (Verdict, error) {
	proof, ok := j.spans.Prove(name)
	if !ok || !name.Below(proof.Encloser) {
		return Verdict{}, fmt.Errorf("NXDOMAIN with no proof that %s does not exist", name)
	}
	wildcard, noWildcard := j.spans.LookupWildcard(proof.Encloser)
	tagged := j.mayHideCut(proof.Cover)
	optIn := tagged && !proof.Cover.Hashed // needs no wildcard denial (RFC 4956 6)
	switch {
	case wildcard != nil || noWildcard == nil && !optIn:
		return Verdict{}, fmt.Errorf("NXDOMAIN with no proof that no wildcard answers for %s", name)
	case tagged:
		return insecure("NXDOMAIN in " + spanName(proof.Cover) + ", which may hide a delegation"), nil
	}
	return secure("proven NXDOMAIN"), nil
}

func (j *judgement) judgeNoData(name wire.Name) (Verdict, error) {
	if match, _ := j.spans.Lookup(name); match != nil {
		return secure("proven NODATA"), j.checkLacksType(match, name)
	}
	proof, ok := j.spans.Prove(name)
	if !ok {
		return Verdict{}, fmt.Errorf("NODATA with no proof that matches or covers %s", name)
	}
	if !name.Below(proof.Encloser) {
		return secure("proven empty non-terminal"), nil
	}
	wildcard, _ := j.spans.LookupWildcard(proof.Encloser)
	if wildcard == nil || j.qtype == wire.TypeDS && j.mayHideCut(proof.Cover) {
		return j.judgeSkipped(name, "NODATA")
	}
	if wildcard.Hashed || wildcard.Record.Owner.IsWildcard() && wildcard.Record.Owner.Parent().Equal(proof.Encloser) {
		if err := j.checkLacksType(wildcard, name); err != nil {
			return Verdict{}, err
		}
	}
	if j.mayHideCut(proof.Cover) {
		return insecure("wildcard NODATA in " + spanName(proof.Cover) + ", which may hide a delegation"), nil
	}
	return secure("proven wildcard NODATA"), nil
}

// checkLacksType follows RFC 6840 4.3 and 4.4.
func (j *judgement) checkLacksType(span *denial.Span, name wire.Name) error {
	besideAlias := j.qtype == wire.TypeNSEC || j.qtype == wire.TypeRRSIG
	switch {
	case span.Types.Has(j.qtype) || span.Types.Has(wire.TypeCNAME) && !besideAlias:
		return fmt.Errorf("NODATA, but the proof lists %s or CNAME at %s", wire.TypeName(j.qtype), name)
	case j.qtype == wire.TypeANY && span.Types.HasData():
		return fmt.Errorf("NODATA, but the proof lists records at %s", name)
	case span.IsCut() && j.qtype != wire.TypeDS:
		return fmt.Errorf("NODATA, but the proof shows a delegation at %s", name)
	}
	return nil
}
