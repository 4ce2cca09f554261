package rollover

import (
	"slices"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
)

// InUse is what keys do in one version of the zone.
type InUse struct{ Published, KeySigners, DataSigners dnssec.KeySet }

// Evidence is what is known at one moment.
type Evidence struct {
	Elapsed time.Duration // since the last evidence of this run, by a clock that cannot jump

	// These describe the published version.
	InUse
	Serial                  uint32
	DNSKEYTTL, SignatureTTL uint32 // the longest since the last evidence
	Surveyed                bool   // Outdated is known
	Outdated                int    // RRsets that are still signed as before the last change of DataSigners
	LastBatch               uint32 // the serial of the last version that has lessened them

	Secondaries []Secondary
	Parents     []ParentServer
}

// Secondary is what a target of NOTIFY has said.
type Secondary struct {
	Address  string
	Answered bool
	Serial   uint32
}

// ParentServer is what one of the parent's servers has said.
type ParentServer struct {
	Address  string
	Answered bool
	DS       []wire.Record
}

// Observe follows each change on its way to the caches. It takes no step.
func (s *State) Observe(e *Evidence, p Policy) {
	served := func(w *Wait) { w.countServed(e) }
	s.DNSKEYTTL.see(e.DNSKEYTTL, p, served)
	s.SignatureTTL.see(e.SignatureTTL, p, served)
	s.DSTTL.see(e.longestDSTTL(), p, func(w *Wait) { w.count(e.atEveryParent(nil), e.Elapsed) })
	for i := range s.Keys {
		k := &s.Keys[i]
		k.DNSKEY.observe(e, e.publishes(k), finding{}, s.DNSKEYTTL.needed(p))
		k.Signatures.observe(e, e.signs(k), e.isResigned(), s.SignatureTTL.needed(p))
	}
	s.observeDS(e, p)
	if s.Matches(e.InUse) {
		s.Pending = false
		s.Hurried = false
	}
}

// Matches reports whether a version uses the keys as the state says.
func (s *State) Matches(use InUse) bool {
	same := func(a, b dnssec.KeySet) bool { return len(a.Without(b)) == 0 && len(b.Without(a)) == 0 }
	// A bundle may also publish a KSK that does not sign.
	published := s.Select((*Key).IsPublished)
	if s.Bundle != nil {
		published = dnssec.ParseKeySet(s.Bundle.Records)
	}
	return same(published, use.Published) && same(s.Select((*Key).SignsKeys), use.KeySigners) && same(s.Select((*Key).SignsData), use.DataSigners)
}

// observe takes whether the published version has the key in this role, and what else must hold of it.
func (t *Trace) observe(e *Evidence, isOn bool, complete finding, needed time.Duration) {
	if isOn != t.On {
		complete = contrary(Publisher, "the publisher to bring out the change")
		t.Settled = false
	}
	switch {
	case t.Settled:
	case complete.holds():
		t.Wait.countServed(e)
	default:
		t.Wait.HasSerial = t.Wait.HasSerial && !complete.contrary
		t.Wait.count(complete, e.Elapsed)
	}
	if t.Wait.isOver(needed) {
		*t = Trace{On: t.On, Settled: true}
	}
}

func (e *Evidence) publishes(k *Key) bool {
	return e.Published.Has(k.Public) && (!k.KSK || e.KeySigners.Has(k.Public))
}

func (e *Evidence) signs(k *Key) bool { return e.DataSigners.Has(k.Public) }

func (e *Evidence) isResigned() finding {
	switch {
	case !e.Surveyed:
		return unknown(Publisher, "the publisher to go through the zone after its start")
	case e.Outdated > 0 && !e.HasTakenLastBatch():
		return e.served(e.LastBatch)
	case e.Outdated > 0:
		return contrary(Signatures, "new signatures on %d more RRsets", e.Outdated)
	}
	return finding{}
}

// HasTakenLastBatch is false while a secondary is known to lack it. More signatures would then add up in its next IXFR.
func (e *Evidence) HasTakenLastBatch() bool { return !e.served(e.LastBatch).contrary }

// served wants every secondary to have a version from serial on. One that is ahead has another publisher's.
func (e *Evidence) served(serial uint32) (missing finding) {
	for _, secondary := range e.Secondaries {
		switch {
		case !secondary.Answered:
			missing = worse(missing, unknown(Secondaries, "the secondary %s to answer", secondary.Address))
		case wire.SerialAfter(serial, secondary.Serial) || wire.SerialAfter(secondary.Serial, e.Serial):
			missing = worse(missing, contrary(Secondaries, "the secondary %s to serve serial %d; it has %d", secondary.Address, serial, secondary.Serial))
		}
	}
	return missing
}

func (e *Evidence) longestDSTTL() (ttl uint32) {
	for _, parent := range e.Parents {
		for _, ds := range parent.DS {
			ttl = max(ttl, ds.TTL)
		}
	}
	return ttl
}

// atEveryParent wants each server to answer, and to pass the test unless that is nil.
func (e *Evidence) atEveryParent(test func(*ParentServer) finding) (missing finding) {
	if len(e.Parents) == 0 {
		return unknown(Parent, "zone.parent_servers to be set, since nothing else shows the parent's DS")
	}
	for i := range e.Parents {
		switch parent := &e.Parents[i]; {
		case !parent.Answered:
			missing = worse(missing, unknown(Parent, "the parent's server %s to answer", parent.Address))
		case test != nil:
			missing = worse(missing, test(parent))
		}
	}
	return missing
}

func (s *State) observeDS(e *Evidence, p Policy) {
	if !s.KSK().IsAnnounced() || !s.has(s.needsNewDS) {
		s.DS = Wait{}
	} else {
		s.DS.count(e.atEveryParent(s.hasNewDS), e.Elapsed)
	}
	s.dsIsEverywhere = s.DS.isOver(s.DSTTL.needed(p))
}

// needsNewDS reports whether k must stay until resolvers have the DS of the wanted KSK.
func (s *State) needsNewDS(k *Key) bool {
	return !k.Wanted && k.DNSKEY.On && (k.KSK || s.isOutgoing(k))
}

// hasNewDS wants a DS RRset that validates the zone without the old keys.
func (s *State) hasNewDS(parent *ParentServer) finding {
	ksk := s.KSK().Public
	namesKSK := func(ds wire.Record) bool { return ksk.MatchesDS(ds.Data) }
	if !slices.ContainsFunc(parent.DS, namesKSK) {
		return contrary(Parent, "the parent's server %s to have the DS for %s", parent.Address, ksk)
	}
	for _, ds := range parent.DS {
		algorithm, digest := ds.Data[2], ds.Data[3]
		// A resolver may want each algorithm that a DS has (RFC 6781 4.1.4), and use only the best digest (RFC 4509 3).
		isOutgoing := s.has(func(k *Key) bool { return s.isOutgoing(k) && k.Public.Algorithm == algorithm })
		isRival := digest == dns.SHA256 || digest == dns.SHA384
		switch {
		case isOutgoing:
			return contrary(Parent, "the parent's server %s to drop each DS of algorithm %d", parent.Address, algorithm)
		case isRival && !slices.ContainsFunc(parent.DS, func(other wire.Record) bool { return other.Data[3] == digest && namesKSK(other) }):
			return contrary(Parent, "the parent's server %s to drop each DS of digest type %d, or to have one for %s", parent.Address, digest, ksk)
		}
	}
	return finding{}
}

// NeedsParent reports whether a server of the parent is known to lack what a rollover needs, or none is watched.
func (s *State) NeedsParent() bool { return s.DS.last.party == Parent }
