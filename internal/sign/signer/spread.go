package signer

import (
	"slices"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
)

// spreading is a change of signers that has not reached every RRset yet (RFC 6781 4.1.1.1).
type spreading struct {
	outdated []setName // whose signatures may be by other keys than the ring's
	sets     int       // that the view had when the change began
}

// Outdated counts the RRsets that Catchup has yet to reach.
func (s *spreading) Outdated() int { return len(s.outdated) }

// CatchupBatch returns how many RRsets one version should take, and how many such versions the whole view is.
func (s *spreading) CatchupBatch() (size, batches int) {
	const fewestBatches = 8
	size = min(max(s.sets/fewestBatches, 1), gradualBatch)
	return size, s.sets/size + 1
}

func (s *spreading) takeOutdated(count int) []setName {
	count = min(count, len(s.outdated))
	taken := s.outdated[:count]
	s.outdated = s.outdated[count:]
	if len(s.outdated) == 0 {
		s.outdated = nil
	}
	return taken
}

// keepOrSignSet is signSet, but with Spread it leaves the old signatures as they are if they will do.
func (s *signing) keepOrSignSet(rrset []wire.Record, published dnssec.KeySet) ([]wire.Record, error) {
	if s.Spread && !s.Ring.isKeySet(&rrset[0]) && rrset[0].Type != wire.TypeZONEMD {
		if old := s.previousSignatures(rrset); s.isOutdated(old) && s.willDo(old, rrset, published) {
			s.reused.Add(int64(len(old)))
			return old, nil
		}
	}
	return s.signSet(rrset)
}

// isOutdated reports whether the signatures of some data are by other keys than the ring's.
func (s *signing) isOutdated(signatures []wire.Record) bool {
	for _, key := range s.Ring.dataSigners {
		if !slices.ContainsFunc(signatures, func(r wire.Record) bool { return key.Made(new(r.Signature())) }) {
			return true
		}
	}
	return len(signatures) != len(s.Ring.dataSigners)
}

// willDo wants a good signature for each algorithm that is published (RFC 4035 2.2), and none that is due.
func (s *signing) willDo(signatures, rrset []wire.Record, published dnssec.KeySet) bool {
	var covered []uint8
	for i := range signatures {
		sig := signatures[i].Signature()
		maker := slices.IndexFunc(published, func(key *dnssec.Key) bool { return key.Made(&sig) })
		switch {
		case maker >= 0 && s.serves(published[maker], &signatures[i], rrset):
			covered = append(covered, sig.Algorithm)
		case maker >= 0 || !s.Trusted || !s.lasts(&sig):
			return false
		}
	}
	return !slices.ContainsFunc(published, func(key *dnssec.Key) bool { return !slices.Contains(covered, key.Algorithm) })
}

func (s *signing) findOutdated(signatures [][]wire.Record) {
	s.sets = len(signatures)
	for _, set := range signatures {
		if s.Spread && !s.Ring.isKeySet(&set[0]) && s.isOutdated(set) {
			s.outdated = append(s.outdated, setName{string(set[0].Owner), set[0].SetType()})
		}
	}
}
