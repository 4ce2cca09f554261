package views

import (
	"context"
	"net/netip"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/transport/upstream"
)

// Pool is a view on 1 to 64 name servers that hold the same zone. It checks
// each once a second, prefers those that are healthy, current and fast, and
// retries a silent one's queries on another, or over TCP.
type Pool upstream.Pool

// NewPool starts a pool for a zone, which is named in presentation format.
func NewPool(zone string, servers []netip.AddrPort, options Options) (*Pool, error) {
	apex, err := wire.ParseName(zone)
	if err != nil {
		return nil, err
	}
	return startPool(options.forPool(apex, servers))
}

func (o *Options) forPool(apex wire.Name, servers []netip.AddrPort) upstream.Options {
	return upstream.Options{
		Zone: apex, Secure: o.Secure, Servers: servers, Source: o.Source,
		Timeout: o.Timeout, MaxRate: o.MaxQueriesPerSecond, Log: o.Logger,
	}
}

func startPool(options upstream.Options) (*Pool, error) {
	pool, err := upstream.NewPool(options)
	return (*Pool)(pool), err
}

// Exchange implements [View]. It fails if no server gives an authoritative reply or a referral.
func (p *Pool) Exchange(ctx context.Context, name []byte, qtype uint16, do bool) ([]byte, error) {
	if err := checkName(name); err != nil {
		return nil, err
	}
	return (*upstream.Pool)(p).Exchange(ctx, name, qtype, do)
}

// Status implements [View].
func (p *Pool) Status() []Backend {
	var backends []Backend
	for _, s := range (*upstream.Pool)(p).State().Servers {
		backend := Backend{Name: s.Address.String(), Healthy: s.Problem == nil, Serial: s.Serial, Latency: s.Latency, Expires: s.Expires, Unanswered: s.Unanswered}
		if s.Dropping {
			backend.Warning = upstream.DroppingCause
		}
		if s.Problem != nil {
			backend.Problem = s.Problem.Error()
		}
		backends = append(backends, backend)
	}
	return backends
}

// Close implements [View].
func (p *Pool) Close() error {
	(*upstream.Pool)(p).Close()
	return nil
}
