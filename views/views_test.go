package views_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"
	"os"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/goleak"

	"viewmerge/internal/operate/config"
	"viewmerge/internal/views/backend"
	"viewmerge/test/dnstest"
	"viewmerge/test/simnet"
	"viewmerge/views"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func ExampleOpenFile() {
	file, err := views.OpenFile("example.", "../testdata/example.zone", views.Options{})
	if err != nil {
		log.Panic(err)
	}
	defer file.Close()
	packet, err := file.Exchange(context.Background(), []byte("\x08unsigned\x07example\x00"), dns.TypeA, false)
	var reply dns.Msg
	if err != nil || reply.Unpack(packet) != nil {
		log.Panic(err)
	}
	fmt.Println(reply.Ns[0].Header().Name, "serial", file.Status()[0].Serial)
	// Output: unsigned.example. serial 1
}

func TestFileFollowsChangesAndKeepsTheOldZoneOnError(t *testing.T) {
	path := dnstest.File(t, dnstest.Head)
	file := dnstest.Must(views.OpenFile("Example", path, views.Options{}))
	defer file.Close()
	await := func(what string, serial uint32, problem bool) {
		dnstest.Eventually(t, dnstest.Timeout, what, func() bool {
			status := file.Status()[0]
			return status.Healthy && status.Serial == serial && (status.Problem != "") == problem
		})
	}
	dnstest.Write(t, path, dnstest.WithSerial(dnstest.Head, "2"))
	await("a replaced file", 2, false)
	dnstest.Write(t, path, dnstest.WithSerial(dnstest.Head, "3")+"broken")
	await("a broken file", 2, true)
	dnstest.Check(t, os.WriteFile(path, []byte(dnstest.WithSerial(dnstest.Head, "4")), 0o600))
	await("a file written in place", 4, false)
}

func TestFileRefusesASecureViewThatHidesData(t *testing.T) {
	secure, _ := dnstest.Views(t, dnstest.Registry, dnstest.OptIn)
	_, err := views.OpenFile("example.", dnstest.File(t, "hidden.example. 60 TXT a\n"+dnstest.Text(secure)), views.Options{Secure: true})
	dnstest.WantError(t, err, "file:1: hidden.example. TXT", "RFC 4956 4.1.1")
}

func TestPool(t *testing.T) {
	secure, legacy := dnstest.Views(t, dnstest.Registry, dnstest.OptOut)
	servers := []netip.AddrPort{dnstest.NewServer(t, legacy).Address, dnstest.NewServer(t, secure).Address}
	pool := dnstest.Must(views.NewPool("example.", servers, views.Options{Secure: true}))
	dnstest.Eventually(t, dnstest.Timeout, "only the signed server is healthy", func() bool {
		status := pool.Status()
		return status[0].Problem == "the SOA has no RRSIG" && status[1].Healthy && !status[1].Expires.IsZero()
	})
	var reply dns.Msg
	dnstest.Check(t, reply.Unpack(dnstest.Must(pool.Exchange(t.Context(), dnstest.Name("signed.example."), dns.TypeDS, true))))
	if !dnstest.Has(reply.Answer, dns.TypeRRSIG) {
		t.Errorf("unsigned:\n%v", &reply)
	}
	_, err := pool.Exchange(t.Context(), []byte("example."), dns.TypeA, true)
	dnstest.WantError(t, err, "wire format")
	dnstest.Check(t, pool.Close())
	_, err = pool.Exchange(t.Context(), dnstest.Name("example."), dns.TypeA, true)
	dnstest.WantError(t, err, "closed")
}

// The proxy drives every kind of view through the same few questions.
func TestEveryKindAnswersLocallyOrHasServers(t *testing.T) {
	_, legacy := dnstest.Views(t, dnstest.Registry, dnstest.OptOut)
	server := config.Address{AddrPort: dnstest.NewServer(t, legacy).Address}
	for kind, c := range map[string]struct {
		settings config.View
		local    bool
	}{
		"file":    {config.View{File: dnstest.File(t, dnstest.Registry)}, true},
		"servers": {config.View{Pool: config.Pool{Servers: []config.Address{server}}}, false},
	} {
		t.Run(kind, func(t *testing.T) {
			apex := dnstest.Name("example.")
			view, access, err := views.Open(&backend.Spec{Zone: apex, Settings: c.settings})
			dnstest.Check(t, err)
			defer view.Close()

			zone := access.Local(time.Now())
			if (zone != nil) != c.local || (access.Servers() == nil) != c.local {
				t.Errorf("it has the zone %v, and the servers %v", zone, access.Servers())
			}
			var reply dns.Msg
			dnstest.Check(t, reply.Unpack(dnstest.Must(view.Exchange(t.Context(), apex, dns.TypeSOA, false))))
			if !dnstest.Has(reply.Answer, dns.TypeSOA) {
				t.Errorf("the reply:\n%v", &reply)
			}
			if access.OutlivesReload() == c.local {
				t.Error("a reload must read a file again, and keep servers")
			}
		})
	}
}

func TestAnOfflineViewSendsNothing(t *testing.T) {
	for _, offline := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			_, legacy := dnstest.Views(t, dnstest.Registry, dnstest.OptOut)
			network := new(simnet.Network)
			server := network.NewServer(t, legacy)
			var asked atomic.Bool
			server.Behave(func(*dnstest.Exchange) { asked.Store(true) })
			settings := config.View{Pool: config.Pool{Servers: []config.Address{{AddrPort: server.Address}}}}
			host := backend.Host{Network: network, Offline: offline}
			view, _, err := views.Open(&backend.Spec{Host: host, Zone: legacy.Apex(), Settings: settings})
			dnstest.Check(t, err)
			time.Sleep(time.Minute)
			dnstest.Check(t, view.Close())
			if asked.Load() == offline {
				t.Errorf("offline is %t, and asked is %t", offline, asked.Load())
			}
		})
	}
}
