package proxy

import (
	"fmt"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/test/dnstest"
)

const (
	balancer = "[proxy_protocol]\nfrom = [\"127.0.0.1\"]\n"
	// With slip = 1 every limited reply comes back, so no test waits for silence.
	tightLimit = "[ratelimit]\nresponses_per_second = 3\nslip = 1\n"
)

func sendAs(t *testing.T, r *rig, network, client string, query *dns.Msg) *dns.Msg {
	t.Helper()
	reply := sendRaw(t, network, r.address, dnstest.ProxyHeader(client), dnstest.Must(query.Pack()), dnstest.Timeout)
	if reply == nil {
		t.Fatalf("no reply to %s", client)
	}
	return reply
}

func TestRateLimits(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{top: balancer + tightLimit})
	limited := func(network, client, suffix, cookie string) (slipped bool) {
		for n := range 30 {
			query := dnstest.Query(fmt.Sprint("n", n, suffix), dns.TypeTXT, true)
			if cookie != "" {
				dnstest.WithCookie(query, cookie)
			}
			slipped = sendAs(t, r, network, client, query).Truncated || slipped
		}
		return slipped
	}
	for _, suffix := range []string{".unsigned.example.", ".signed.example.", ".example.", ".wild.example.", ".invalid."} {
		if first := sendAs(t, r, "udp", "192.0.2.1", dnstest.Query("first"+suffix, dns.TypeTXT, true)); first.Truncated || !limited("udp", "192.0.2.2", suffix, "") {
			t.Errorf("%s: shares a limit with another kind, or random names escape it", suffix)
		}
	}
	asked := dnstest.WithCookie(dnstest.Query("example.", dns.TypeNS, false), "0102030405060708")
	cookie := dnstest.Option[*dns.EDNS0_COOKIE](sendAs(t, r, "tcp", "192.0.2.2", asked)).Cookie
	dnstest.Check(t, r.Reload())
	if limited("tcp", "192.0.2.2", ".example.", "") || limited("udp", "127.0.0.5", ".example.", "") || limited("udp", "192.0.2.2", ".example.", cookie) {
		t.Error("TCP, loopback or a valid cookie was limited")
	}
	if !limited("udp", "192.0.2.3", ".example.", cookie) {
		t.Error("another client's cookie was honoured")
	}
	dnstest.Check(t, r.reloadWith(setup{top: balancer + tightLimit + "log_only = true"}))
	if limited("udp", "192.0.2.2", ".example.", "") || r.report().RateLimited["logged"] == 0 {
		t.Error("log_only must count and send")
	}
	dnstest.WantText(t, r.logs.String(), "over the response rate limit")
}

func TestLimitedRepliesThatDoNotSlipAreDropped(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{top: "[ratelimit]\nresponses_per_second = 1\nslip = 0\nexempt = []"})
	dnstest.Eventually(t, dnstest.Timeout, "a dropped reply", func() bool {
		_, err := dnstest.Try("udp", r.address, dnstest.Query("missing.example.", dns.TypeA, false), 100*time.Millisecond)
		return err != nil && r.report().Drops["rate_limited"] > 0
	})
}

func TestProxyHeaderCountsOnlyFromListedNetworks(t *testing.T) {
	t.Parallel()
	transfers := "[zone.transfer]\nallow = [\"2001:db8::/32\"]"
	trusting, wary := newRig(t, dnstest.Registry, setup{top: balancer, after: transfers}), newRig(t, dnstest.Registry, setup{after: transfers})
	notify := new(dns.Msg).SetNotify("example.")
	for _, network := range []string{"udp", "tcp"} {
		dnstest.WantRcode(t, sendAs(t, trusting, network, "2001:db8::1", notify), dns.RcodeSuccess)
		dnstest.WantRcode(t, sendAs(t, trusting, network, "192.0.2.1", notify), dns.RcodeRefused)
		packet := dnstest.Must(notify.Pack())
		if reply := sendRaw(t, network, wary.address, dnstest.ProxyHeader("2001:db8::1"), packet, 200*time.Millisecond); reply != nil && reply.Rcode == dns.RcodeSuccess {
			t.Errorf("%s: a stranger's header was believed", network)
		}
		if sendRaw(t, network, trusting.address, nil, packet, 200*time.Millisecond) != nil {
			t.Errorf("%s: a balancer was served without a header", network)
		}
	}
	trusting.wantDrops("proxy_header")
}

func TestCanaryGroupsShareACacheButNeverAReply(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{top: balancer})
	merged := func(network, client string) bool {
		return dnstest.Has(sendAs(t, r, network, client, dnstest.Query("unsigned.example.", dns.TypeA, true)).Ns, dns.TypeNSEC3)
	}
	chosen := map[int]bool{}
	for _, percent := range []int{0, 20, 60, 100} {
		dnstest.Check(t, r.reloadWith(setup{top: balancer, zone: fmt.Sprintf("mode = \"canary\"\ncanary_networks = [\"192.0.2.0/24\"]\ncanary_percent = %d", percent)}))
		count := 0
		for n := range 100 {
			got := merged("udp", fmt.Sprintf("10.0.%d.1", n))
			if got != merged("tcp", fmt.Sprintf("10.0.%d.200", n)) || chosen[n] && !got {
				t.Fatalf("at %d%%, network %d is split, or has left the canary", percent, n)
			}
			chosen[n] = got
			if got {
				count++
			}
		}
		if count < percent*3/4 || count > percent*3/2 || !merged("udp", "192.0.2.9") {
			t.Errorf("at %d%%, %d of 100 networks are merged, or a listed one is not", percent, count)
		}
	}
}
