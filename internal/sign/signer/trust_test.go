package signer_test

import (
	"context"
	"errors"
	"os"
	"strings"
	"testing"
	"time"

	"viewmerge/internal/dns/wire"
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

func (s *site) parentHas(pairs ...*keys.Pair) {
	s.ParentDS = func(context.Context, wire.Name) ([][]wire.Record, error) {
		var sets [][]wire.Record
		for _, p := range pairs { // one server each
			sets = append(sets, []wire.Record{p.DS(0)})
		}
		return sets, nil
	}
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
			s.source(secureDelegations(days))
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
	dnstest.WantText(t, s.sign(start).Warning, "forced")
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
	s.ParentDS = func(context.Context, wire.Name) ([][]wire.Record, error) { return nil, errors.New("no reply") }
	s.sign(start) // a silent parent holds up only a change of keys
	_, err = s.try(now)
	dnstest.WantError(t, err, "cannot tell", "no reply")
	s.parentHas(successor, old)
	_, err = s.try(now)
	dnstest.WantError(t, err, "the parent's DS does not name")
	s.wantAnchoredBy(old, now)

	s.parentHas(successor, successor)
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

	s.ParentDS = func(context.Context, wire.Name) ([][]wire.Record, error) { return [][]wire.Record{nil}, nil }
	s.sign(start.Add(day)) // with no DS, nothing can break
}
