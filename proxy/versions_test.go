package proxy

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
	"viewmerge/test/dnstest"
)

var bothStyles = []dnstest.Style{dnstest.OptOut, dnstest.OptIn}

func wantOneVersion(t *testing.T, reply *dns.Msg, versions ...*store.Zone) {
	t.Helper()
	var parsed wire.Message
	dnstest.Check(t, parsed.Parse(dnstest.Must(reply.Pack())))
	if !parsed.Signed() || !slices.ContainsFunc(versions, func(z *store.Zone) bool { return hasAllSigned(z, &parsed) }) {
		t.Fatalf("not signed, or of two versions:\n%v", reply)
	}
}

// wantNoOwnerTwice fails on two links of a chain with one owner, which validators take for one RRset.
func wantNoOwnerTwice(t *testing.T, reply *dns.Msg) {
	t.Helper()
	seen := map[string]bool{}
	for _, rr := range reply.Ns {
		if h := rr.Header(); h.Rrtype == dns.TypeNSEC3 || h.Rrtype == dns.TypeNSEC {
			if seen[h.Name] {
				t.Fatalf("two links for %s:\n%v", h.Name, reply)
			}
			seen[h.Name] = true
		}
	}
}

func signedEveryOther(first int) string {
	return fmt.Sprintf("$GENERATE 1-200 d$ NS ns\n$GENERATE %d-200/2 d$ DS %s\n", first, dnstest.DS)
}

func TestTheCacheNeverJoinsTwoVersions(t *testing.T) {
	for _, style := range bothStyles {
		for _, serial := range []string{"2", "1"} { // some servers change their data and keep the serial
			inVirtualTime(t, func(v virtual) {
				before, legacy := dnstest.Views(v.T, dnstest.Head+signedEveryOther(1), style)
				after, _ := dnstest.Views(v.T, dnstest.WithSerial(dnstest.Head, serial)+signedEveryOther(2), style)
				r := v.startRig(v.pool(before), v.pool(legacy), setup{zone: "subset = true"})
				r.ask("missing.example.", dns.TypeA)
				r.secure[0].Load(after)
				for n := range 4000 { // all before the next health check
					reply := r.ask(fmt.Sprint("n", n%2000, ".example."), dns.TypeA)
					dnstest.WantRcode(v.T, reply, dns.RcodeNameError)
					wantNoOwnerTwice(v.T, reply)
					if serial == "2" {
						wantOneVersion(v.T, reply, before, after)
					}
				}
			})
		}
	}
}

func TestADelegationBesideAWildcardIsProvedFromOneVersion(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		const wildcard = "*.wild TXT a\nshop.wild NS ns\nbank.wild NS ns\n"
		before, legacy := dnstest.Views(v.T, dnstest.Head+wildcard, dnstest.OptOut)
		after, _ := dnstest.Views(v.T, dnstest.WithSerial(dnstest.Head, "2")+wildcard+signedEveryOther(1), dnstest.OptOut)
		r := v.startRig(v.pool(before), v.pool(legacy), setup{})
		// The view changes between the wildcard's answer and the question for the next closer name.
		r.legacy[0].BehaveButForChecks(func(x *dnstest.Exchange) {
			r.secure[0].Load(after)
			x.Send(x.Reply)
		})
		for _, name := range []string{"shop.wild.example.", "bank.wild.example."} {
			r.secure[0].Load(before)
			pass(2 * time.Second)
			reply := r.ask(name, dns.TypeTXT)
			if !dnstest.IsReferral(reply) {
				v.Fatalf("no referral:\n%v", reply)
			}
			wantOneVersion(v.T, reply, before, after)
		}
	})
}

