package rollout

import (
	"context"
	"fmt"
	"slices"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/serve/route"
	"viewmerge/merge"
)

// cutsToShowApart is how many signed children the legacy view must lack a DS for,
// with none that it has one for, to be taken for a view that holds no DS at all.
const cutsToShowApart = 3

// dsEvidence tells a DS that was removed from one that the legacy view never had,
// because the signer gets it from --ds. It is only for the monitor's goroutine.
type dsEvidence struct {
	legacyHasSome bool
	lacking       []wire.Name
	lackedAtPar   bool // the legacy view lacked one at the very serial that was signed
}

func (e *dsEvidence) keptApart() bool {
	return !e.legacyHasSome && (e.lackedAtPar || len(e.lacking) >= cutsToShowApart)
}

// noteLacking takes the legacy view's reply that lacks the DS of cut.
func (e *dsEvidence) noteLacking(z *route.Zone, cut wire.Name, legacy *wire.Message) {
	if len(e.lacking) < cutsToShowApart && !slices.ContainsFunc(e.lacking, cut.Equal) {
		e.lacking = append(e.lacking, wire.AppendLower(nil, cut))
	}
	soa := wire.Find(legacy.Records, z.Apex, wire.TypeSOA)
	for _, secure := range z.Views[merge.Secure].Status() {
		e.lackedAtPar = e.lackedAtPar || soa != nil && soa.Serial() == secure.Serial
	}
}

// childOf returns the delegation whose DS a merged reply shows or denies, or nil.
func childOf(z *route.Zone, question wire.Question, merged *route.Resolution) wire.Name {
	result := &merged.Result
	switch {
	case result.Outcome != merge.OutcomeSecure && result.Outcome != merge.OutcomeReferral && result.Outcome != merge.OutcomeNoDS:
		return nil
	case result.Referral:
		return result.Subject
	case question.Type == wire.TypeDS && question.Name.Below(z.Apex):
		return question.Name
	}
	return nil
}

// compareDS asks the legacy view for the DS of child, which its referrals lack.
// It returns how the merged reply differs, or "".
func (m *Monitor) compareDS(ctx context.Context, z *route.Zone, child wire.Name, merged *wire.Message) (detail string, err error) {
	legacy, err := askLegacy(ctx, z, wire.NewQuery(child, wire.TypeDS, true))
	if err != nil {
		return "", err
	}
	signed, _ := wire.FindSet(merged.Records, child, wire.TypeDS)
	source, _ := wire.FindSet(legacy.Section(wire.Answer), child, wire.TypeDS)
	if source != nil {
		m.childDS.legacyHasSome = true
	} else if signed != nil {
		m.childDS.noteLacking(z, child, legacy)
	}
	// The signer leaves malformed ones out.
	if r := onlyIn(dnssec.SoundDS(source), signed); r != nil {
		return fmt.Sprintf("only the legacy view has %s %s", child, r.Brief()), nil
	}
	if r := onlyIn(signed, source); r != nil && !m.childDS.keptApart() {
		return fmt.Sprintf("only the secure view has %s %s", child, r.Brief()), nil
	}
	return "", nil
}
