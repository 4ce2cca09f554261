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
	m.ask(Legacy, m.qname, m.query.Type, &m.hosted, (*Merger).onHostReply)
	m.request.Host = m.hostsAsked
	m.request.Optional = true
}

// onHostReply leaves the referral standing unless the server has the child.
func (m *Merger) onHostReply() {
	cut := wire.Name(m.result.Subject)
	if hosting.IsFromChild(&m.hosted.Message, cut, m.qname, m.query.Type) {
		m.result = Result{}
		m.passOn(&m.hosted, OutcomeChildZone)
	}
}
