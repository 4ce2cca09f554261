package merge

import (
	"slices"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/wire"
)

const (
	// unusedType draws a NODATA, and with it the SOA and a matching NSEC3.
	unusedType      = 65279
	maxProofQueries = 4
)

// proving is the search for the proof that an unsigned name may exist.
type proving struct {
	name     wire.Name
	referral *reply // has the NS RRset and glue; nil for a NODATA
}

func (m *Merger) prove(p proving) {
	m.proving = p
	m.continueProof()
}

// continueProof answers if the replies so far hold a whole, signed proof. Otherwise
// it asks for more, where a wildcard's answer is the reason that they do not.
func (m *Merger) continueProof() {
	p, s := &m.proving, &m.steps[m.stepAt]
	proof, proved := m.spans.Prove(p.name)
	switch {
	case proved && !p.name.Below(proof.Encloser), s.encloser != nil && !p.name.Below(s.encloser):
		// The secure view shows that the name exists there, so no span can cover it.
		m.unprovable(ConflictNoProof)
		return
	case proved && !proof.Cover.MayHideCut:
		m.unprovable(ConflictUntagged)
		return
	}
	if proved && m.answerWithProof(proof) {
		return
	}
	switch {
	case s.encloser != nil && len(m.proofs) < maxProofQueries:
		m.askForProof(s)
	case proved || s.encloser != nil:
		m.withoutSecureView()
	default:
		m.unprovable(ConflictNoProof)
	}
}

// askForProof fetches what a wildcard answer lacks. A wildcard's NODATA has the
// whole proof, and so is of one version of the view, but a wildcard alias gives
// none. The last questions serve where the encloser is an alias too.
func (m *Merger) askForProof(s *step) {
	questions := [maxProofQueries]wire.Question{
		{Name: s.name.Toward(s.encloser), Type: unusedType},
		{Name: s.encloser, Type: unusedType},
		{Name: s.encloser, Type: wire.TypeNSEC},
		{Name: m.apex, Type: unusedType},
	}
	if wire.Find(m.secure.Section(wire.Answer), s.name, wire.TypeCNAME) != nil {
		questions[0], questions[1] = questions[1], questions[0]
	}
	next := questions[len(m.proofs)]
	m.ask(Secure, next.Name, next.Type, m.addProof(), (*Merger).onProofReply)
}

func (m *Merger) onProofReply() {
	usable := m.learnSpans()
	switch {
	case !usable:
		m.withoutSecureView()
	case !m.ofOneVersion():
		m.fail(OutcomeSecureFailed)
		m.result.MixedVersions = true
	default:
		m.continueProof()
	}
}

// ofOneVersion reports whether the proof that has just come fits the secure
// view's earlier replies. A wildcard's answer has no serial, so only its content can tell.
func (m *Merger) ofOneVersion() bool {
	latest := &m.proofs[len(m.proofs)-1]
	if latest.kind == wire.Referral || latest.kind == wire.NameError {
		return false // the wildcard no longer answers there
	}
	soa := latest.soaOf(m.apex)
	for i := 0; soa != nil && i < len(m.proofs); i++ {
		if earlier := m.secureReply(i).soaOf(m.apex); earlier != nil && earlier.Serial() != soa.Serial() {
			return false
		}
	}
	return m.spans.Consistent()
}

// secureReply returns R_A for 0, and then each proof.
func (m *Merger) secureReply(i int) *reply {
	if i == 0 {
		return &m.secure
	}
	return &m.proofs[i-1]
}

func (m *Merger) addProof() *reply {
	m.proofs = slices.Grow(m.proofs, 1)[:len(m.proofs)+1]
	return &m.proofs[len(m.proofs)-1]
}

// learnSpans reads the proof that has just come, and reports whether it is usable.
func (m *Merger) learnSpans() bool {
	r := &m.proofs[len(m.proofs)-1]
	if r.kind == wire.Unusable {
		return false
	}
	m.spans.Add(r.Section(wire.Authority))
	return true
}

// proveSecureViewsReferral handles a referral that came with no proof. Stock
// servers send one for a delegation that an Opt-In chain skips. The name right
// after the cut lies in the same span, and its denial brings the NSEC.
func (m *Merger) proveSecureViewsReferral() {
	cut := m.secure.cut
	if cut[0] == wire.MaxLabelSize || len(cut) == wire.MaxNameSize || m.asksDSAt(cut, m.qname) {
		m.withoutSecureView()
		return
	}
	// That name has a zero octet added to the cut's first label.
	var buf [wire.MaxNameSize]byte
	after := append(buf[:0], cut[:1+cut[0]]...)
	after = append(after, 0)
	after[0]++
	after = append(after, cut.Parent()...)
	m.ask(Secure, after, unusedType, m.addProof(), (*Merger).onSpanAfterCut)
}

func (m *Merger) onSpanAfterCut() {
	if !m.learnSpans() {
		m.withoutSecureView()
		return
	}
	m.proving = proving{name: m.secure.cut, referral: &m.secure}
	proof, ok := m.spans.Prove(m.secure.cut)
	if !ok || !proof.Cover.MayHideCut || !m.answerWithProof(proof) {
		m.withoutSecureView()
	}
}

func (m *Merger) unprovable(why Conflict) {
	m.conflict(why, m.proving.name)
	m.fail(OutcomeUnprovable)
}

// takeProof adds the spans of proof to the answer, and reports whether they are signed.
func (m *Merger) takeProof(proof denial.Proof) bool {
	if proof.Match != nil && !m.takeSigned(proof.Match.Record.Owner, wire.TypeNSEC3) {
		return false
	}
	return m.takeSigned(proof.Cover.Record.Owner, proof.Cover.Record.Type)
}

// takeSigned adds an RRset from the secure view's authority sections, and
// reports whether it has signatures. The latest reply goes first, as it may hold
// the whole proof.
func (m *Merger) takeSigned(owner wire.Name, rtype uint16) bool {
	for i := len(m.proofs); i >= 0; i-- {
		start, signatures := len(m.out), 0
		records := m.secureReply(i).Section(wire.Authority)
		for j := range records {
			if r := &records[j]; r.SetType() == rtype && r.Owner.Equal(owner) {
				m.take(r, wire.Authority)
				if r.Type == wire.TypeRRSIG {
					signatures++
				}
			}
		}
		if signatures > 0 && len(m.out)-start > signatures {
			return true
		}
		m.out = m.out[:start]
	}
	return false
}

// takeEarlierProofs keeps the proofs of the wildcards that answered before the
// step in hand (RFC 4035 3.1.3.3, RFC 5155 7.2.6).
func (m *Merger) takeEarlierProofs() {
	for i := range m.stepAt {
		if s := &m.steps[i]; s.encloser != nil {
			if _, cover := m.spans.Lookup(s.name.Toward(s.encloser)); cover != nil {
				m.takeSigned(cover.Record.Owner, cover.Record.Type)
			}
		}
	}
}
