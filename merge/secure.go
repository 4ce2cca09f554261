package merge

import (
	"viewmerge/internal/dns/hosting"
	"viewmerge/internal/dns/wire"
)

// maxSteps bounds a chain of aliases. Servers give up well before it.
const maxSteps = 64

// step is one name of the chain that R_A follows, from the query name on.
type step struct {
	name     wire.Name
	encloser wire.Name // the parent of the wildcard that answered, if one did
	denied   bool
}

// open reports whether a delegation could hide behind what R_A says of the name.
func (s *step) open() bool { return s.denied || s.encloser != nil }

func (m *Merger) askSecure() { m.ask(Secure, m.qname, m.query.Type, &m.secure, (*Merger).onSecure) }

func (m *Merger) onSecure() {
	a := &m.secure
	if a.HasSpans {
		m.spans = a.Spans // the cache has read them already
	} else {
		m.spans = a.ResetSpans(m.apex)
	}
	switch {
	case a.kind == wire.Unusable:
		m.withoutSecureView()
	case a.Signed():
		if !a.HasSpans {
			m.spans.Add(a.Section(wire.Authority))
		}
		if m.walkChain() {
			m.nextOpenName()
		} else {
			m.withoutSecureView()
		}
	case hosting.ChildApex(a.Records, m.apex, m.qname) != nil:
		m.passOn(a, OutcomeChildZone)
	case a.kind == wire.Referral:
		m.proveSecureViewsReferral()
	case a.kind == wire.Data && !m.qname.Equal(m.apex):
		m.locate(Secure, m.qname, nil, (*Merger).onUnsignedDataLocated)
	default:
		m.withoutSecureView()
	}
}

// onUnsignedDataLocated lets unsigned data through only from a child zone.
func (m *Merger) onUnsignedDataLocated(place location) {
	if place == inChildZone {
		m.passOn(&m.secure, OutcomeChildZone)
	} else {
		m.withoutSecureView()
	}
}

// walkChain fills m.steps from R_A. It fails on an NXDOMAIN whose name it
// cannot find, since that denial could not be checked.
func (m *Merger) walkChain() bool {
	answers := m.secure.Section(wire.Answer)
	for name := m.qname; len(m.steps) < maxSteps && !m.walked(name); {
		m.steps = append(m.steps, step{})
		last := &m.steps[len(m.steps)-1]
		last.name = name
		last.encloser = m.wildcardEncloser(name)
		alias := wire.Find(answers, name, wire.TypeCNAME)
		if alias == nil {
			m.judgeChainEnd(last)
			return true
		}
		name = alias.Target()
	}
	return m.secure.Rcode != wire.NXDomain
}

func (m *Merger) walked(name wire.Name) bool {
	for i := range m.steps {
		if m.steps[i].name.Equal(name) {
			return true
		}
	}
	return false
}

// wildcardEncloser reads from the RRSIG's label count whether a wildcard of
// this zone answered for name.
func (m *Merger) wildcardEncloser(name wire.Name) wire.Name {
	record := wire.Find(m.secure.Section(wire.Answer), name, wire.TypeRRSIG)
	if record == nil {
		return nil
	}
	sig := record.Signature()
	if encloser := sig.Encloser(name); encloser != nil && sig.Signer.Equal(m.apex) && encloser.Within(m.apex) {
		return encloser
	}
	return nil
}

// judgeChainEnd finds out whether R_A denies the last name, or gives a
// wildcard's NODATA for it.
func (m *Merger) judgeChainEnd(last *step) {
	a := &m.secure
	if !last.name.Below(m.apex) || hosting.ChildApex(a.Records, m.apex, last.name) != nil {
		return
	}
	if a.Rcode == wire.NXDomain {
		last.denied = true
		return
	}
	if a.First(wire.Authority, wire.TypeSOA) == nil {
		return
	}
	if proof, ok := m.spans.Prove(last.name); ok && last.name.Below(proof.Encloser) {
		if wildcard, _ := m.spans.LookupWildcard(proof.Encloser); wildcard != nil {
			last.encloser = proof.Encloser
		}
	}
}

// withoutSecureView never answers a DO query: unsigned data would be bogus.
func (m *Merger) withoutSecureView() {
	if m.query.DO || m.legacyFailed {
		m.fail(OutcomeSecureFailed)
		return
	}
	m.ask(Legacy, m.qname, m.query.Type, &m.legacy, (*Merger).onFallback)
}

// onFallback passes on only what the secure view could not have changed.
func (m *Merger) onFallback() {
	b := &m.legacy
	if b.kind == wire.Referral && !m.asksDSAt(b.cut, m.qname) || b.kind == wire.NameError && m.zone.Subset {
		m.passOn(b, OutcomeFallback)
	} else {
		m.fail(OutcomeSecureFailed)
	}
}

// asksDSAt reports whether the query for name belongs to the parent side of cut.
func (m *Merger) asksDSAt(cut, name wire.Name) bool {
	return m.query.Type == wire.TypeDS && name.Equal(cut)
}
