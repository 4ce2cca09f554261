package merge

import (
	"viewmerge/internal/dns/hosting"
	"viewmerge/internal/dns/wire"
)

// lookForChildZone follows a referral that points back at the zone's own name servers. A server
// that has the child zone answers from it (RFC 1034 4.3.2), but a copy of the parent cannot.
func (m *Merger) lookForChildZone() {
	own := m.zone.Hosting
	if own == nil || !m.result.Referral || m.hostsAsked == own.Pools || m.result.Outcome == OutcomeChildZone || !own.PointsBack(m.answer.Records) {
		return
	}
	m.hostsAsked++
	m.ask(Legacy, m.result.Subject, wire.TypeSOA, &m.hosted, (*Merger).onChildSOA)
	m.request.Host = m.hostsAsked
	m.request.DO = false
	m.request.Optional = true
}

// onChildSOA leaves the referral standing unless the server has the child.
func (m *Merger) onChildSOA() {
	if hosting.HasZone(&m.hosted.Message, m.result.Subject) {
		m.ask(Legacy, m.qname, m.query.Type, &m.hosted, (*Merger).onHostReply)
		m.request.Host = m.hostsAsked
	}
}

func (m *Merger) onHostReply() {
	isFromChild := hosting.IsFromChild(&m.hosted.Message, m.result.Subject, m.qname, m.query.Type)
	m.result = Result{}
	if isFromChild {
		m.passOn(&m.hosted, OutcomeChildZone)
	} else {
		m.fail(OutcomeLegacyFailed)
	}
}
