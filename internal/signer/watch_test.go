package signer_test

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"strings"
	"testing"
	"time"

	"viewmerge/internal/dnssec"
	"viewmerge/internal/dnstest"
	"viewmerge/internal/keys"
	"viewmerge/internal/signer"
)

func TestWatch(t *testing.T) {
	s := newSite(t, dnstest.Registry, keys.ECDSAP256)
	var logs strings.Builder
	var failure error
	notified := 0
	w := &signer.Watcher{Job: s.Job, Log: slog.New(slog.NewTextHandler(&logs, nil)), Notify: func(context.Context) error {
		notified++
		return failure
	}}
	step := func(after time.Duration, wantSerial uint32, wantNotified int) {
		t.Helper()
		now := start.Add(after)
		w.Step(t.Context(), now)
		if z := s.output(); serial(z) != wantSerial || notified != wantNotified || dnssec.FirstExpiry(z.Records(), now).Before(now.Add(s.Refresh)) {
			t.Fatalf("after %v: serial %d, notified %d times\n%s", after, serial(z), notified, &logs)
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
	w = &signer.Watcher{Job: s.Job, Log: w.Log, Notify: w.Notify}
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