func TestAnOptInDenialBelowAnUnchainedNameLeavesTheWildcard(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		signed, _ := dnstest.Views(v.T, dnstest.Head+"* TXT wildcard\na TXT name\n", dnstest.OptIn)
		legacy := dnstest.Zone(v.T, dnstest.Head+"* TXT wildcard\na TXT name\nshop.ent NS ns\n")
		r := v.startRig(v.pool(dnstest.Union(signed, legacy)), v.pool(legacy), setup{zone: "subset = true"})
		dnstest.WantRcode(v.T, r.ask("x.ent.example.", dns.TypeTXT), dns.RcodeNameError)
		if reply := r.ask("b.example.", dns.TypeTXT); !dnstest.Has(reply.Answer, dns.TypeTXT) {
			v.Errorf("the wildcard does not answer:\n%v", reply)
		}
	})
}

// oneLagging has a current legacy server with new delegations, and a second one without.
func oneLagging(v virtual, s setup) *rig {
	v.Helper()
	secure, old := dnstest.Views(v.T, dnstest.Registry, dnstest.OptOut)
	current := dnstest.Zone(v.T, dnstest.WithSerial(dnstest.Registry, "2")+"$GENERATE 1-40 new$ NS ns\nnew.wild NS ns\n")
	return v.startRig(v.pool(secure), v.pool(current, old), s)
}

// loseFirst loses the first query, and no other.
func loseFirst() func(*dnstest.Exchange) {
	var lost atomic.Bool
	return func(x *dnstest.Exchange) {
		if lost.Swap(true) {
			x.Send(x.Reply)
		}
	}
}

func TestALaggingServerDeniesNothingWhileACurrentOneIsUp(t *testing.T) {
	for _, lagsFor := range []time.Duration{0, time.Minute} {
		inVirtualTime(t, func(v virtual) {
			r := oneLagging(v, setup{zone: "subset = true", noCache: true})
			r.legacy[1].Load(dnstest.Zone(v.T, dnstest.WithSerial(dnstest.Registry, "2")))
			pass(5 * time.Second)
			r.legacy[0].Load(dnstest.Zone(v.T, dnstest.WithSerial(dnstest.Registry, "3")+"new1 NS ns\nnew.wild NS ns\n"))
			pass(time.Second + lagsFor)
			for _, name := range []string{"new1.example.", "new.wild.example."} {
				for _, do := range []bool{true, false} {
					r.legacy[0].BehaveButForChecks(loseFirst())
					if reply := r.askWith(name, dns.TypeTXT, do); !dnstest.IsReferral(reply) {
						v.Errorf("after one lost datagram:\n%v", reply)
					}
					r.legacy[0].BehaveButForChecks(faults["servfail"])
					dnstest.WantRcode(v.T, r.askWith(name, dns.TypeTXT, do), dns.RcodeServerFailure)
				}
			}
			if gotReferral := dnstest.IsReferral(r.ask("unsigned.example.", dns.TypeA)); gotReferral != (lagsFor == 0) {
				v.Errorf("a referral from a server that has lagged for %v: %t", lagsFor, gotReferral)
			}
		})
	}
}

func TestTheRateCapSendsNoQueryToALaggingServer(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r := oneLagging(v, setup{view: "max_queries_per_second = 100"})
		rcodes := map[string]int{}
		for n := range 40 {
			rcodes[dnstest.Rcode(r.ask(fmt.Sprint("new", n+1, ".example."), dns.TypeA))]++
			pass(time.Millisecond)
		}
		if rcodes["NXDOMAIN"] > 0 || rcodes["NOERROR"] == 0 || rcodes["SERVFAIL"] == 0 {
			v.Errorf("got %v, want some NOERROR, some SERVFAIL and no NXDOMAIN", rcodes)
		}
	})
}

func TestALaggingServerTakesOverOnceNoCurrentOneIsUp(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r := oneLagging(v, setup{})
		r.legacy[0].Behave(silent)
		pass(3 * time.Second)
		r.wantReferral("unsigned.example.")
		dnstest.WantRcode(v.T, r.ask("missing.example.", dns.TypeA), dns.RcodeNameError)
	})
}

func TestAStartWaitsToLearnWhichServerLags(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r := oneLagging(v, setup{})
		r.legacy[0].Behave(func(x *dnstest.Exchange) {
			time.Sleep(time.Second)
			x.Send(x.Reply)
		})
		v.startRig(r.secure, r.legacy, setup{}).wantReferral("new1.example.")
	})
}

