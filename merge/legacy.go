package merge

import (
	"viewmerge/internal/dns/hosting"
	"viewmerge/internal/dns/wire"
)

// nextOpenName asks the legacy view about the next name that R_A leaves open.
func (m *Merger) nextOpenName() {
	for m.stepAt < len(m.steps) && !m.steps[m.stepAt].open() {
		m.stepAt++
	}
	if m.stepAt == len(m.steps) {
		m.secureViewStands()
		return
	}
	switch s := &m.steps[m.stepAt]; {
	case m.legacyFailed:
		m.fail(OutcomeLegacyFailed)
	case s.denied:
		m.ask(Legacy, s.name, m.query.Type, &m.legacy, (*Merger).onDeniedName)
	default:
		// The legacy view's copy of the wildcard would answer too. Only an SOA
		// query tells that from the answer of a child zone.
		m.locate(Legacy, s.name, s.encloser, (*Merger).onWildcardNameLocated)
	}
}

func (m *Merger) openName() wire.Name { return m.steps[m.stepAt].name }

// onDeniedName handles the legacy view's word on a name that R_A denies.
func (m *Merger) onDeniedName() {
	b, name := &m.legacy, m.openName()
	if b.kind == wire.Unusable {
		m.fail(OutcomeLegacyFailed) // never R_A's NXDOMAIN: the name may be a live domain
		return
	}
	child := hosting.ChildApex(b.Records, m.apex, name)
	switch {
	case b.kind == wire.Referral:
		m.delegatedAt(b, b.cut)
	case child != nil && m.asksDSAt(child, name):
		m.proveNoData()
	case child != nil:
		m.passOnChildZone()
	case b.kind == wire.NameError:
		m.denyName()
	case b.kind == wire.NoData:
		m.proveNoData()
	case m.legacyHas(wire.TypeDS):
		m.locate(Legacy, name.Parent(), nil, (*Merger).onLegacyDataLocated)
	default:
		m.locate(Legacy, name, nil, (*Merger).onLegacyDataLocated)
	}
}

func (m *Merger) legacyHas(rtype uint16) bool {
	return m.query.Type == rtype && wire.Find(m.legacy.Section(wire.Answer), m.openName(), rtype) != nil
}

// onLegacyDataLocated handles an answer for a name that R_A denies.
func (m *Merger) onLegacyDataLocated(place location) {
	switch {
	case place == unknownPlace:
		m.fail(OutcomeLegacyFailed)
	case place == inChildZone:
		m.passOnChildZone()
	case m.legacyHas(wire.TypeDS):
		m.conflict(ConflictLegacyDS, m.openName())
		m.proveNoData()
	case place == belowCut: // an old server that gives glue as an answer
		m.delegatedAt(&m.located, m.located.cut)
	case m.legacyHas(wire.TypeNS):
		m.delegatedAt(&m.legacy, m.openName())
	default: // breaks "delegations only" (RFC 4956 4.1.1)
		m.conflict(ConflictLegacyData, m.openName())
		m.denyName()
		m.result.Outcome = OutcomeConflict
	}
}

// onWildcardNameLocated handles a name that R_A answers from a wildcard.
func (m *Merger) onWildcardNameLocated(place location) {
	name := m.openName()
	switch {
	case place == unknownPlace:
		m.fail(OutcomeLegacyFailed)
	case place == belowCut:
		m.delegatedAt(&m.located, m.located.cut)
	case place == inThisZone:
		m.stepAt++
		m.nextOpenName()
	case m.asksDSAt(hosting.ChildApex(m.located.Records, m.apex, name), name):
		m.proveNoData()
	default:
		m.ask(Legacy, name, m.query.Type, &m.legacy, (*Merger).onChildZoneAnswer)
	}
}

func (m *Merger) onChildZoneAnswer() {
	if m.legacy.kind == wire.Unusable {
		m.fail(OutcomeLegacyFailed)
	} else {
		m.passOnChildZone()
	}
}

// delegatedAt ends the chain at a cut that the reply from shows.
func (m *Merger) delegatedAt(from *reply, cut wire.Name) {
	if m.asksDSAt(cut, m.openName()) {
		m.proveNoData() // the parent answers for DS (RFC 4035 3.1.4.1)
	} else {
		m.prove(proving{name: cut, referral: from})
	}
}

func (m *Merger) proveNoData() { m.prove(proving{name: m.openName()}) }
