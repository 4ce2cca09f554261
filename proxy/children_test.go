package proxy

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/operate/status"
	"viewmerge/internal/zone/store"
	"viewmerge/test/dnstest"
)

// The zone's own server has co, org and safe. It lacks parked.
const withChildren = dnstest.Registry + `
by-name NS NS.example.
org NS ns.org
ns.org A 192.0.2.53
safe NS ns
safe DS ` + dnstest.DS + `
parked NS ns
`

var hostedChildren = []string{"by-name.example.", "org.example.", "safe.example."}

func childZones(t *testing.T, more string) (zones []*store.Zone) {
	for _, apex := range hostedChildren {
		zones = append(zones, dnstest.Zone(t, dnstest.Apex(apex)+"shop NS ns.example.net.\nwww A 192.0.2.80\n"+more))
	}
	return zones
}

// hostingRig has the secure view in a file. In views, $SERVER has the zone and its children, $OTHER has neither, and $FILE is the zone.
func (v virtual) hostingRig(zone, views string) (*rig, *dnstest.Server) {
	secure, legacy := dnstest.Views(v.T, withChildren, dnstest.OptOut)
	server := v.NewServer(v.T)
	dnstest.AsPrimary(server, legacy)
	server.Load(append(childZones(v.T, ""), legacy)...)
	other := v.NewServer(v.T, dnstest.Zone(v.T, dnstest.Apex("other.")))
	filled := strings.NewReplacer("$OTHER", fmt.Sprintf("[%q]", other.Address), "$SERVER", fmt.Sprintf("[%q]", server.Address), "$FILE", fmt.Sprintf("%q", dnstest.File(v.T, withChildren)))
	r := &rig{t: v.T}
	v.start(r, fmt.Sprintf("workers = 1\ncache.size_mb = 1\n[[zone]]\nname = \"example.\"\nsubset = true\nmin_samples = 5\n%s\nsecure.file = %q\n%s",
		zone, dnstest.File(v.T, dnstest.Text(secure)), filled.Replace(views)))
	pass(time.Second)
	return r, server
}

func (r *rig) wantFromChild(apex string, do bool) {
	r.t.Helper()
	if reply := r.askWith("www."+apex, dns.TypeA, do); !reply.Authoritative || !dnstest.Has(reply.Answer, dns.TypeA) {
		r.t.Errorf("want the child's answer, got:\n%v", reply)
	}
	if reply := r.askWith("www.shop."+apex, dns.TypeA, do); !dnstest.IsReferral(reply) || reply.Ns[0].Header().Name != "shop."+apex {
		r.t.Errorf("want the child's referral, got:\n%v", reply)
	}
	dnstest.WantRcode(r.t, r.askWith("missing."+apex, dns.TypeA, do), dns.RcodeNameError)
}

func TestChildZonesOnTheSameServerArePassedOn(t *testing.T) {
	for kind, views := range map[string]string{
		"servers":              "legacy.servers = $SERVER",
		"a mirror":             "legacy.servers = $SERVER\nlegacy.primaries = $SERVER",
		"a mirror and forward": "legacy.primaries = $SERVER\n[forward]\nservers = $SERVER\nzones = []",
		"a file and forward":   "legacy.file = $FILE\n[forward]\nservers = $SERVER",
	} {
		for _, mode := range []string{"legacy", "shadow", "merge"} {
			t.Run(kind+" in "+mode, func(t *testing.T) {
				inVirtualTime(t, func(v virtual) {
					r, _ := v.hostingRig(fmt.Sprintf("mode = %q", mode), views)
					for _, apex := range hostedChildren {
						r.wantFromChild(apex, true)
						r.wantFromChild(apex, false)
					}
					r.wantReferral("www.parked.example.")
					if reply := r.ask("safe.example.", dns.TypeDS); !dnstest.Has(reply.Answer, dns.TypeDS) {
						v.Errorf("want the parent's DS, got:\n%v", reply)
					}
					pass(time.Minute)
					if z := r.zoneStatus(); z.Verdict == status.Blocked {
						v.Errorf("got %q, want nothing to block", z.Reasons)
					}
				})
			})
		}
	}
}

func TestOnlyADelegationThatPointsBackCostsAQuery(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r, server := v.hostingRig("samples_per_second = 0", "legacy.file = $FILE\n[forward]\nservers = $SERVER")
		server.Take()
		for _, name := range []string{"unsigned", "signed", "hosted", "parked", "parked", "parked"} {
			r.wantReferral("www." + name + ".example.")
		}
		if asked := server.Take(); len(asked) != 1 {
			v.Errorf("the server was asked %d times, want once", len(asked))
		}
		server.Behave(silent)
		r.wantReferral("www.org.example.")

		// Once the server is known to have the child, a referral would be wrong.
		server.Behave(nil)
		r.wantFromChild("org.example.", true)
		server.Behave(silent)
		dnstest.WantRcode(v, r.ask("www.org.example.", dns.TypeA), dns.RcodeServerFailure)
	})
}