func TestAServerThatGoesBackBetweenChecksDeniesNothing(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r := oneLagging(v, setup{noCache: true})
		r.legacy[1].Load(dnstest.Zone(v.T, dnstest.WithSerial(dnstest.Registry, "2")+"$GENERATE 1-40 new$ NS ns\n"))
		pass(5 * time.Second)
		r.legacy[1].Load(dnstest.Zone(v.T, dnstest.Registry)) // restarted from an old file
		for n := range 40 {
			r.wantReferral(fmt.Sprint("new", n+1, ".example."))
		}
	})
}

func TestAServerWithExpiredSignaturesIsNoLastResort(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		secure, legacy := dnstest.Views(v.T, dnstest.Registry, dnstest.OptOut)
		expired := dnstest.Resign(v.T, secure, dnstest.OptOut, time.Now().Add(-time.Hour))
		r := v.startRig(v.pool(secure, expired), v.pool(legacy), setup{noCache: true})
		r.secure[0].BehaveButForChecks(loseFirst())
		wantOneVersion(v.T, r.ask("signed.example.", dns.TypeA), secure)
		r.secure[0].BehaveButForChecks(silent)
		dnstest.WantRcode(v.T, r.ask("signed.example.", dns.TypeA), dns.RcodeServerFailure)
	})
}

func soaIn(t *testing.T, reply *dns.Msg) *dns.SOA {
	t.Helper()
	for _, rr := range slices.Concat(reply.Answer, reply.Ns) {
		if soa, ok := rr.(*dns.SOA); ok {
			return soa
		}
	}
	t.Fatalf("no SOA:\n%v", reply)
	return nil
}

func twoSerials(v virtual, s setup) *rig {
	v.Helper()
	secure, _ := dnstest.Views(v.T, strings.Replace(dnstest.Registry, "604800 3600", "604800 60", 1), dnstest.OptOut)
	return v.startRig(v.pool(secure), v.pool(dnstest.Zone(v.T, dnstest.WithSerial(dnstest.Registry, "9"))), s)
}

func TestAClientSeesOneSerial(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r := twoSerials(v, setup{zone: "subset = true"})
		for name, wantTTL := range map[string]uint32{"example.": 3600, "missing.example.": 60, "ns.example.": 60, "co.example.": 60} {
			for _, do := range []bool{false, true} {
				if soa := soaIn(v.T, r.askWith(name, dns.TypeSOA, do)); soa.Serial != 1 || soa.Hdr.Ttl != wantTTL {
					v.Errorf("%s, DO %t: %v", name, do, soa)
				}
			}
		}
		r.secure[0].Behave(silent)
		pass(5 * time.Second)
		asked := time.Now()
		if soa := soaIn(v.T, r.askWith("other.example.", dns.TypeA, false)); soa.Serial != 9 || time.Since(asked) > 0 {
			v.Errorf("with the secure view down, after %v: %v", time.Since(asked), soa)
		}
	})
}

func TestASecondaryGetsThePresentSOAOfTheViewThatItTransfers(t *testing.T) {
	for _, mode := range []string{"merge", "shadow"} {
		for view, serial := range map[string]uint32{"secure": 1, "legacy": 9} {
			inVirtualTime(t, func(v virtual) {
				r := twoSerials(v, setup{zone: fmt.Sprintf("subset = true\nmode = %q", mode), after: fmt.Sprintf("%sview = %q", allowTransfers, view)})
				want := func(serial uint32) {
					for _, do := range []bool{false, true} {
						if got := soaIn(v.T, r.askWith("example.", dns.TypeSOA, do)).Serial; got != serial {
							v.Errorf("%s, %s view, DO %t: serial %d, want %d", mode, view, do, got, serial)
						}
					}
				}
				want(serial)
				secure, legacy := dnstest.Views(v.T, dnstest.WithSerial(dnstest.Registry, "20"), dnstest.OptOut)
				r.secure[0].Load(secure)
				r.legacy[0].Load(legacy)
				want(20)
			})
		}
	}
}
