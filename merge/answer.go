package merge

import (
	"slices"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/wire"
)

// passOn answers with a view's reply as it is.
func (m *Merger) passOn(r *reply, outcome Outcome) {
	m.finish(outcome, wire.Reply{Records: r.Records, Rcode: r.Rcode, Authoritative: r.Flags&wire.FlagAA != 0})
}

// secureViewStands answers with R_A when no open name is a delegation.
func (m *Merger) secureViewStands() {
	outcome := OutcomeSecure
	if slices.ContainsFunc(m.steps, func(s step) bool { return s.open() }) {
		outcome = OutcomeWildcard
	}
	m.passOn(&m.secure, outcome)
	if first := &m.steps[0]; first.encloser != nil {
		m.result.Subject = first.encloser
	} else if !m.result.Empty && m.secure.First(wire.Answer, wire.TypeDNAME) == nil {
		m.result.Subject = first.name
	}
}

// denyName answers with R_A's NXDOMAIN. An Opt-In span cannot deny a wildcard,
// so that proof is left out (draft-ietf-dnsext-dnssec-opt-in-04 3.1.3).
func (m *Merger) denyName() {
	if m.takeOptInDenial() {
		m.finish(OutcomeNXDomain, wire.Reply{Records: m.out, Rcode: wire.NXDomain, Authoritative: true})
	} else {
		m.passOn(&m.secure, OutcomeNXDomain)
	}
}

// takeOptInDenial builds the denial of the open name from its one NSEC, and reports
// whether that is a signed Opt-In span.
func (m *Merger) takeOptInDenial() bool {
	if m.spans.Hashed() {
		return false
	}
	proof, ok := m.spans.Prove(m.openName())
	if !ok || !proof.Cover.MayHideCut {
		return false
	}
	m.takeChain()
	if !m.takeSigned(m.apex, wire.TypeSOA) || !m.takeProof(proof) {
		return false
	}
	m.takeEarlierProofs()
	return true
}

// answerWithProof gives the referral or NODATA that m.proving is for. It fails
// if a signed record is still missing.
func (m *Merger) answerWithProof(proof denial.Proof) bool {
	p := &m.proving
	m.takeChain()
	answer := wire.Reply{Authoritative: p.referral == nil || len(m.out) > 0}
	outcome := OutcomeReferral
	if p.referral != nil {
		m.takeDelegation(p.referral, p.name)
	} else {
		if !m.takeSigned(m.apex, wire.TypeSOA) {
			return false
		}
		outcome = OutcomeEmptyNonTerminal
		if m.query.Type == wire.TypeDS {
			outcome = OutcomeNoDS
		}
	}
	if !m.takeProof(proof) {
		return false
	}
	m.takeEarlierProofs()
	answer.Records = m.out
	m.finish(outcome, answer)
	return true
}

// passOnChildZone answers with R_B, behind the signed aliases that led to it.
func (m *Merger) passOnChildZone() {
	m.takeChain()
	authoritative := len(m.out) > 0 || m.legacy.Flags&wire.FlagAA != 0
	m.out = append(m.out, m.legacy.Records...)
	m.takeEarlierProofs()
	m.finish(OutcomeChildZone, wire.Reply{Records: m.out, Rcode: m.legacy.Rcode, Authoritative: authoritative})
}

// take adds r to the answer. Appending *r would copy it by way of the stack.
func (m *Merger) take(r *wire.Record, section wire.Section) {
	m.out = slices.Grow(m.out, 1)[:len(m.out)+1]
	added := &m.out[len(m.out)-1]
	added.Owner = r.Owner
	added.Data = r.Data
	added.TTL = r.TTL
	added.Type = r.Type
	added.Section = section
}

