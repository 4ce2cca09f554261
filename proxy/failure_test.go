package proxy

import (
	"fmt"
	"maps"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/test/dnstest"
)

func TestEachServfailHasItsReason(t *testing.T) {
	for want, spoil := range map[string]func(*rig){
		"legacy_timeout":  func(r *rig) { r.legacy[0].BehaveButForChecks(silent) },
		"legacy_unusable": func(r *rig) { r.legacy[0].BehaveButForChecks(faults["refused"]) },
		"secure_timeout":  func(r *rig) { r.secure[0].BehaveButForChecks(silent) },
		"secure_unusable": func(r *rig) { r.secure[0].Load(dnstest.Zone(r.t, dnstest.Head)) },
		"secure_unprovable": func(r *rig) {
			r.secure[0].Load(dnstest.Sign(r.t, dnstest.Zone(r.t, dnstest.Head), dnstest.PlainNSEC3))
		},
	} {
		inVirtualTime(t, func(v virtual) {
			r := v.newRig(dnstest.Registry, setup{})
			spoil(r)
			dnstest.WantRcode(v, r.ask("unsigned.example.", dns.TypeA), dns.RcodeServerFailure)
			if got := r.report().Servfails["example."]; !maps.Equal(got, map[string]uint64{want: 1}) {
				v.Errorf("got %v, want one %s", got, want)
			}
			dnstest.WantText(v, r.report().Text(), "SERVFAIL for example.", want)
			dnstest.WantText(v, r.logs.String(), "reason="+want)
		})
	}
}

func TestADenialFromACurrentServersPacketCacheIsPassedOnButNotKept(t *testing.T) {
	for _, mode := range []string{"legacy", "merge"} {
		inVirtualTime(t, func(v virtual) {
			r := v.newRig(dnstest.WithSerial(dnstest.Registry, "70"), setup{zone: `mode = "` + mode + `"`})
			r.legacy[0].BehaveButForChecks(withOldSerial)
			pass(10 * time.Second)
			r.forgetTrips()
			for range 2 {
				dnstest.WantRcode(v, r.ask("missing.example.", dns.TypeA), dns.RcodeNameError)
			}
			if got := len(r.legacy[0].Take()); got != 2 {
				v.Errorf("%s: the server was asked %d times, want 2", mode, got)
			}
		})
	}
}

func TestAnOldDenialStandsIfTheOtherServerFails(t *testing.T) {
	for name, fault := range map[string]func(*dnstest.Exchange){"silent": silent, "refused": faults["refused"]} {
		inVirtualTime(t, func(v virtual) {
			secure, legacy := dnstest.Views(v.T, dnstest.WithSerial(dnstest.Registry, "70"), dnstest.OptOut)
			r := v.startRig(v.pool(secure), v.pool(legacy, legacy), setup{})
			pass(10 * time.Second)
			r.legacy[0].BehaveButForChecks(withOldSerial)
			r.legacy[1].BehaveButForChecks(fault)
			for n := range 20 {
				if got := r.ask(fmt.Sprint(n, ".example."), dns.TypeA).Rcode; got != dns.RcodeNameError {
					v.Fatalf("%s: got %s, want NXDOMAIN", name, dns.RcodeToString[got])
				}
				pass(time.Second)
			}
		})
	}
}

// withOldSerial is a packet cache.
func withOldSerial(x *dnstest.Exchange) {
	for _, record := range x.Reply.Ns {
		if soa, ok := record.(*dns.SOA); ok {
			soa.Serial = 50
		}
	}
	x.Send(x.Reply)
}
