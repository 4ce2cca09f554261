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

// hostingRig has the secure view in a file. In views, $SERVER has the zone and its children, and $FILE is the zone.
func (v virtual) hostingRig(zone, views string) (*rig, *dnstest.Server) {
	secure, legacy := dnstest.Views(v.T, withChildren, dnstest.OptOut)
	server := v.NewServer(v.T)
	dnstest.AsPrimary(server, legacy)
	server.Load(append(childZones(v.T, ""), legacy)...)
	filled := strings.NewReplacer("$SERVER", fmt.Sprintf("[%q]", server.Address), "$FILE", fmt.Sprintf("%q", dnstest.File(v.T, withChildren)))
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
		for _, name := range []string{"unsigned", "signed", "hosted", "parked"} {
			r.wantReferral("www." + name + ".example.")
		}
		if asked := server.Take(); len(asked) != 1 {
			v.Errorf("the server was asked %d times, want once", len(asked))
		}
		server.Behave(silent)
		r.wantReferral("www.org.example.")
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
	for _, views := range []string{"legacy.file = $FILE", "legacy.primaries = $SERVER"} {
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

func TestSamplesAreComparedWithTheServerBehindAMirror(t *testing.T) {
	for _, views := range []string{"legacy.servers = $SERVER\nlegacy.primaries = $SERVER", "legacy.primaries = $SERVER\n[forward]\nservers = $SERVER"} {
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
			dnstest.WantText(v, r.report().Text(), "child zone hosted.example.", "stray.example. A: rcode, unlike its copy")
		})
	}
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