func TestOnlyTheChildsSOAShowsThatAServerHasIt(t *testing.T) {
	for name, behave := range map[string]func(*dns.Msg){
		"a bare denial": func(m *dns.Msg) { m.Rcode, m.Authoritative = dns.RcodeNameError, true },
		"an older wildcard": func(m *dns.Msg) {
			m.Authoritative, m.Answer = true, []dns.RR{dnstest.Must(dns.NewRR(m.Question[0].Name + " CNAME a."))}
		},
		"a resolver's cache": func(m *dns.Msg) { m.Answer = []dns.RR{dnstest.Must(dns.NewRR("safe.example. SOA a. b. 1 1 1 1 1"))} },
	} {
		inVirtualTime(t, func(v virtual) {
			r, server := v.hostingRig("samples_per_second = 0", "legacy.file = $FILE\n[forward]\nservers = $SERVER")
			server.Behave(func(x *dnstest.Exchange) {
				reply := new(dns.Msg).SetReply(x.Query)
				behave(reply)
				x.Send(reply)
			})
			if reply := r.ask("www.safe.example.", dns.TypeA); !dnstest.Has(reply.Ns, dns.TypeDS) {
				v.Errorf("%s: want the signed referral, got:\n%v", name, reply)
			}
		})
	}
}

func TestQueriesForAChildZoneAreNoSamples(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r, _ := v.hostingRig(`mode = "shadow"`, "legacy.servers = $SERVER")
		for range 20 {
			r.ask("www.org.example.", dns.TypeA)
			pass(time.Second)
		}
		if z := r.zoneStatus(); z.Verdict != status.NotYet || z.Samples.Compared > 0 {
			v.Errorf("got %s after %d samples, want not yet and none", z.Verdict, z.Samples.Compared)
		}
	})
}

func TestTheCacheSoonForgetsWhatAChildZoneHasSaid(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r, server := v.hostingRig(`mode = "legacy"`, "legacy.servers = $SERVER")
		r.wantFromChild("org.example.", true)
		server.Load(append(childZones(v.T, "missing A 192.0.2.1\nwww A 192.0.2.81\nshop NS ns.example.org."), dnstest.Zone(v.T, withChildren))...)
		pass(4 * time.Second)
		for name, want := range map[string]string{"missing": "192.0.2.1", "www": "192.0.2.81", "shop": "ns.example.org."} {
			dnstest.WantText(v, r.ask(name+".org.example.", dns.TypeA).String(), want)
		}
	})
}

func TestAChildZoneWithNoServerToAskBlocksTheVerdict(t *testing.T) {
	for _, views := range []string{"legacy.file = $FILE", "legacy.primaries = $SERVER", "legacy.file = $FILE\n[forward]\nservers = $OTHER"} {
		inVirtualTime(t, func(v virtual) {
			r, _ := v.hostingRig(`mode = "legacy"`, views+"\n[[zone]]\nname = \"safe.example.\"\nmode = \"legacy\"\nlegacy.servers = $SERVER")
			z := r.zoneStatus()
			if want := []string{"by-name.example.", "org.example.", "parked.example."}; z.Verdict != status.Blocked || !slices.Equal(z.StrandedChildren, want) {
				v.Errorf("got %s with %q, want blocked with %q", z.Verdict, z.StrandedChildren, want)
			}
			dnstest.WantText(v, r.report().Text(), "by-name.example.", "add a [[zone]]")

			dnstest.Write(v.T, r.path, strings.Replace(dnstest.Read(r.path), "subset", "ignore_differences = [\"child_zone\"]\nsubset", 1))
			dnstest.Check(v, r.Reload())
			if z := r.zoneStatus(); z.Verdict == status.Blocked {
				v.Errorf("got %q, want nothing to block", z.Reasons)
			}
		})
	}
}

func TestAChildZoneThatComesUnderTheSameSerialIsFound(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		file := dnstest.File(v.T, dnstest.Registry)
		r, _ := v.hostingRig(`mode = "legacy"`, fmt.Sprintf("legacy.file = %q", file))
		dnstest.Write(v.T, file, dnstest.Registry+"\nco NS ns\n")
		pass(10 * time.Second)
		if got := r.zoneStatus().StrandedChildren; !slices.Equal(got, []string{"co.example."}) {
			v.Errorf("got the stranded children %q, want co.example.", got)
		}
	})
}

