package rollover

import "time"

// Advance takes each step that is safe. One that follows from it waits for Observe.
func (s *State) Advance(now time.Time) {
	s.pullTimesBack(now)
	s.startSigning(now)
	s.announce(now)
	if s.Bundle != nil { // Follow changes the DNSKEY RRset
		return
	}
	for _, k := range s.all(s.mayBePublished) {
		s.publish(k, now)
	}
	for _, k := range s.all(s.mayLeave) {
		s.Hurried = s.Hurried || k.Compromised
		s.withdraw(k, now)
	}
	for _, k := range s.all(s.mayStopSigning) {
		s.retire(k, now)
	}
}

// pullTimesBack keeps a clock that was ahead from giving a key a longer life.
func (s *State) pullTimesBack(now time.Time) {
	for i := range s.Keys {
		t := &s.Keys[i].Times
		for _, at := range []*time.Time{&t.Published, &t.Activated, &t.Announced, &t.Retired, &t.Removed} {
			if at.After(now) {
				*at = now
			}
		}
	}
}

// startSigning hands over to the wanted ZSK once resolvers have it (RFC 6781 4.1.1.1). The
// first of its algorithm signs before it is published (4.1.4).
func (s *State) startSigning(now time.Time) {
	zsk := s.ZSK()
	if zsk == nil {
		return
	}
	predecessors := s.all(func(k *Key) bool { return k != zsk && k.SignsData() && !s.isOutgoing(k) })
	if len(predecessors) > 0 && !zsk.DNSKEY.IsEverywhere() {
		return
	}
	if !zsk.SignsData() {
		s.activate(zsk, now)
	}
	for _, k := range predecessors {
		s.retire(k, now)
	}
}

// mayBePublished has a new algorithm wait until all that is cached has its signatures.
func (s *State) mayBePublished(k *Key) bool {
	isKnown := s.has(func(other *Key) bool { return other.IsPublished() && !s.isOutgoing(other) })
	isSigned := s.ZSK() != nil && s.ZSK().Signatures.IsEverywhere()
	return k.Wanted && !k.IsPublished() && (isKnown || isSigned)
}

// announce asks for the DS of the wanted KSK once that DS alone would validate whatever is cached (RFC 6781 4.1.2).
func (s *State) announce(now time.Time) {
	ksk := s.KSK()
	isHurried := ksk.IsPublished() && s.has(func(k *Key) bool { return k.Compromised && k.SignsKeys() })
	if ksk.IsAnnounced() || !s.isAlgorithmReady() || !ksk.DNSKEY.IsEverywhere() && !isHurried {
		return
	}
	for i := range s.Keys {
		s.Keys[i].Entry = false
	}
	ksk.Entry = true
	ksk.Announced = now
}

// isAlgorithmReady reports whether a resolver that knows only the wanted algorithm can validate.
func (s *State) isAlgorithmReady() bool {
	zsk := s.ZSK()
	isChanging := s.has(func(k *Key) bool { return s.isOutgoing(k) && k.IsPublished() })
	return !isChanging || zsk != nil && zsk.DNSKEY.IsEverywhere() && zsk.Signatures.IsEverywhere()
}

// mayLeave reports whether k can go from the DNSKEY RRset.
func (s *State) mayLeave(k *Key) bool {
	isReplaced := s.dsIsEverywhere && s.KSK().DNSKEY.IsEverywhere()
	switch {
	case k.Wanted || !k.IsPublished():
		return false
	case s.isOutgoing(k):
		return isReplaced && s.isAlgorithmReady()
	case k.Compromised:
		return s.DS.counting && !k.SignsData()
	}
	return k.Signatures.IsGone() && (!k.KSK || isReplaced)
}

// mayStopSigning keeps an old algorithm's signatures until no cached DNSKEY RRset has it (RFC 6781 4.1.4).
func (s *State) mayStopSigning(k *Key) bool {
	isCached := s.has(func(other *Key) bool { return other.Public.Algorithm == k.Public.Algorithm && !other.DNSKEY.IsGone() })
	return k.SignsData() && s.isOutgoing(k) && !isCached
}
