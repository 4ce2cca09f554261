package listen

import (
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"time"

	"viewmerge/internal/dns/wire"
)

// Announce logs where clients are served, and a query for the SOA at apex to try.
func (l *Listeners) Announce(log *slog.Logger, started time.Time, apex wire.Name) {
	for _, stream := range l.Streams {
		log.Info("listening", "address", stream.Addr().String(), "tls", stream.TLS)
	}
	if l.Admin != nil {
		log.Info("status page", "url", "http://"+l.Admin.Addr().String()+"/")
	}
	if l.clamped {
		log.Warn("the kernel gave the UDP sockets less than 4 MB of buffer; for heavy load, raise net.core.rmem_max")
	}
	if len(l.Addresses) > 0 {
		log.Info("ready", "took", time.Since(started).Round(time.Millisecond), "try", digLine(l.Addresses[0], apex))
	}
}

func digLine(a netip.AddrPort, apex wire.Name) string {
	server := a.Addr()
	if server == netip.IPv4Unspecified() {
		server = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	} else if server.IsUnspecified() {
		server = netip.IPv6Loopback()
	}
	name := apex.String()
	if strings.ContainsFunc(name, func(c rune) bool { return !strings.ContainsRune("abcdefghijklmnopqrstuvwxyz0123456789-_.", c) }) || name[0] == '-' {
		name = "ZONE" // the line is for pasting into a shell
	}
	return fmt.Sprintf("dig @%s -p %d +dnssec %s SOA", server, a.Port(), name)
}
