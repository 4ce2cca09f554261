package signfile_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/zone/store"
	"viewmerge/test/dnstest"
)

// settled is long enough for a file that is written in place to be signed.
const settled = 4 * time.Second

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// start runs the watch until the test ends, or stop is called.
func (s *site) start(interval time.Duration) (logs *dnstest.Log, stop func()) {
	logs = new(dnstest.Log)
	running := dnstest.Must(s.Watch(s.t.Context(), interval, slog.New(slog.NewTextHandler(logs, nil))))
	stop = sync.OnceFunc(running.Close)
	s.t.Cleanup(stop)
	return logs, stop
}

// watch is start in virtual time, with signatures that soon need renewal.
func (s *site) watch() (logs *dnstest.Log, stop func()) {
	s.Validity = 10 * time.Minute
	s.Refresh = 5 * time.Minute
	logs, stop = s.start(time.Second)
	pass(settled)
	return logs, stop
}

func TestWatch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t, dnstest.Registry, keys.ECDSAP256)
		var isDown atomic.Bool
		var loaded atomic.Uint32
		s.Exec = func(context.Context) error {
			if isDown.Load() {
				return errors.New("the server is down")
			}
			loaded.Store(s.output().Serial())
			return nil
		}
		logs, stop := s.watch()
		after := func(pause time.Duration, wantSerial, wantLoaded uint32) {
			t.Helper()
			pass(pause)
			z, now := s.output(), time.Now()
			if z.Serial() != wantSerial || loaded.Load() != wantLoaded || dnssec.FirstExpiry(z.Records(), now).Before(now.Add(s.Refresh-time.Second)) {
				t.Fatalf("got serial %d, of which the server has %d; want %d and %d, with fresh signatures\n%s", z.Serial(), loaded.Load(), wantSerial, wantLoaded, logs)
			}
		}
		after(0, 1, 1)
		s.source(dnstest.WithSerial(dnstest.Registry, "2") + "new NS ns.example.net.")
		after(settled, 1, 1)

		isDown.Store(true)
		s.source(dnstest.WithSerial(dnstest.Registry, "3") + "hosted DS " + dnstest.DS)
		after(settled, 3, 1)
		isDown.Store(false)
		after(settled, 3, 3)

		s.source("garbage")
		pass(time.Hour)
		after(0, s.output().Serial(), s.output().Serial())
		dnstest.WantText(t, logs.String(), "cannot follow the source", "the server is down")

		// With no source at all, it goes on from the output.
		stop()
		dnstest.Check(t, os.Remove(s.Source.Location))
		last := s.output().Serial()
		pass(time.Hour)
		s.watch()
		after(0, last+1, last+1)
		s.source(dnstest.WithSerial(dnstest.Registry, "4"))
		after(settled, last+2, last+2)
		s.wantSound(time.Now())
	})
}

func TestTheSerialNeverGoesBackUnderWatch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t, dnstest.SecureDelegations(1), keys.ECDSAP256)
		s.watch()
		first := dnstest.Read(s.Out)
		for n, c := range []struct {
			spoil func()
			want  uint32
		}{
			{func() { dnstest.Check(t, os.Remove(s.Out)) }, 2},
			{func() { dnstest.Write(t, s.Out, first) }, 3},
			{func() { dnstest.Write(t, s.Out, "garbage") }, 4},
			{func() { dnstest.Write(t, s.Out, dnstest.WithSerial(dnstest.Head, "70")) }, 71},
		} {
			s.source(dnstest.SecureDelegations(10 * (n + 1) * (n + 1) * (n + 1)))
			pass(settled)
			c.spoil()
			pass(settled)
			if got := s.output().Serial(); got != c.want {
				t.Errorf("case %d: got serial %d, want %d", n, got, c.want)
			}
			s.wantSound(time.Now())
		}
	})
}

func TestWatchGoesOnWithTheOldKeysAndSaysEachThingOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t, dnstest.Registry+"hosted DS 1 13 2 abcd", keys.ECDSAP256)
		logs, _ := s.watch()
		dnstest.NewKey(s.KeyDir, example, keys.ECDSAP256, true, time.Now())
		setTiming(t, s.pairs[0], "Inactive", time.Now())
		s.source(dnstest.Registry + "hosted DS 1 13 2 abcd\nnew TXT a")
		pass(20 * time.Minute)
		s.wantAnchoredBy(s.pairs[0], time.Now())
		if log := logs.String(); strings.Count(log, "refusing the change of keys") != 1 || strings.Count(log, "hosted.example. DS") != 1 {
			t.Errorf("each problem must be logged once:\n%s", log)
		}
		dnstest.WantText(t, dnstest.Read(s.Out), "new.example.")
	})
}

func TestWatchFollowsTheFileOfDSRecords(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t, dnstest.Head+"$GENERATE 1-20 d$ NS ns\n", keys.ECDSAP256)
		give := func(count int) string { return fmt.Sprintf("$GENERATE 1-%d d$ DS %s\n", count, dnstest.DS) }
		s.DSFile = dnstest.File(t, give(9))
		logs, _ := s.watch()
		for _, c := range []struct {
			text string
			want int
		}{{give(20), 20}, {"", 20}, {give(2), 20}, {give(19), 19}} {
			dnstest.Write(t, s.DSFile, c.text)
			pass(settled)
			if got := s.output().Secured(); got != c.want {
				t.Fatalf("got %d secure delegations, want %d\n%s", got, c.want, logs)
			}
		}
		dnstest.WantText(t, logs.String(), "failed export", "lost 18 of 20 secure delegations")
	})
}

// A proxy's alert goes by the SOA's signature. Whenever the signer stops, that
// one must be the first to expire.
func TestTheSOAsSignatureExpiresFirstThroughSeveralLifetimes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t, dnstest.SecureDelegations(20), keys.ECDSAP256)
		s.watch()
		for step := range 160 {
			s.source(dnstest.SecureDelegations(20+step%3) + strings.Repeat("\n", step))
			pass(13 * time.Second)
			output, now := s.output(), time.Now()
			_, signatures := output.Top().Set(wire.TypeSOA)
			watched, first := dnssec.FirstExpiry(slices.Values(signatures), now), dnssec.FirstExpiry(output.Records(), now)
			if watched.After(first) || watched.Sub(now) < s.Refresh-time.Second {
				t.Fatalf("on %v the SOA's signature lasts until %v, and the first until %v", now, watched, first)
			}
		}
	})
}

func TestWatchFollowsByIXFR(t *testing.T) {
	version := func(n int) *store.Zone {
		return dnstest.Zone(t, dnstest.WithSerial(dnstest.SecureDelegations(10+n), fmt.Sprint(n)))
	}
	server := dnstest.NewServer(t)
	primary := dnstest.AsPrimary(server, version(1))
	s := newSite(t, "", keys.ECDSAP256)
	s.Source.Location = fmt.Sprintf("axfr://%s/example.", server.Address)
	logs, _ := s.start(10 * time.Millisecond)
	for n := 1; n <= 3; n++ {
		primary.Publish(version(n))
		dnstest.Eventually(t, dnstest.Timeout, "the version is signed", func() bool { return strings.Count(logs.String(), "msg=signed") == n })
	}
	if got := primary.Transfers(); got != "[AXFR IXFR IXFR]" {
		t.Errorf("the transfers were %s", got)
	}
	s.wantSound(time.Now())
}

func TestWatchReplacesAnOutputThatIsNotSigned(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t, dnstest.Registry, keys.ECDSAP256)
		dnstest.Write(t, s.Out, dnstest.Head)
		s.watch()
		s.wantSound(time.Now())
	})
}
