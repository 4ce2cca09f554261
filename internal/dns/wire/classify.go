package wire

// Kind is what an authoritative server's reply says about the query name.
type Kind uint8

// The kinds of reply.
const (
	Unusable  Kind = iota // an error, or from a server that is lame for the zone
	Referral              // to a cut at or above the name
	Data                  // an answer, or the start of an alias chain
	NoData                // the name exists without the type
	NameError             // the name does not exist
)

// Classify judges m as the reply of a server for apex to a query for name and
// qtype. For a referral it also returns the cut.
func (m *Message) Classify(apex, name Name, qtype uint16) (Kind, Name) {
	if m.Flags&FlagQR == 0 || m.Flags&FlagTC != 0 || m.Rcode != NoError && m.Rcode != NXDomain && m.Rcode != YXDomain {
		return Unusable, nil
	}
	authoritative := m.Flags&FlagAA != 0
	answers := m.Section(Answer)
	if authoritative && len(answers) > 0 {
		for i := range answers {
			if r := &answers[i]; r.Owner.Equal(name) || r.Type == TypeDNAME && name.Below(r.Owner) {
				return Data, nil
			}
		}
		return Unusable, nil
	}
	soa := m.First(Authority, TypeSOA)
	if m.Rcode == NoError && soa == nil {
		// Old servers set AA on referrals, or put the NS RRset in the answer.
		for i := range m.Records[:m.ends[Authority]] {
			if r := &m.Records[i]; r.Type == TypeNS && r.Owner.Below(apex) && name.Within(r.Owner) {
				return Referral, r.Owner
			}
		}
	}
	switch {
	case !authoritative || m.Rcode == YXDomain:
		return Unusable, nil
	case qtype == TypeDS && m.Rcode == NoError && name.Equal(apex):
		return NoData, nil // from either side of the cut
	case soa != nil && (!soa.Owner.Within(apex) || !name.Within(soa.Owner)):
		return Unusable, nil // from some other zone, such as a parent on the same server
	case m.Rcode == NXDomain:
		return NameError, nil
	case soa != nil || qtype == TypeDS:
		// An empty NOERROR is also what a broken server sends, so it is believed
		// only where old servers are known to give it.
		return NoData, nil
	}
	return Unusable, nil
}

// Signed reports whether m holds any RRSIG.
func (m *Message) Signed() bool {
	return m.First(Answer, TypeRRSIG) != nil || m.First(Authority, TypeRRSIG) != nil
}
