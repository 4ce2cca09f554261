package proxy

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/operate/status"
	"viewmerge/test/dnstest"
)

func TestHostileBackEndNeverCausesAWrongAnswer(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{})
	without := dnstest.Zone(t, dnstest.Head)
	r.legacy[0].BehaveButForChecks(func(x *dnstest.Exchange) {
		lie := func(change func(*dns.Msg)) []byte {
			denial := dnstest.Answer(x.Query.Copy(), without)
			change(denial)
			return dnstest.Must(denial.Pack())
		}
		denial := lie(func(*dns.Msg) {})
		if !x.TCP {
			for _, packet := range [][]byte{
				lie(func(m *dns.Msg) { m.Question[0].Name = "other.example." }),
				lie(func(m *dns.Msg) { m.Question[0].Qtype++ }),
				lie(func(m *dns.Msg) { m.Question[0].Qclass++ }),
				lie(func(m *dns.Msg) { m.Question = nil }),
				lie(func(m *dns.Msg) { m.Id++ }),
				lie(func(m *dns.Msg) { m.Response = false }),
				lie(func(m *dns.Msg) { m.Opcode = dns.OpcodeNotify }),
				denial[:len(denial)-15], denial[:5], append(slices.Clone(denial), "garbage"...),
			} {
				x.Write(packet)
			}
		}
		x.Send(x.Reply)
		x.Send(x.Reply)
		time.Sleep(2 * time.Millisecond)
		if !x.TCP {
			x.Write(denial) // too late
		}
	})
	dnstest.Check(t, r.reloadWith(setup{noCache: true}))
	dnstest.Check(t, dnstest.RegistryLoad(r.address, 400, 500).Start()())
	if unused := r.report().BackendReplies; unused["unmatched"] == 0 || unused["malformed"] == 0 {
		t.Errorf("not counted: %v", unused)
	}
}

func TestIncompleteRepliesAreFetchedOverOneTCPConnection(t *testing.T) {
	t.Parallel()
	for name, overUDP := range map[string]func(*dnstest.Exchange){
		"TC":        func(x *dnstest.Exchange) { x.Send(x.Reply) },
		"oversized": func(x *dnstest.Exchange) { x.Write(append(dnstest.Must(x.Reply.Pack()), make([]byte, 4096)...)) },
		"cut":       func(x *dnstest.Exchange) { x.Write(dnstest.Must(x.Reply.Pack())[:1232]) },
		"glue dropped without TC": func(x *dnstest.Exchange) {
			x.Reply.Truncate(1232)
			x.Reply.Truncated = false
			x.Send(x.Reply)
		},
	} {
		r := newRig(t, wideDelegation(16), setup{noCache: true})
		r.legacy[0].BehaveButForChecks(func(x *dnstest.Exchange) {
			if x.TCP {
				x.Send(x.Reply)
			} else {
				overUDP(x)
			}
		})
		var clients sync.WaitGroup
		for n := range 10 {
			clients.Go(func() {
				reply, err := dnstest.Try("tcp", r.address, dnstest.Query(fmt.Sprint(n, ".wide.example."), dns.TypeA, true), dnstest.Timeout)
				if err != nil || len(reply.Extra) != 2*16+1 {
					t.Errorf("%s: %v\n%v", name, err, reply)
				}
			})
		}
		clients.Wait()
		if r.legacy[0].Connections() != 1 {
			t.Errorf("%s: %d connections", name, r.legacy[0].Connections())
		}
	}
}

func TestServerThatClosesTCPAfterEachReply(t *testing.T) {
	t.Parallel()
	r := newRig(t, wideDelegation(16), setup{noCache: true})
	r.legacy[0].Behave(func(x *dnstest.Exchange) {
		x.Send(x.Reply)
		if x.TCP {
			x.Write(nil)
		}
	})
	for range 10 {
		r.wantReferral("wide.example.")
	}
}

func TestServerFromBeforeEDNS(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{noCache: true})
	r.legacy[0].Behave(func(x *dnstest.Exchange) {
		if x.Query.IsEdns0() != nil {
			x.Reply = new(dns.Msg).SetRcodeFormatError(x.Query)
		}
		x.Send(x.Reply)
	})
	dnstest.Eventually(t, dnstest.Timeout, "one trip, without EDNS", func() bool {
		r.wantReferral("unsigned.example.")
		return len(r.legacy[0].Take()) == 1
	})
}

