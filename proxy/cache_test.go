package proxy

import (
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/operate/status"
	"viewmerge/merge"
	"viewmerge/test/dnstest"
)

// The promise is 3 s. Two health checks at most fall between a change and its being seen.
const changeSeenWithin = 3 * time.Second

func TestCachedRepliesEqualUncachedOnes(t *testing.T) {
	t.Parallel()
	for seed := range dnstest.Rounds(6, 60) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			random := rand.New(rand.NewPCG(seed, 3))
			options := setup{zone: fmt.Sprint("subset = ", seed%2 == 0)}
			cached := newRig(t, dnstest.Head, options)
			options.noCache = true
			uncached := startRig(t, cached.secure, cached.legacy, options)
			for serial := 2; serial < 10; serial++ {
				text := dnstest.RandomZone(random, "example.", serial)
				secure, legacy := dnstest.Views(t, text, []dnstest.Style{dnstest.OptOut, dnstest.OptIn}[random.IntN(2)])
				cached.secure[0].Load(secure)
				cached.legacy[0].Load(legacy)
				cached.awaitSerial(uint32(serial))
				for range 20 {
					queries := make([]*dns.Msg, 1+random.IntN(16))
					for i := range queries {
						name, qtype := dnstest.RandomQuestion(random, "example.")
						queries[i] = dnstest.Query(name, qtype, random.IntN(4) > 0)
					}
					for i, got := range cached.askInOneBatch(queries) {
						want := dnstest.Send(t, "udp", uncached.address, queries[i])
						if dnstest.Essence(got, "example.") != dnstest.Essence(want, "example.") {
							t.Fatalf("got\n%v\nwant\n%v\nfrom\n%s", got, want, text)
						}
					}
				}
			}
			if c := cached.report().Cache; c.Hits < c.Misses/4 {
				t.Errorf("the cache was hardly used: %+v", c)
			}
		})
	}
}

// askInOneBatch holds the workers back until all queries are sent, with junk among them.
func (r *rig) askInOneBatch(queries []*dns.Msg) []*dns.Msg {
	r.t.Helper()
	conn := &dns.Conn{Conn: dnstest.Must(net.Dial("udp", r.address.String())), UDPSize: dns.DefaultMsgSize}
	defer conn.Close()
	dnstest.Check(r.t, conn.SetDeadline(time.Now().Add(dnstest.Timeout)))
	sent := make(chan struct{})
	for _, w := range r.workers {
		w.Loop.Post(func() { <-sent })
	}
	for i, query := range queries {
		query.Id = uint16(i)
		dnstest.Must(conn.Write([]byte("junk")))
		dnstest.Must(0, conn.WriteMsg(query))
	}
	close(sent)
	replies := make([]*dns.Msg, len(queries))
	for range queries {
		reply, err := conn.ReadMsg()
		dnstest.Check(r.t, err)
		replies[reply.Id] = reply
	}
	return replies
}

// awaitSerial has both views checked at once, not at the next second.
func (r *rig) awaitSerial(serial uint32) {
	r.t.Helper()
	for _, view := range r.settings.Load().zones[0].Views {
		view.Servers().Invalidate()
		dnstest.Eventually(r.t, dnstest.Timeout, "the new serial", func() bool { return view.Servers().State().Serial == serial })
	}
}

func TestCacheGoesByStructure(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{zone: "subset = true"})
	r.wantReferral("a.unsigned.example.")
	r.wantTrips(1, 1)
	r.wantReferral("b.c.UNSIGNED.example.")
	if reply := dnstest.Ask(t, r.address, "Unsigned.example.", dns.TypeMX, false); len(reply.Ns) != 1 || reply.Question[0].Name != "Unsigned.example." {
		t.Errorf("not fitted to the query:\n%v", reply)
	}
	r.wantTrips(0, 0)
	if reply := r.ask("unsigned.example.", dns.TypeDS); !reply.Authoritative {
		t.Errorf("DS got the cached referral:\n%v", reply)
	}
	r.wantTrips(0, 1)

	// Once a span is known, any name in it costs one trip.
	for n := range 200 {
		dnstest.WantRcode(t, r.ask(fmt.Sprint(n, ".example."), dns.TypeA), dns.RcodeNameError)
	}
	if secure, legacy := len(r.secure[0].Take()), len(r.legacy[0].Take()); secure > 6 || legacy != 200 {
		t.Errorf("%d and %d trips", secure, legacy)
	}
	r.ask("0.example.", dns.TypeAAAA)
	r.wantTrips(0, 0)
}

