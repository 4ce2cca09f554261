package handout

import (
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/publish/pipeline"
	"viewmerge/internal/zone/edition"
)

// maxClients bounds those whose last transfer is remembered. The one that has been away longest goes.
const maxClients = 1024

// How a transfer can end.
const (
	sentAXFR = "axfr"
	sentIXFR = "ixfr"
	refused  = "refused"
	failed   = "failed"
)

// zone is a published zone with what is known of its secondaries.
type zone struct {
	*pipeline.Zone

	mu        sync.Mutex
	targets   []*target
	clients   map[netip.Addr]lastTransfer
	transfers map[string]uint64
}

type lastTransfer struct {
	form   edition.Form
	serial uint32
	time   time.Time
}

func newZone(z *pipeline.Zone) *zone {
	return &zone{Zone: z, clients: map[netip.Addr]lastTransfer{}, transfers: map[string]uint64{sentAXFR: 0, sentIXFR: 0, refused: 0, failed: 0}}
}

func (z *zone) count(result string) {
	z.mu.Lock()
	defer z.mu.Unlock()
	z.transfers[result]++
}

func (z *zone) noteTransfer(client netip.Addr, form edition.Form, serial uint32) {
	z.mu.Lock()
	defer z.mu.Unlock()
	z.clients[client] = lastTransfer{form, serial, time.Now()}
	if len(z.clients) > maxClients {
		byTime := func(a, b netip.Addr) int { return z.clients[a].time.Compare(z.clients[b].time) }
		delete(z.clients, slices.MinFunc(slices.Collect(maps.Keys(z.clients)), byTime))
	}
}

// Report describes one zone.
func (s *Server) Report(apex wire.Name) status.Published {
	z := s.zoneOf(apex)
	r := z.Report()
	z.mu.Lock()
	defer z.mu.Unlock()
	r.Transfers = maps.Clone(z.transfers)
	r.Secondaries = []status.Secondary{}
	others := maps.Clone(z.clients)
	for _, t := range z.targets {
		described := t.report()
		described.LastTransfer = z.clients[t.address.Addr()].time.UTC()
		r.Secondaries = append(r.Secondaries, described)
		delete(others, t.address.Addr())
	}
	for _, client := range slices.SortedFunc(maps.Keys(others), netip.Addr.Compare) {
		last := others[client]
		described := status.Secondary{Address: client.String(), Gets: string(last.form), State: status.SecondaryCurrent, Serial: last.serial, LastTransfer: last.time.UTC()}
		if last.serial != r.Serial {
			described.State = status.SecondaryUnknown // it may have gone on from another primary
		}
		r.Secondaries = append(r.Secondaries, described)
	}
	return r
}
