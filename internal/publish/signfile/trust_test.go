package signfile_test

import (
	"os"
	"strings"
	"testing"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/publish/signfile"
	"viewmerge/internal/sign/keys"
	"viewmerge/test/dnstest"
)

// addSuccessor rolls the KSK as one rolls a ZSK: the new key signs from the moment that the old one stops.
func (s *site) addSuccessor(at time.Time) *keys.Pair {
	s.t.Helper()
	successor := dnstest.NewKey(s.KeyDir, example, keys.ECDSAP256, true, start)
	setTiming(s.t, successor, "Activate", at)
	setTiming(s.t, s.pairs[0], "Inactive", at)
	return successor
}

// parentSays gives the parent a server for each text, which has its records for the zone.
func (s *site) parentSays(texts ...string) {
	s.ParentServers = nil
	for _, text := range texts {
		server := dnstest.NewServer(s.t, dnstest.Zone(s.t, text))
		s.ParentServers = append(s.ParentServers, config.Address{AddrPort: server.Address})
	}
}

const root = "$TTL 60\n. SOA a. b. 1 1 1 1 1\nexample. NS ns.example.\n"

func (s *site) parentHas(pairs ...*keys.Pair) {
	var texts []string
	for _, p := range pairs { // one server each
		texts = append(texts, root+new(p.DS(3600)).String())
	}
	s.parentSays(texts...)
}

func TestAChangeOfKeysThatBreaksTheDSIsRefusedAndTheOldKeysGoOn(t *testing.T) {
	for want, change := range map[string]func(*site){
		"would make the zone bogus": func(s *site) { s.addSuccessor(start.Add(day)) },
		"no active key-signing key": func(s *site) { setTiming(t, s.pairs[0], "Revoke", start.Add(day)) },
		"no key is published": func(s *site) {
			setTiming(t, s.pairs[0], "Delete", start.Add(day))
			setTiming(t, s.pairs[1], "Delete", start.Add(day))
		},
	} {
		s := newSite(t, dnstest.Registry, keys.ECDSAP256)
		change(s)
		s.sign(start)
		for days := 1; days < 40; days += 6 {
			now := start.Add(time.Duration(days) * day)
			s.source(dnstest.SecureDelegations(days))
			_, err := s.try(now)
			dnstest.WantError(t, err, want)
			s.wantSound(now)
			s.wantAnchoredBy(s.pairs[0], now)
		}
	}
}

func TestAFaultyKeyFileDoesNotStopTheOthers(t *testing.T) {
	s := newSite(t, dnstest.Registry, keys.ECDSAP256)
	s.sign(start)
	dnstest.Write(t, s.KeyDir+"/Kexample.+013+00001.key", "half a fi")
	_, err := s.try(start.Add(20 * day))
	dnstest.WantError(t, err, "00001.key")
	s.wantSound(start.Add(20 * day))
}

func TestOtherKeysSignOnlyByForce(t *testing.T) {
	s := newSite(t, dnstest.Registry, keys.ECDSAP256)
	s.sign(start)
	before := dnstest.Read(s.Out)
	dnstest.Check(t, os.RemoveAll(s.KeyDir))
	_, err := s.try(start)
	dnstest.WantError(t, err, "restore the keys")
	if strings.Contains(err.Error(), "keygen") {
		t.Errorf("bad advice: %v", err)
	}
	others := dnstest.Must(keys.GeneratePair(s.KeyDir, example, keys.ECDSAP256, start))
	_, err = s.try(start)
	dnstest.WantError(t, err, "bogus", "--force")
	if dnstest.Read(s.Out) != before {
		t.Error("the output changed")
	}
	s.Force = true
	dnstest.WantText(t, strings.Join(signfile.GuardWarnings(s.sign(start)), "\n"), "forced")
	s.wantAnchoredBy(others[0], start)
}

func TestThePublishedDSDecides(t *testing.T) {
	s := newSite(t, dnstest.Registry, keys.ECDSAP256)
	old := s.pairs[0]
	successor := s.addSuccessor(start.Add(day))
	now := start.Add(day)
	s.parentHas(successor)
	_, err := s.try(start)
	dnstest.WantError(t, err, "the parent's DS does not name") // with no output to go by

	s.parentHas(old)
	s.sign(start)
	s.parentSays(dnstest.Head)
	s.sign(start) // a silent parent holds up only a change of keys
	_, err = s.try(now)
	dnstest.WantError(t, err, "cannot tell", "does not answer for the parent")
	s.parentHas(successor, old)
	_, err = s.try(now)
	dnstest.WantError(t, err, "the parent's DS does not name")
	s.wantAnchoredBy(old, now)

	s.parentHas(successor, successor)
	_, err = s.try(now)
	dnstest.WantError(t, err, "resolvers may hold a DS")
	now = now.Add(time.Hour + time.Second)
	s.sign(now)
	s.wantAnchoredBy(successor, now)
}

func TestADoubleSignatureRolloverEndsOnlyWhenTheParentAllows(t *testing.T) {
	s := newSite(t, dnstest.Registry, keys.ECDSAP256)
	dnstest.NewKey(s.KeyDir, example, keys.ECDSAP256, true, start)
	setTiming(t, s.pairs[0], "Delete", start.Add(day))
	s.parentHas(s.pairs[0])
	s.sign(start)
	_, err := s.try(start.Add(day))
	dnstest.WantError(t, err, "the parent's DS does not name")

	s.parentSays(root)
	_, err = s.try(start.Add(day))
	dnstest.WantError(t, err, "resolvers may hold a DS")
	s.sign(start.Add(2 * day)) // with no DS, nothing can break
}

func TestAZSKSignsOnlyOnceCachesHaveIt(t *testing.T) {
	s := newSite(t, dnstest.Registry, keys.ECDSAP256)
	s.sign(start)
	successor := dnstest.NewKey(s.KeyDir, example, keys.ECDSAP256, false, start.Add(day))
	setTiming(t, s.pairs[1], "Inactive", start.Add(day))
	_, err := s.try(start.Add(day))
	dnstest.WantError(t, err, "not published yet", "--force")

	setTiming(t, successor, "Activate", start.Add(day+time.Minute))
	setTiming(t, s.pairs[1], "Inactive", start.Add(day+time.Minute))
	s.sign(start.Add(day))
	_, err = s.try(start.Add(day + time.Minute))
	dnstest.WantError(t, err, "must not sign alone")
	if signers := s.sign(start.Add(2 * day)).Zone.Signers(wire.TypeSOA); len(signers) != 1 || !signers.Has(successor.Key) {
		t.Errorf("the zone is signed by %s, want only %s", signers, successor)
	}
}
