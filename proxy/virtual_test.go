package proxy

import (
	"context"
	"log/slog"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/transport/listen"
	"viewmerge/internal/zone/store"
	"viewmerge/test/dnstest"
	"viewmerge/test/simnet"
)

// virtual is a test that runs in virtual time, on a network in memory.
type virtual struct {
	*testing.T
	*simnet.Network
}

func inVirtualTime(t *testing.T, test func(v virtual)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(virtual{t, new(simnet.Network)}) })
}

// pool starts a server for each zone.
func (v virtual) pool(zones ...*store.Zone) (pool []*dnstest.Server) {
	for _, z := range zones {
		pool = append(pool, v.NewServer(v.T, z))
	}
	return pool
}

func (v virtual) newRig(zoneText string, s setup) *rig {
	v.Helper()
	secure, legacy := dnstest.Views(v.T, zoneText, dnstest.OptOut)
	return v.startRig(v.pool(secure), v.pool(legacy), s)
}

func (v virtual) startRig(secure, legacy []*dnstest.Server, s setup) *rig {
	v.Helper()
	r := &rig{t: v.T, secure: secure, legacy: legacy}
	v.start(r, r.config(s))
	return r
}

func (v virtual) start(r *rig, config string) {
	v.Helper()
	r.path = dnstest.Write(v.T, filepath.Join(v.TempDir(), "config.toml"), config)
	r.listener = simnet.Listen()
	open := func(s *Server, _ *settings) error {
		s.front.Streams = []listen.Stream{{Listener: r.listener}}
		return s.front.Open(listen.Plan{Workers: len(s.workers)})
	}
	server, err := start(r.path, Options{Logger: slog.New(slog.NewTextHandler(&r.logs, nil))}, v.Network, open)
	dnstest.Check(v.T, err)
	r.Server = server
	r.forgetTrips()
	v.Cleanup(func() { dnstest.Check(v.T, r.Shutdown(context.Background())) })
}

func (r *rig) trySimulated(query *dns.Msg) (*dns.Msg, error) {
	conn := &dns.Conn{Conn: r.listener.Dial()}
	defer conn.Close()
	if err := conn.SetDeadline(time.Now().Add(time.Minute)); err != nil {
		return nil, err
	}
	if err := conn.WriteMsg(query); err != nil {
		return nil, err
	}
	return conn.ReadMsg()
}

// pass lets virtual time go by, and the proxy come to rest.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}
