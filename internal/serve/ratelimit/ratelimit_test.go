package ratelimit_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"viewmerge/internal/serve/ratelimit"
	"viewmerge/test/dnstest"
)

var (
	now     = time.Unix(1e9, 0)
	subject = dnstest.Name("example.")
)

func check(l *ratelimit.Limiter, at time.Time, client string) ratelimit.Verdict {
	verdict, _ := l.Check(at, netip.MustParseAddr(client), ratelimit.Denial, 1, subject)
	return verdict
}

func TestNetworksShareABucketThatRefills(t *testing.T) {
	for _, clients := range [][3]string{{"192.0.2.1", "192.0.2.255", "192.0.3.1"}, {"2001:db8::1", "2001:db8:0:ff::", "2001:db8:0:100::"}} {
		l := ratelimit.New(2, 2, 64)
		got := []ratelimit.Verdict{
			check(l, now, clients[0]), check(l, now, clients[1]), check(l, now, clients[0]), check(l, now, clients[1]),
			check(l, now, clients[2]), check(l, now.Add(time.Second), clients[0]),
		}
		if want := []ratelimit.Verdict{ratelimit.Send, ratelimit.Send, ratelimit.Drop, ratelimit.Slip, ratelimit.Send, ratelimit.Send}; !slices.Equal(got, want) {
			t.Errorf("%v: got %v, want %v", clients, got, want)
		}
	}
}

func TestAFloodOfOtherClientsFreesNoOneAndAllocatesNothing(t *testing.T) {
	l, network := ratelimit.New(5, 0, 64), 0
	for range 5 {
		check(l, now, "192.0.2.1")
	}
	allocations := testing.AllocsPerRun(10_000, func() {
		network++
		if verdict, _ := l.Check(now, netip.AddrFrom4([4]byte{10, byte(network >> 8), byte(network), 1}), ratelimit.Denial, 1, subject); verdict != ratelimit.Send {
			t.Fatal("a new client was limited")
		}
	})
	if check(l, now, "192.0.2.1") != ratelimit.Drop || allocations != 0 {
		t.Errorf("the limit was forgotten, or %v allocations", allocations)
	}
}

func TestWorkersWhoseClocksDifferEarnNoMoreTokens(t *testing.T) {
	l, sent := ratelimit.New(100, 0, 64), 0
	for n := range 10_000 {
		if check(l, now.Add(time.Duration(n%2)*100*time.Millisecond), "192.0.2.1") == ratelimit.Send {
			sent++
		}
	}
	if sent > 110 { // the burst, and a tenth of a second
		t.Errorf("%d were sent", sent)
	}
}
