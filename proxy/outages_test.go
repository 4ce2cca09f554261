package proxy

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/test/dnstest"
)

func TestStaleDataLastsAsLongAsItIsSetTo(t *testing.T) {
	for _, fault := range []string{"silent", "servfail"} {
		inVirtualTime(t, func(v virtual) {
			secure, legacy := dnstest.Views(v.T, dnstest.Registry, dnstest.OptOut)
			r := v.startRig(v.pool(secure), v.pool(legacy, legacy), setup{top: "[cache]\nsize_mb = 1\nserve_stale = \"10m\""})
			r.wantReferral("unsigned.example.")
			for _, server := range r.legacy {
				server.Behave(faults[fault])
				pass(10 * time.Second)
			}
			pass(10 * time.Minute)
			r.wantReferral("unsigned.example.")
			pass(time.Minute) // max_age
			dnstest.WantRcode(v.T, r.ask("unsigned.example.", dns.TypeA), dns.RcodeServerFailure)
		})
	}
}

func TestSocketsAreDialledAgainWhenTheHostsAddressChanges(t *testing.T) {
	for _, c := range []struct {
		sendError error
		reload    bool
	}{{sendError: syscall.ENETUNREACH}, {}, {reload: true}} {
		inVirtualTime(t, func(v virtual) {
			r := v.newRig(dnstest.Registry, setup{noCache: true})
			askEachWorker := func() (took time.Duration) {
				start := time.Now()
				for range r.workers {
					r.wantReferral("unsigned.example.")
				}
				return time.Since(start)
			}
			askEachWorker()
			pass(2 * time.Second)
			sockets := v.Sockets()

			v.Renumber(c.sendError)
			if c.reload {
				dnstest.Check(v.T, r.Reload())
				pass(0)
			}
			// Only silence takes time to notice.
			if took := askEachWorker(); took > 0 && (c.reload || c.sendError != nil) {
				v.Errorf("%+v: the first queries took %v", c, took)
			}
			pass(3 * time.Second)
			if took := askEachWorker(); took > 0 || !r.report().Ready || v.Sockets() != sockets {
				v.Errorf("%+v: queries take %v, with %d sockets where there were %d", c, took, v.Sockets(), sockets)
			}
		})
	}
}

func TestAServerThatLimitsRatesByDroppingIsAskedOverTCP(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r := v.newRig(dnstest.Registry, setup{})
		r.legacy[0].Behave(func(x *dnstest.Exchange) {
			if x.TCP || x.Reply.Rcode != dns.RcodeNameError {
				x.Send(x.Reply)
			}
		})
		const queries = 20
		for n := range queries {
			dnstest.WantRcode(v.T, r.ask(fmt.Sprint(n, ".example."), dns.TypeA), dns.RcodeNameError)
		}
		pass(2 * time.Second)
		if b := r.zoneStatus().Backends[1]; !b.Healthy || b.Unanswered != queries {
			v.Errorf("got healthy %t and %d unanswered, want true and %d", b.Healthy, b.Unanswered, queries)
		}
		dnstest.WantText(v.T, r.report().Text(), "response rate limit")
		if lines := strings.Count(r.logs.String(), "response rate limit"); lines != 1 {
			v.Errorf("logged %d times:\n%s", lines, &r.logs)
		}
		pass(2 * time.Minute)
		if b := r.zoneStatus().Backends[1]; b.Warning != "" {
			v.Errorf("the warning stays: %+v", b)
		}
	})
}