func TestDenialOfAnEmptyNonTerminalDoesNotHideWhatIsBelow(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{zone: "subset = true"})
	r.legacy[0].Behave(func(x *dnstest.Exchange) {
		if x.Query.Question[0].Name == "co.example." {
			x.Reply.Rcode = dns.RcodeNameError
		}
		x.Send(x.Reply)
	})
	dnstest.WantRcode(t, r.ask("co.example.", dns.TypeA), dns.RcodeNameError)
	r.wantReferral("shop.co.example.")
}

func TestChangesAreServedSoon(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{zone: "subset = true"})
	dnstest.WantRcode(t, r.ask("new.example.", dns.TypeA), dns.RcodeNameError)
	r.forgetTrips()

	text := dnstest.WithSerial(dnstest.Registry, "2") + "new NS ns.example.net.\n"
	r.legacy[0].Load(dnstest.Zone(t, text))
	dnstest.Eventually(t, changeSeenWithin, "the new delegation", func() bool { return dnstest.IsReferral(r.ask("new.example.", dns.TypeA)) })
	r.wantTrips(0, 1) // the proofs have stayed

	secure, _ := dnstest.Views(t, text+"new DS "+dnstest.DS, dnstest.OptOut)
	r.secure[0].Load(secure)
	dnstest.Eventually(t, changeSeenWithin, "the new DS", func() bool { return dnstest.Has(r.ask("new.example.", dns.TypeA).Ns, dns.TypeDS) })
}

func TestOnlyAnAllowedNotifyEmptiesTheCache(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{})
	dnstest.WantRcode(t, r.ask("new.example.", dns.TypeA), dns.RcodeNameError)
	r.legacy[0].Load(dnstest.Zone(t, dnstest.Registry+"new NS ns\n")) // with the same serial
	notify := new(dns.Msg).SetNotify("example.")
	dnstest.WantRcode(t, dnstest.Send(t, "udp", r.address, notify), dns.RcodeRefused)
	dnstest.Check(t, r.reloadWith(setup{after: "[zone.transfer]\nallow = [\"127.0.0.1\"]"}))
	dnstest.WantRcode(t, r.ask("new.example.", dns.TypeA), dns.RcodeNameError)
	dnstest.WantRcode(t, dnstest.Send(t, "udp", r.address, notify), dns.RcodeSuccess)
	r.wantReferral("new.example.")
}

func TestALaggingServerDoesNotPutOldDataBack(t *testing.T) {
	t.Parallel()
	r := twoLegacyServers(t, setup{})
	ahead := r.legacy[1]
	ahead.Load(dnstest.Zone(t, dnstest.WithSerial(dnstest.Registry, "2")+"new NS ns\n"))
	r.awaitBackend(r.legacy[0], "behind", func(b status.Backend) bool { return b.SerialLag == 1 })
	ahead.BehaveButForChecks(faults["servfail"])
	r.ask("new.example.", dns.TypeA) // only the lagging server answers this one
	ahead.Behave(nil)
	for range 20 {
		r.wantReferral("new.example.")
	}
}

func TestErrorsAreNotCached(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{})
	r.legacy[0].BehaveButForChecks(faults["servfail"])
	dnstest.WantRcode(t, r.ask("unsigned.example.", dns.TypeA), dns.RcodeServerFailure)
	r.legacy[0].Behave(nil)
	r.wantReferral("unsigned.example.")
}