// takeChain starts the answer with R_A's aliases up to the step in hand.
func (m *Merger) takeChain() {
	m.out = m.out[:0]
	for _, r := range m.secure.Section(wire.Answer) {
		leadsOn := func(s step) bool {
			return r.SetType() == wire.TypeCNAME && s.name.Equal(r.Owner) || r.SetType() == wire.TypeDNAME && s.name.Below(r.Owner)
		}
		if slices.ContainsFunc(m.steps[:m.stepAt], leadsOn) {
			m.out = append(m.out, r)
		}
	}
}

// takeDelegation adds the NS RRset at cut and the in-zone addresses of its servers.
func (m *Merger) takeDelegation(from *reply, cut wire.Name) {
	start := len(m.out)
	for i := range from.Records {
		if r := &from.Records[i]; r.Type == wire.TypeNS && r.Owner.Equal(cut) {
			m.take(r, wire.Authority)
		}
	}
	servers := m.out[start:]
	if len(servers) > fewServers {
		m.takeGlueOfMany(from, servers)
		return
	}
	for i := range from.Records {
		r := &from.Records[i]
		if m.isGlue(r) && slices.ContainsFunc(servers, func(ns wire.Record) bool { return r.Owner.Equal(ns.Data) }) {
			m.take(r, wire.Additional)
		}
	}
}

// fewServers can be compared with each address in less time than it takes to hash them.
const fewServers = 32

func (m *Merger) takeGlueOfMany(from *reply, servers []wire.Record) {
	var lower [wire.MaxNameSize]byte
	hosts := make(map[string]bool, len(servers))
	for i := range servers {
		hosts[string(wire.AppendLower(lower[:0], servers[i].Data))] = true
	}
	for i := range from.Records {
		if r := &from.Records[i]; m.isGlue(r) && hosts[string(wire.AppendLower(lower[:0], r.Owner))] {
			m.take(r, wire.Additional)
		}
	}
}

func (m *Merger) isGlue(r *wire.Record) bool {
	return wire.IsAddressType(r.Type) && r.Owner.Within(m.apex)
}

func (m *Merger) conflict(kind Conflict, name wire.Name) {
	m.result.Conflict, m.result.ConflictName = kind, name
}

func (m *Merger) fail(outcome Outcome) { m.finish(outcome, wire.Reply{Rcode: wire.ServFail}) }

func (m *Merger) finish(outcome Outcome, answer wire.Reply) {
	if m.query.Type == wire.TypeANY {
		answer.Records = m.minimalANY(answer.Records)
	}
	answer.Apex = m.apex
	m.answer = answer

	r := &m.result
	r.Outcome = outcome
	r.Rcode = int(answer.Rcode)
	r.Subject = m.apex
	r.Empty = len(answer.Records) == 0 || answer.Records[0].Section != wire.Answer
	if !r.Empty || answer.Authoritative {
		return
	}
	for i := range answer.Records {
		if ns := &answer.Records[i]; ns.Type == wire.TypeNS {
			r.Referral, r.Subject = true, ns.Owner
			break
		}
	}
}

const typeHINFO = 13

var rfc8482HINFO = []byte("\x07RFC8482\x00")

// minimalANY keeps the aliases and one RRset of the answer, in place (RFC 8482 4).
func (m *Merger) minimalANY(records []wire.Record) []wire.Record {
	if len(records) == 0 || records[0].Section != wire.Answer {
		return records
	}
	ttl := records[0].TTL
	var chosen uint16
	for i := range records {
		r := &records[i]
		shown := m.query.DO || !wire.IsDNSSECType(r.Type)
		if chosen == 0 && r.Section == wire.Answer && r.Type != wire.TypeRRSIG && shown {
			chosen = r.Type
		}
	}
	records = slices.DeleteFunc(records, func(r wire.Record) bool {
		rtype := r.SetType()
		return r.Section == wire.Answer && rtype != chosen && rtype != wire.TypeCNAME && rtype != wire.TypeDNAME
	})
	if chosen == 0 {
		return slices.Insert(records, 0, wire.Record{Owner: m.qname, Type: typeHINFO, TTL: ttl, Data: rfc8482HINFO})
	}
	return records
}
