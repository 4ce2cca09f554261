//go:build linux && integration

package interop

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

// The test's own namespace is the router, with the clients and back ends on its
// loopback. Each instance has a namespace, linked to the router by a veth pair.
var (
	service  = netip.MustParseAddrPort("192.0.2.53:53")
	secureAt = netip.MustParseAddrPort("192.0.2.1:53")
	legacyAt = netip.MustParseAddrPort("192.0.2.2:53")
)

const (
	fleetSize     = 3
	clientNetwork = "198.18.0.0/16"
)

type fleet struct {
	t              *testing.T
	secure, legacy []*lab.Process
	hosts          [fleetSize]*lab.Process // each holds a namespace open
	instances      [fleetSize]*lab.Process
	top            string
}

func ip(t *testing.T, wrapper []string, args string) {
	t.Helper()
	lab.Run(t, "", append(wrapper, strings.Fields("ip "+args)...)...)
}

func hostAddress(n int) string { return fmt.Sprintf("198.51.100.%d", 4*n+2) }

func (f *fleet) enter(n int) []string {
	return []string{"nsenter", "--net", "--target", f.hosts[n].PID()}
}

func newFleet(t *testing.T) *fleet {
	t.Helper()
	s := sign(t, "example.", dnstest.Registry)
	for _, network := range []string{secureAt.Addr().String(), legacyAt.Addr().String(), clientNetwork} {
		ip(t, nil, "route replace local "+network+" dev lo")
	}
	f := &fleet{t: t,
		secure: lab.Pool(lab.Knot(t, secureAt, lab.ZoneFile{Origin: "example.", Path: s.secure})),
		legacy: lab.Pool(lab.Knot(t, legacyAt, lab.ZoneFile{Origin: "example.", Path: s.source})),
	}
	for n := range fleetSize {
		f.hosts[n] = lab.Start(t, "", "unshare", "--net", "sh", "-c", "echo made; exec sleep 600")
		f.hosts[n].AwaitLog("made", 1)
		link, router := "to"+f.hosts[n].PID(), fmt.Sprintf("198.51.100.%d", 4*n+1)
		ip(t, nil, fmt.Sprintf("link add %s type veth peer name uplink netns %s", link, f.hosts[n].PID()))
		ip(t, nil, fmt.Sprintf("address add %s/30 dev %s", router, link))
		ip(t, nil, "link set up dev "+link)
		for _, args := range []string{
			"link set lo up", "link set uplink up", "address add " + hostAddress(n) + "/30 dev uplink",
			"address add " + service.Addr().String() + " dev lo", "route add default via " + router,
		} {
			ip(t, f.enter(n), args)
		}
	}
	return f
}

func (f *fleet) config(n int, zone string) string {
	top := fmt.Sprintf("nsid = \"%d\"\ncookies.secrets = [\"000102030405060708090a0b0c0d0e0f\"]\n%s", n, f.top)
	return lab.Config(netip.MustParseAddrPort("0.0.0.0:53"), top, zone, f.secure, f.legacy)
}

func (f *fleet) start(n int, zone string) {
	f.instances[n] = lab.Viewmerge(f.t, f.config(n, zone), f.enter(n)...)
}

// askEach repeats a query from client, on new ports, until every instance has answered it.
func (f *fleet) askEach(front netip.AddrPort, network, client string, query *dns.Msg) map[string]*dns.Msg {
	f.t.Helper()
	query.IsEdns0().Option = append(query.IsEdns0().Option, &dns.EDNS0_NSID{Code: dns.EDNS0NSID})
	dialer := &net.Dialer{LocalAddr: &net.UDPAddr{IP: net.ParseIP(client)}}
	if network == "tcp" {
		dialer.LocalAddr = &net.TCPAddr{IP: net.ParseIP(client)}
	}
	replies := map[string]*dns.Msg{}
	dnstest.Eventually(f.t, 2*dnstest.Timeout, "every instance answers over "+network, func() bool {
		for range fleetSize {
			reply, _, err := (&dns.Client{Net: network, Dialer: dialer, Timeout: dnstest.Timeout}).Exchange(query, front.String())
			dnstest.Check(f.t, err)
			replies[dnstest.Option[*dns.EDNS0_NSID](reply).Nsid] = reply
		}
		return len(replies) == fleetSize
	})
	return replies
}

func (f *fleet) wantOneVoice(front netip.AddrPort, network, client, name string) (essence string) {
	f.t.Helper()
	for _, reply := range f.askEach(front, network, client, dnstest.Query(name, dns.TypeA, true)) {
		if essence != "" && essence != dnstest.Essence(reply, "example.") {
			f.t.Fatalf("the instances differ on %s for %s", name, client)
		}
		essence = dnstest.Essence(reply, "example.")
	}
	return essence
}

