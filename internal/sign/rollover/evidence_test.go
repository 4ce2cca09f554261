package rollover

import (
	"testing"
	"time"

	"viewmerge/internal/dns/wire"
)

const (
	keysTTL, signaturesTTL, dsTTL = 100, 200, 300
	propagation                   = 10
	// margin is what each wait adds to a TTL: the propagation, and a second for rounding.
	margin = propagation + 1
	// never is longer than any wait here.
	never = 2000
	// serial is that of the version which has the change.
	serial = 5
)

func dsOf(names ...string) (set []wire.Record) {
	for _, name := range names {
		set = append(set, named[name].DS(dsTTL))
	}
	return set
}

// soundEvidence is of a world that has done all that the state asks for.
func soundEvidence(s *State) *Evidence {
	ds := []wire.Record{s.KSK().Public.DS(dsTTL)}
	return &Evidence{
		Elapsed: time.Second,
		InUse:   InUse{Published: s.Select((*Key).IsPublished), KeySigners: s.Select((*Key).SignsKeys), DataSigners: s.Select((*Key).SignsData)},
		Serial:  serial, DNSKEYTTL: keysTTL, SignatureTTL: signaturesTTL, Surveyed: true,
		Secondaries: []Secondary{{Answered: true, Serial: serial}, {Answered: true, Serial: serial}},
		Parents:     []ParentServer{{Answered: true, DS: ds}, {Answered: true, DS: ds}},
	}
}

func TestHowLongEachWaitTakes(t *testing.T) {
	type wait struct {
		keys   string
		isOver func(*State) bool
	}
	var (
		newDNSKEY     = wait{"K1 there none wanted ds, Z1 there there, Z2 coming none wanted", func(s *State) bool { return s.ZSK().DNSKEY.IsEverywhere() }}
		oldSignatures = wait{"K1 there none wanted ds, Z1 there going, Z2 there coming wanted", func(s *State) bool { return s.Keys[1].Signatures.IsGone() }}
		newDS         = wait{"K1 there none, K2 there none wanted ds, Z1 there there wanted", func(s *State) bool { return s.dsIsEverywhere }}
		newAlgorithm  = wait{"K1 there none, Z1 there there, Ka there none wanted ds, Za there there wanted", newDS.isOver}
	)
	sha384OfOld := named["K1"].DS(dsTTL)
	sha384OfOld.Data[3] = 4
	// The flaw is in the evidence from the second "from" until just before "until".
	for name, c := range map[string]struct {
		wait
		flaw        func(*Evidence)
		from, until int
		want        int
	}{
		"a key":                       {wait: newDNSKEY, want: keysTTL + margin},
		"a key that is not out yet":   {newDNSKEY, func(e *Evidence) { e.Published = e.Published[:2] }, 0, 50, 50 + keysTTL + margin},
		"a secondary that lags":       {newDNSKEY, func(e *Evidence) { e.Secondaries[1].Serial-- }, 0, 50, 50 + keysTTL + margin},
		"one that goes back restarts": {newDNSKEY, func(e *Evidence) { e.Secondaries[1].Serial-- }, 40, 50, 50 + keysTTL + margin},
		"one that is silent pauses":   {newDNSKEY, func(e *Evidence) { e.Secondaries[1].Answered = false }, 40, 50, 11 + keysTTL + margin},
		"one that is ahead":           {newDNSKEY, func(e *Evidence) { e.Secondaries[0].Serial++ }, 0, never, never},
		"a TTL that has been lowered": {newDNSKEY, func(e *Evidence) { e.DNSKEYTTL = 500 }, 0, 1, 500 + margin},

		"signatures":                   {wait: oldSignatures, want: signaturesTTL + margin},
		"RRsets that are not resigned": {oldSignatures, func(e *Evidence) { e.Outdated = 1 }, 0, 50, 50 + signaturesTTL + margin},
		"a zone that is not surveyed":  {oldSignatures, func(e *Evidence) { e.Surveyed = false }, 0, never, never},

		"a DS":                        {wait: newDS, want: dsTTL + margin},
		"beside the old one":          {newDS, func(e *Evidence) { e.Parents[1].DS = dsOf("K1", "K2") }, 0, never, dsTTL + margin},
		"a parent's server that lags": {newDS, func(e *Evidence) { e.Parents[1].DS = dsOf("K1") }, 0, 50, 50 + dsTTL + margin},
		"a parent's server is silent": {newDS, func(e *Evidence) { e.Parents[1].Answered = false }, 0, never, never},
		"no parent's server is known": {newDS, func(e *Evidence) { e.Parents = nil }, 0, never, never},
		"the old has a better digest": {newDS, func(e *Evidence) { e.Parents[1].DS = append(dsOf("K2"), sha384OfOld) }, 0, never, never},
		"the DS of a new algorithm":   {wait: newAlgorithm, want: dsTTL + margin},
		"beside the old algorithm's":  {newAlgorithm, func(e *Evidence) { e.Parents[1].DS = dsOf("K1", "Ka") }, 0, never, never},
	} {
		s := parse(t, c.keys)
		second := 0
		for ; second < never; second++ {
			e := soundEvidence(s)
			if c.from <= second && second < c.until {
				c.flaw(e)
			}
			s.Observe(e, Policy{Propagation: propagation * time.Second})
			if c.isOver(s) {
				break
			}
		}
		if second != c.want {
			t.Errorf("%s: the wait takes %d seconds, want %d (%d is for ever)", name, second, c.want, never)
		}
	}
}
