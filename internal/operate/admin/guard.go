package admin

import (
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
)

// answersFor guards against DNS rebinding, by which a web page under a stranger's name
// reads a local port. That takes a name, so an address always passes.
func answersFor(hosts []string, header string) bool {
	host, _, err := net.SplitHostPort(header)
	if err != nil {
		host = strings.Trim(header, "[]")
	}
	_, err = netip.ParseAddr(host)
	isAddress := err == nil
	isListed := func(listed string) bool {
		return strings.EqualFold(strings.TrimSuffix(host, "."), strings.TrimSuffix(listed, "."))
	}
	return hosts == nil || host == "" || isAddress || slices.ContainsFunc(hosts, isListed)
}

// clients bounds the connections. A new one takes the place of the one that has been
// quiet longest, so that idle clients cannot keep a balancer from /readyz.
type clients struct {
	mu   sync.Mutex
	open []net.Conn // the most recently active is last
}

func (c *clients) note(conn net.Conn, state http.ConnState) {
	c.mu.Lock()
	defer c.mu.Unlock()
	place := slices.Index(c.open, conn)
	if place >= 0 {
		c.open = slices.Delete(c.open, place, place+1)
	}
	if state == http.StateNew || place >= 0 && state != http.StateClosed {
		c.open = append(c.open, conn)
	}
	if len(c.open) > maxConnections {
		_ = c.open[0].Close() // its client is told nothing more
		c.open = slices.Delete(c.open, 0, 1)
	}
}