func TestStaleDataIsOptInAndBounded(t *testing.T) {
	t.Parallel()
	strict := newRig(t, dnstest.Registry, setup{})
	lenient := startRig(t, strict.secure, strict.legacy, setup{top: "[cache]\nmax_age = \"1s\"\nserve_stale = \"3s\""})
	strict.wantReferral("unsigned.example.")
	lenient.wantReferral("unsigned.example.")
	strict.legacy[0].Close()
	strict.awaitBackend(strict.legacy[0], "down", isDown)
	lenient.awaitBackend(strict.legacy[0], "down", isDown)
	dnstest.WantRcode(t, strict.ask("unsigned.example.", dns.TypeA), dns.RcodeServerFailure)
	lenient.wantReferral("unsigned.example.")
	dnstest.Eventually(t, dnstest.Timeout, "the end of stale data", func() bool {
		return lenient.ask("unsigned.example.", dns.TypeA).Rcode == dns.RcodeServerFailure
	})
}

func TestIdenticalMissesShareOneQuery(t *testing.T) {
	t.Parallel()
	const clients = 30
	r := newRig(t, dnstest.Registry, setup{view: `timeout = "10s"`})
	release := make(chan struct{})
	r.secure[0].BehaveButForChecks(func(x *dnstest.Exchange) {
		<-release
		x.Send(x.Reply)
	})
	var asking sync.WaitGroup
	for n := range clients {
		asking.Go(func() {
			reply, err := dnstest.Try([]string{"udp", "tcp"}[n%2], r.address, dnstest.Query("www.signed.example.", dns.TypeA, true), dnstest.Timeout)
			if err != nil || !dnstest.IsReferral(reply) {
				t.Errorf("%v\n%v", err, reply)
			}
		})
	}
	defer r.wantTrips(1, 0)
	defer asking.Wait()
	defer close(release)
	dnstest.Eventually(t, dnstest.Timeout, "all are waiting", func() bool { return r.report().InFlight == clients })
}

// The back end is a second proxy with file views, so that path is measured too.
func TestUDPQueriesAllocateNothing(t *testing.T) {
	if !allocatesNothing {
		t.Skip("this build allocates")
	}
	secure, legacy := dnstest.Views(t, dnstest.Registry, dnstest.OptOut)
	var backends [2]*rig
	for side, z := range [...]string{merge.Secure: dnstest.Text(secure), merge.Legacy: dnstest.Text(legacy)} {
		backends[side] = startConfig(t, fmt.Sprintf("listen = [\"127.0.0.1:0\"]\n[[zone]]\nname = \"example\"\nmode = \"legacy\"\nlegacy.file = %q", dnstest.File(t, z)))
	}
	for _, noCache := range []bool{false, true} {
		r := startRig(t, servers(&dnstest.Server{Address: backends[0].address}), servers(&dnstest.Server{Address: backends[1].address}),
			setup{noCache: noCache, top: "[ratelimit]\nexempt = []\nresponses_per_second = 1000000"})
		conn, buf := dnstest.Must(net.Dial("udp", r.address.String())), make([]byte, 4096)
		dnstest.Check(t, conn.SetDeadline(time.Now().Add(4*dnstest.Timeout)))
		for _, name := range []string{"aaa.unsigned.example.", "aaa.example."} {
			packet, n := dnstest.Must(dnstest.WithCookie(dnstest.Query(name, dns.TypeA, true), "0102030405060708").Pack()), 0
			allocations := testing.AllocsPerRun(2000, func() {
				n++
				packet[13] = 'a' + byte(n%26)
				packet[14] = 'a' + byte(n/26%26)
				packet[15] = 'a' + byte(n/676)
				dnstest.Must(conn.Write(packet))
				if size := dnstest.Must(conn.Read(buf)); size < 200 {
					t.Fatalf("a reply of %d octets", size)
				}
			})
			if allocations != 0 {
				t.Errorf("%s, cache off %t: %v allocations", name, noCache, allocations)
			}
		}
		dnstest.Check(t, conn.Close())
	}
}
