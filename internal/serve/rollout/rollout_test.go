package rollout

import (
	"crypto/sha256"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
)

// A fleet in the middle of an upgrade must still agree, so the choice is pinned.
func TestCanaryChoiceNeverChanges(t *testing.T) {
	zone, choices := &config.Zone{Mode: config.Canary, CanaryPercent: 30}, sha256.New()
	for n := range 256 {
		fmt.Fprint(choices, Merges(zone, netip.AddrFrom4([4]byte{10, 0, byte(n), 1})), Merges(zone, netip.MustParseAddr(fmt.Sprintf("2001:db8:0:%02x00::1", n))))
	}
	if got := fmt.Sprintf("%x", choices.Sum(nil)[:8]); got != "151cedc061aff0a4" {
		t.Errorf("the choices hash to %s", got)
	}
}

func TestSamplesAreBoundedAndDoNotLockOntoPeriodicTraffic(t *testing.T) {
	m := &Monitor{queue: make(chan wire.Question, 10_000)}
	m.interval.Store(int64(40 * time.Millisecond))
	for n := range 100_000 {
		m.Offer(m.epoch.Add(time.Duration(n)*time.Millisecond), wire.Name{0}, uint16(n%4))
	}
	close(m.queue)
	var byType [4]int
	for question := range m.queue {
		byType[question.Type]++
	}
	for _, count := range byType {
		if count < 450 || count > 800 { // 625, give or take eight standard deviations
			t.Fatalf("samples by type: %v", byType)
		}
	}
}
