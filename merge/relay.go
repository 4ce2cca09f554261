package merge

import "viewmerge/internal/dns/wire"

// onRelayed handles the legacy view's reply where it was asked first.
func (m *Merger) onRelayed() {
	wellFormed := m.legacy.Flags&wire.FlagQR != 0 && m.legacy.Rcode < wire.BadVers
	merging := m.zone.Mode == ModeMerge
	switch {
	case m.zone.Mode == ModeForward && wellFormed && m.legacy.isFromCache():
		m.finish(OutcomeForwarded, wire.Reply{Rcode: wire.Refused})
	case m.zone.Mode == ModeForward && wellFormed:
		m.passOn(&m.legacy, OutcomeForwarded)
	case m.legacy.kind == wire.Unusable && merging:
		m.legacyFailed = true
		m.askSecure()
	case m.legacy.kind == wire.Unusable:
		m.fail(OutcomeLegacyFailed)
	case merging && m.legacy.soaOf(m.apex) != nil:
		m.ask(Secure, m.apex, wire.TypeSOA, &m.secure, (*Merger).onSecureSOA)
		m.request.Optional = true
	default:
		m.passOn(&m.legacy, OutcomeLegacy)
	}
}

// isFromCache recognises what a server that is also a resolver gives to the clients it trusts,
// such as the proxy: data without authority, or a referral to the root.
func (r *reply) isFromCache() bool {
	isError := r.Rcode != wire.NoError && r.Rcode != wire.NXDomain
	isReferral := r.kind == wire.Referral && len(r.Section(wire.Answer)) == 0
	return !isError && r.Flags&wire.FlagAA == 0 && !isReferral
}

// onSecureSOA passes R_B on with the secure view's SOA, so that a client sees
// the same serial with DO and without.
func (m *Merger) onSecureSOA() {
	if signed := m.secure.soaOf(m.apex); signed != nil && m.secure.kind == wire.Data {
		soa := m.legacy.soaOf(m.apex)
		soa.Data, soa.TTL = signed.Data, signed.TTL
		if soa.Section == wire.Authority {
			soa.TTL = signed.NegativeTTL()
		}
	}
	m.passOn(&m.legacy, OutcomeLegacy)
}
