package signer_test

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sign/signer"
	"viewmerge/test/dnstest"
)

func TestWatch(t *testing.T) {
	s := newSite(t, dnstest.Registry, keys.ECDSAP256)
	var logs strings.Builder
	var failure error
	notified := 0
	s.Exec = func(context.Context) error {
		notified++
		return failure
	}
	w := &signer.Watcher{Job: s.Job, Log: slog.New(slog.NewTextHandler(&logs, nil))}
	step := func(after time.Duration, wantSerial uint32, wantNotified int) {
		t.Helper()
		now := start.Add(after)
		w.Step(t.Context(), now)
		if z := s.output(); z.Serial() != wantSerial || notified != wantNotified || dnssec.FirstExpiry(z.Records(), now).Before(now.Add(s.Refresh)) {
			t.Fatalf("after %v: serial %d, notified %d times\n%s", after, z.Serial(), notified, &logs)
		}
	}
	step(0, 1, 1)
	s.source(dnstest.WithSerial(dnstest.Registry, "2") + "new NS ns.example.net.")
	step(time.Hour, 1, 1)

	failure = errors.New("the server is down")
	s.source(dnstest.WithSerial(dnstest.Registry, "3") + "hosted DS " + dnstest.DS)
	step(2*time.Hour, 3, 2)
	failure = nil
	step(3*time.Hour, 3, 3)

	s.source("garbage")
	step(10*day, 4, 4)
	dnstest.Check(t, os.Remove(s.Source.Location))
	w = &signer.Watcher{Job: s.Job, Log: w.Log}
	step(20*day, 5, 5)
	dnstest.WantText(t, logs.String(), "cannot follow the source", "the server is down")

	s.source(dnstest.Registry)
	step(21*day, 6, 6)
	s.wantSound(start.Add(21 * day))
}

func TestWatchBacksOffFromASourceThatFails(t *testing.T) {
	// Progress is called once for each reading of this many records.
	s, reads := newSite(t, dnstest.Head+"$GENERATE 1-5000 d$ NS ns\nbroken", keys.ECDSAP256), 0
	s.Source.Progress = func(int) { reads++ }
	w := &signer.Watcher{Job: s.Job, Interval: time.Second, Log: slog.New(slog.DiscardHandler)}
	for second := range 20 {
		w.Step(t.Context(), start.Add(time.Duration(second)*time.Second))
	}
	if reads != 5 { // after 0, 1, 3, 7 and 15 seconds
		t.Errorf("read %d times", reads)
	}
	s.source(dnstest.Registry)
	w.Step(t.Context(), start.Add(20*time.Second))
	s.wantSound(start.Add(time.Minute))
}

func (s *site) watcher() (*signer.Watcher, *strings.Builder) {
	logs := new(strings.Builder)
	return &signer.Watcher{Job: s.Job, Interval: time.Second, Log: slog.New(slog.NewTextHandler(logs, nil))}, logs
}

func TestWatchSignsAgainAfterTheClockWasAhead(t *testing.T) {
	s := newSite(t, dnstest.Registry, keys.ECDSAP256)
	w, _ := s.watcher()
	for _, now := range []time.Time{start, start.Add(30 * day), start.Add(time.Minute)} {
		w.Step(t.Context(), now)
		s.wantSound(now)
	}
}

func TestTheSerialNeverGoesBackUnderWatch(t *testing.T) {
	s := newSite(t, dnstest.Registry, keys.ECDSAP256)
	w, _ := s.watcher()
	w.Step(t.Context(), start)
	first := dnstest.Read(s.Out)
	for n, spoil := range []func(){
		func() { dnstest.Check(t, os.Remove(s.Out)) },
		func() { dnstest.Write(t, s.Out, first) },
		func() { dnstest.Write(t, s.Out, "garbage") },
	} {
		s.source(secureDelegations(n + 1))
		w.Step(t.Context(), start)
		spoil()
		w.Step(t.Context(), start)
		if got := s.output().Serial(); got != uint32(n+2) {
			t.Errorf("case %d: serial %d", n, got)
		}
	}
}

func TestWatchKeepsTheOldKeysUntilTheParentHasTheNewDS(t *testing.T) {
	s := newSite(t, dnstest.Registry+"hosted DS 1 13 2 abcd", keys.ECDSAP256)
	successor := s.addSuccessor(start.Add(day))
	s.parentHas(s.pairs[0])
	w, logs := s.watcher()
	now := start
	for ; now.Before(start.Add(30 * day)); now = now.Add(day) {
		w.Step(t.Context(), now)
		s.wantAnchoredBy(s.pairs[0], now)
	}
	s.parentHas(successor)
	w.Step(t.Context(), now)
	s.wantAnchoredBy(successor, now)
	if log := logs.String(); strings.Count(log, "refusing the change of keys") != 1 || strings.Count(log, "hosted.example. DS") != 1 {
		t.Errorf("each problem must be logged once:\n%s", log)
	}
}

// A proxy's alert goes by the SOA's signature. Whenever the signer stops, that
// one must be the first to expire.
func TestTheSOAsSignatureExpiresFirstThroughFiftyDays(t *testing.T) {
	s := newSite(t, secureDelegations(20), keys.ECDSAP256)
	w, _ := s.watcher()
	for step := range 160 {
		now := start.Add(time.Duration(step) * 50 * day / 160)
		s.source(secureDelegations(20 + step%3))
		w.Step(t.Context(), now)
		output := s.output()
		_, signatures := output.Top().Set(wire.TypeSOA)
		watched, first := dnssec.FirstExpiry(slices.Values(signatures), now), dnssec.FirstExpiry(output.Records(), now)
		if watched.After(first) || watched.Sub(now) < s.Refresh {
			t.Fatalf("on %v the SOA's signature lasts until %v, and the first until %v", now, watched, first)
		}
	}
}