func (f *fleet) reloadAll(top, zone string) {
	f.t.Helper()
	for n, instance := range f.instances {
		if !instance.Reload(strings.Replace(f.config(n, zone), "nsid", top+"\nnsid", 1)) {
			f.t.Fatal("a reload failed")
		}
	}
}

func (f *fleet) check(front netip.AddrPort, replace func(n int)) {
	t := f.t
	for _, name := range []string{"www.unsigned.example.", "signed.example.", "missing.example.", "a.wild.example."} {
		dnstest.WantText(t, f.wantOneVoice(front, "udp", "198.18.0.1", name), "rrsig")
	}

	f.reloadAll("", "mode = \"canary\"\ncanary_percent = 50")
	choices := map[string]bool{}
	for n := range 12 {
		choice := f.wantOneVoice(front, "udp", fmt.Sprintf("198.18.%d.1", n), "unsigned.example.")
		choices[choice] = true
		if choice != f.wantOneVoice(front, "tcp", fmt.Sprintf("198.18.%d.2", n), "unsigned.example.") {
			t.Errorf("network %d gets another choice over TCP", n)
		}
	}
	if len(choices) != 2 {
		t.Error("all networks get one choice, so the real client is not seen")
	}

	// Only a cookie that it accepts keeps an instance from truncating at this rate.
	f.reloadAll("ratelimit = {responses_per_second = 1, slip = 1}", "")
	truncates := func(cookie string) (truncated bool, next string) {
		for range 4 {
			for _, reply := range f.askEach(front, "udp", "198.18.0.1", dnstest.WithCookie(dnstest.Query("example.", dns.TypeNS, false), cookie)) {
				truncated = truncated || reply.Truncated
				next = dnstest.Option[*dns.EDNS0_COOKIE](reply).Cookie
			}
		}
		return truncated, next
	}
	limited, cookie := truncates("0102030405060708")
	if still, _ := truncates(cookie); !limited || still {
		t.Errorf("limited without a server cookie: %t; with one: %t", limited, still)
	}

	f.reloadAll("ratelimit.exempt = [\"0.0.0.0/0\"]", "")
	stop := make(chan struct{})
	load := dnstest.RegistryLoad(front, 60_000, 1000)
	load.Sockets, load.Stop = 64, stop
	wait := load.Start()
	time.Sleep(500 * time.Millisecond)
	replace(1)
	f.wantOneVoice(front, "udp", "198.18.0.1", "unsigned.example.")
	time.Sleep(500 * time.Millisecond)
	close(stop)
	dnstest.Check(t, wait())
}

func (f *fleet) restart(n int) {
	f.instances[n].Signal(syscall.SIGTERM)
	if f.instances[n].Wait() != 0 {
		f.t.Error("an unclean shutdown")
	}
	time.Sleep(300 * time.Millisecond) // any query that still comes here is lost
	top := f.top
	f.top += "\nratelimit.exempt = [\"0.0.0.0/0\"]"
	f.start(n, "")
	f.top = top
}

// It is not parallel, since it changes routes and allows no loss.
func TestFleet(t *testing.T) {
	lab.NeedIsolated(t, "knotd", "dnsdist", "nsenter", "unshare")
	f := newFleet(t)

	t.Run("ECMP", func(t *testing.T) {
		f.t, f.top = t, ""
		dnstest.Check(t, os.WriteFile("/proc/sys/net/ipv4/fib_multipath_hash_policy", []byte("1"), 0)) // by ports too
		routeToAllBut := func(drained int) {
			route := "route replace " + service.Addr().String()
			for n := range fleetSize {
				if n != drained {
					route += " nexthop via " + hostAddress(n)
				}
			}
			ip(t, nil, route)
		}
		for n := range fleetSize {
			f.start(n, "")
		}
		routeToAllBut(-1)
		f.check(service, func(n int) {
			routeToAllBut(n)
			f.restart(n)
			routeToAllBut(-1)
		})
	})

	t.Run("dnsdist", func(t *testing.T) {
		f.t, f.top = t, "drain_delay = \"3s\"\nproxy_protocol.from = [\"198.51.100.0/24\"]"
		lua := "setServerPolicy(roundrobin)\n"
		for n := range fleetSize {
			f.start(n, "")
			lua += fmt.Sprintf("newServer({address='%s', useProxyProtocol=true, checkName='example.', checkType='SOA', mustResolve=true})\n", hostAddress(n))
		}
		f.check(lab.Dnsdist(t, lab.NewAddress(t), lua).Address, f.restart)
	})
}
