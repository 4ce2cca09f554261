package listen

import (
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"viewmerge/internal/operate/counters"
)

// An IPv6 client has a whole subnet to connect from.
const ipv6ClientBits = 64

// connections is the table of TCP clients. At a limit it closes the idlest, so
// that a new client is always served.
type connections struct {
	stopping atomic.Bool
	unread   atomic.Int64

	mu      sync.Mutex
	all     connectionSet
	byGroup map[netip.Prefix]connectionSet
}

type connectionSet map[*Connection]struct{}

// idlest prefers a connection that has no query in flight.
func (set connectionSet) idlest(except *Connection) (idlest *Connection) {
	var idlestBusy bool
	for c := range set {
		busy := len(c.pipeline) > 0
		if c == except {
			continue
		}
		if idlest == nil || idlestBusy && !busy || busy == idlestBusy && c.lastActive.Load() < idlest.lastActive.Load() {
			idlest, idlestBusy = c, busy
		}
	}
	return idlest
}

func evict(c *Connection) {
	if c != nil {
		c.worker.Counts.Count(counters.DropTCPEvicted)
		c.Close()
	}
}

// add reports false once the server is shutting down.
func (t *connections) add(c *Connection, limit int) bool {
	if t.count() >= limit {
		t.makeRoom()
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.stopping.Load() {
		return false
	}
	if t.all == nil {
		t.all, t.byGroup = connectionSet{}, map[netip.Prefix]connectionSet{}
	}
	t.all[c] = struct{}{}
	return true
}

func (t *connections) makeRoom() {
	t.mu.Lock()
	victim := t.all.idlest(nil)
	t.mu.Unlock()
	evict(victim)
}

// assign counts c against its client.
func (t *connections) assign(c *Connection, client netip.Addr, limit int) {
	var victim *Connection
	t.mu.Lock()
	if _, open := t.all[c]; open {
		c.group, _ = client.Prefix(min(client.BitLen(), ipv6ClientBits)) // the length is in range
		if t.byGroup[c.group] == nil {
			t.byGroup[c.group] = connectionSet{}
		}
		group := t.byGroup[c.group]
		group[c] = struct{}{}
		if len(group) > limit {
			victim = group.idlest(c)
		}
	}
	t.mu.Unlock()
	evict(victim)
}

func (t *connections) remove(c *Connection) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.all, c)
	delete(t.byGroup[c.group], c)
	if len(t.byGroup[c.group]) == 0 {
		delete(t.byGroup, c.group)
	}
}

func (t *connections) count() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.all)
}

func (t *connections) stop() []*Connection {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.stopping.Store(true)
	return slices.Collect(maps.Keys(t.all))
}

func (t *connections) stopReading() {
	for _, c := range t.stop() {
		c.stopReading()
	}
}

func (t *connections) closeAll() {
	for _, c := range t.stop() {
		c.Close()
	}
}
