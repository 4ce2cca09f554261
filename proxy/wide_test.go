package proxy

import (
	"fmt"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/test/dnstest"
)

func wideRig(t testing.TB, servers int) *rig {
	text := dnstest.Registry + fmt.Sprintf("$GENERATE 1-%d wide NS n$.wide\n$GENERATE 1-%[1]d n$.wide A 192.0.2.1\n", servers)
	secure, _ := dnstest.Views(t, text, dnstest.OptOut)
	return startConfig(t, fmt.Sprintf("listen = [\"127.0.0.1:0\"]\n[[zone]]\nname = \"example.\"\nsamples_per_second = 0\nsecure.file = %q\nlegacy.file = %q",
		dnstest.File(t, dnstest.Text(secure)), dnstest.File(t, text)))
}

func TestAWideDelegationIsTruncatedOrWhole(t *testing.T) {
	t.Parallel()
	for _, servers := range []int{40, 200, 1600} {
		r, query := wideRig(t, servers), dnstest.Query("www.wide.example.", dns.TypeA, true)
		if reply := dnstest.Send(t, "udp", r.address, query); !reply.Truncated || len(reply.Ns) > 0 {
			t.Errorf("%d servers: want only TC over UDP, got:\n%v", servers, reply)
		}
		reply := dnstest.Send(t, "tcp", r.address, query)
		if !dnstest.Has(reply.Ns, dns.TypeNSEC3) || len(reply.Ns) <= servers || len(reply.Extra) != servers+1 {
			t.Errorf("got %d and %d records over TCP, want %d servers with their glue and the proof", len(reply.Ns), len(reply.Extra), servers)
		}
	}
}

// Over UDP the cost should be level, and over TCP grow as the reply does.
func BenchmarkWideDelegation(b *testing.B) {
	for _, network := range []string{"udp", "tcp"} {
		for _, servers := range []int{100, 400, 1600} {
			b.Run(fmt.Sprint(network, "/", servers), func(b *testing.B) {
				r := wideRig(b, servers)
				for b.Loop() {
					dnstest.Send(b, network, r.address, dnstest.Query("www.wide.example.", dns.TypeA, true))
				}
			})
		}
	}
}
