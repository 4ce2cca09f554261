package resolver

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"time"

	"viewmerge/internal/dns/address"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/transport/upstream"
)

const (
	// upstreamTimeout bounds one query with its retries, and ends before a stub's five seconds do.
	upstreamTimeout = 3 * time.Second

	tlsScheme = "tls://"
	tlsPort   = 853
)

// Upstream is a recursive resolver to ask.
type Upstream struct {
	Address netip.AddrPort
	TLSName string // what its certificate must have; "" for plain DNS
}

// ParseUpstream reads ADDRESS, or tls://ADDRESS with an optional #NAME.
func ParseUpstream(text string) (Upstream, error) {
	rest, overTLS := strings.CutPrefix(strings.ToLower(strings.TrimSpace(text)), tlsScheme)
	host, name, isNamed := strings.Cut(rest, "#")
	port := uint16(address.DNSPort)
	if overTLS {
		port = tlsPort
	}
	server, err := address.Parse(host, port)
	switch {
	case err != nil:
		return Upstream{}, err
	case server.Port() == 0 || server.Addr().IsUnspecified():
		return Upstream{}, fmt.Errorf("%q is no server's address", text)
	case isNamed && (!overTLS || name == ""):
		return Upstream{}, fmt.Errorf("%q: write a port as 192.0.2.1:53, and a certificate's name as tls://192.0.2.1#dns.example", text)
	case overTLS && !isNamed:
		name = server.Addr().WithZone("").String()
	}
	return Upstream{Address: server, TLSName: name}, nil
}

// Upstreams are all the resolvers to ask.
type Upstreams struct {
	Servers     []Upstream
	Authorities *x509.CertPool // nil for the system's
}

// Open starts their pool. Health checks ask for the SOA of checkName, and are off if that is nil.
func (u *Upstreams) Open(checkName wire.Name, log *slog.Logger) (*upstream.Pool, error) {
	resolvers := &upstream.Resolvers{CheckName: checkName, TLS: map[netip.AddrPort]*tls.Config{}}
	options := upstream.Options{Resolvers: resolvers, Timeout: upstreamTimeout, Unchecked: checkName == nil, Log: log}
	for _, server := range u.Servers {
		if slices.Contains(options.Servers, server.Address) {
			return nil, fmt.Errorf("the upstream %s is given twice", server.Address)
		}
		options.Servers = append(options.Servers, server.Address)
		if server.TLSName != "" {
			resolvers.TLS[server.Address] = &tls.Config{
				ServerName: server.TLSName, RootCAs: u.Authorities, MinVersion: tls.VersionTLS12,
				NextProtos: []string{"dot"}, ClientSessionCache: tls.NewLRUClientSessionCache(1),
			}
		}
	}
	return upstream.NewPool(options)
}