func TestBackEndSeesFewSocketsAndUnpredictableIDs(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has all of 127.0.0.0/8 on loopback")
	}
	r := newRig(t, dnstest.Registry, setup{noCache: true, view: `source = "127.0.0.9"`})
	for range 50 {
		r.wantReferral("unsigned.example.")
	}
	seen := r.legacy[0].Take()
	sockets := map[string]bool{}
	steps := map[uint16]bool{}
	for i := 1; i < len(seen); i++ {
		sockets[seen[i].From], steps[seen[i].Query.Id-seen[i-1].Query.Id] = true, true
	}
	if len(sockets) > 2 || len(steps) < 45 || !strings.HasPrefix(seen[0].From, "127.0.0.9:") {
		t.Errorf("sockets %v, %d different steps between IDs", sockets, len(steps))
	}
}

func twoLegacyServers(t *testing.T, s setup) *rig {
	t.Helper()
	secure, legacy := dnstest.Views(t, dnstest.Registry, dnstest.OptOut)
	return startRig(t, servers(dnstest.NewServer(t, secure)), servers(dnstest.NewServer(t, legacy), dnstest.NewServer(t, legacy)), s)
}

func (r *rig) awaitBackend(server *dnstest.Server, what string, condition func(status.Backend) bool) {
	r.t.Helper()
	dnstest.Eventually(r.t, 2*dnstest.Timeout, what, func() bool {
		return slices.ContainsFunc(r.zoneStatus().Backends, func(b status.Backend) bool { return b.Name == server.Address.String() && condition(b) })
	})
}

func isDown(b status.Backend) bool { return !b.Healthy }

func TestAFailingServerIsRetriedOnAnotherThenAvoided(t *testing.T) {
	t.Parallel()
	for _, fault := range []string{"silent", "servfail", "empty"} {
		t.Run(fault, func(t *testing.T) {
			t.Parallel()
			r := twoLegacyServers(t, setup{noCache: true})
			r.legacy[0].Behave(faults[fault])
			for range 20 {
				r.wantReferral("unsigned.example.")
			}
			r.awaitBackend(r.legacy[0], "marked down", isDown)
			r.legacy[0].Take()
			for range 20 {
				r.wantReferral("unsigned.example.")
			}
			if asked := len(r.legacy[0].Take()); asked > 0 {
				t.Errorf("still asked %d times", asked)
			}
		})
	}
}

func TestServersMarkedDownAreStillTried(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{})
	r.legacy[0].Behave(func(x *dnstest.Exchange) {
		if x.IsHealthCheck() {
			x.Reply.Answer = nil
		}
		x.Send(x.Reply)
	})
	r.awaitBackend(r.legacy[0], "marked down", isDown)
	r.wantReferral("unsigned.example.")
	if r.report().Ready {
		t.Error("ready with a view down")
	}
}

func TestExpiredSignatureFailsTheHealthCheck(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{})
	secure, _ := dnstest.Views(t, dnstest.Registry, dnstest.OptOut)
	r.secure[0].Load(dnstest.Resign(t, secure, dnstest.OptOut, time.Now().Add(-time.Hour)))
	r.awaitBackend(r.secure[0], "marked as expired", func(b status.Backend) bool { return strings.Contains(b.Problem, "expired") })
}

func TestALostPacketIsRepeatedAndASlowReplyStillCounts(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r := v.newRig(dnstest.Registry, setup{noCache: true, view: `timeout = "2s"`})
		for _, slow := range []bool{false, true} {
			var tries atomic.Int64
			r.legacy[0].BehaveButForChecks(func(x *dnstest.Exchange) {
				if first := tries.Add(1) == 1; first && slow {
					time.Sleep(1200 * time.Millisecond)
				} else if first || slow {
					return
				}
				x.Send(x.Reply)
			})
			r.wantReferral("unsigned.example.")
		}
	})
}

func TestBackEndRateCap(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{zone: `mode = "legacy"`, view: "max_queries_per_second = 1"})
	r.wantReferral("unsigned.example.")
	dnstest.Eventually(t, dnstest.Timeout, "SERVFAIL", func() bool {
		return r.ask(fmt.Sprint(time.Now().UnixNano(), ".example."), dns.TypeA).Rcode == dns.RcodeServerFailure
	})
	r.wantDrops("backend_rate_limit")
}

func TestADeadViewLeavesRoomForSignedData(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{noCache: true, top: "[limits]\nqueries_in_flight = 8", view: `timeout = "2s"`})
	r.legacy[0].BehaveButForChecks(silent)
	flood := dnstest.RegistryLoad(r.address, 60, 200)
	flood.Query = func(n int) *dns.Msg { return dnstest.Query(fmt.Sprint(n, ".example."), dns.TypeA, true) }
	flood.Check = func(_ int, reply *dns.Msg) bool { return reply.Rcode == dns.RcodeServerFailure }
	wait := flood.Start()
	r.wantDrops("in_flight_limit")
	time.Sleep(400 * time.Millisecond) // until the flood has been sent
	r.wantReferral("www.signed.example.")
	if r.report().InFlight > 16 {
		t.Errorf("%d in flight", r.report().InFlight)
	}
	dnstest.Check(t, wait())
}