func TestASearchForChildZonesThatMeetsItsLimitBlocksTheVerdict(t *testing.T) {
	for servers, wantCutShort := range map[string]bool{"$OTHER": true, "$SERVER": false} {
		inVirtualTime(t, func(v virtual) {
			file := dnstest.File(v.T, dnstest.Registry+"\n$GENERATE 1-1100 parked$ NS ns\n")
			r, _ := v.hostingRig(`mode = "legacy"`, fmt.Sprintf("legacy.file = %q\n[forward]\nservers = %s", file, servers))
			pass(10 * time.Second)
			z := r.zoneStatus()
			if got := strings.Contains(strings.Join(z.Reasons, "\n"), "too many delegations"); got != wantCutShort {
				v.Errorf("with %s: got the reasons %q, want one about the limit: %t", servers, z.Reasons, wantCutShort)
			}
		})
	}
}

func TestSamplesAreComparedWithTheServerBehindAMirror(t *testing.T) {
	for _, views := range []string{"legacy.servers = $SERVER\nlegacy.primaries = $SERVER", "legacy.primaries = $SERVER\n[forward]\nservers = $SERVER", "legacy.file = $FILE\n[forward]\nservers = $SERVER"} {
		inVirtualTime(t, func(v virtual) {
			r, server := v.hostingRig(`mode = "shadow"`, views)
			// Nothing in the parent shows that the server has hosted, and its copy lacks stray.
			server.Load(append(childZones(v.T, ""), dnstest.Zone(v.T, withChildren+"stray NS ns.example.net."), dnstest.Zone(v.T, dnstest.Apex("hosted.example.")))...)
			r.ask("www.hosted.example.", dns.TypeA)
			r.ask("stray.example.", dns.TypeA)
			pass(time.Second)
			if z := r.zoneStatus(); z.Verdict != status.Blocked || z.Differences[status.KindChildZone] != 1 || z.Differences[status.KindRcode] != 0 {
				v.Errorf("got %s with %v, want blocked by one child zone", z.Verdict, z.Differences)
			}
			pass(time.Minute)
			dnstest.WantText(v, r.report().Text(), "the zone hosted.example.", "stray.example. A: rcode, unlike its copy")

			server.BehaveButForChecks(faults["refused"])
			pass(5 * time.Second)
			dnstest.WantText(v, strings.Join(r.zoneStatus().Reasons, "\n"), "the zone hosted.example.")
			dnstest.Write(v.T, r.path, dnstest.Read(r.path)+fmt.Sprintf("\n[[zone]]\nname = \"hosted.example.\"\nmode = \"legacy\"\nlegacy.servers = [%q]", server.Address))
			dnstest.Check(v, r.Reload())
			pass(5 * time.Second)
			if reasons := strings.Join(r.zoneStatus().Reasons, "\n"); strings.Contains(reasons, "hosted.example.") {
				v.Errorf("want the remedy to work, got:\n%s", reasons)
			}
		})
	}
}

func TestAZoneThatTheParentDoesNotDelegateIsFoundAndCanBeForwarded(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r, server := v.hostingRig(`mode = "shadow"`, "legacy.servers = $SERVER\nlegacy.primaries = $SERVER\n[forward]\nservers = $SERVER\nzones = []")
		hidden := dnstest.Zone(v.T, dnstest.Apex("hidden.example.")+"www A 192.0.2.80\nshop NS ns.example.net.")
		server.Load(append(childZones(v.T, ""), dnstest.Zone(v.T, withChildren), hidden)...)
		r.ask("www.hidden.example.", dns.TypeA)
		pass(time.Second)
		dnstest.WantText(v, strings.Join(r.zoneStatus().Reasons, "\n"), "the zone hidden.example.", "forward.zones")

		dnstest.Write(v.T, r.path, strings.Replace(dnstest.Read(r.path), "zones = []", `zones = ["hidden.example."]`, 1))
		dnstest.Check(v, r.Reload())
		r.wantFromChild("hidden.example.", true)
		if reply := r.ask("hidden.example.", dns.TypeDS); reply.Ns[0].Header().Name != "example." {
			v.Errorf("want the parent's word on the DS, got:\n%v", reply)
		}
		pass(2 * time.Second)
		if z := r.zoneStatus(); z.Verdict == status.Blocked {
			v.Errorf("got %q, want nothing to block", z.Reasons)
		}
	})
}

func TestAReloadWarnsOfASignedChildThatGoes(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		const child = "\n[[zone]]\nname = %q\nmode = \"legacy\"\nlegacy.servers = $SERVER"
		r, _ := v.hostingRig("", "legacy.file = $FILE"+fmt.Sprintf(child, "safe.example.")+fmt.Sprintf(child, "org.example."))
		parentOnly, _, _ := strings.Cut(dnstest.Read(r.path), "\n[[zone]]\nname = \"safe")
		dnstest.Write(v.T, r.path, parentOnly)
		dnstest.Check(v, r.Reload())
		if log := r.logs.String(); strings.Count(log, "whose DS is published") != 1 || !strings.Contains(log, `reject it" zone=safe.example.`) {
			v.Errorf("want one warning, for safe.example., got:\n%s", log)
		}
	})
}
