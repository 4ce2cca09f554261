package upstream

import (
	"context"
	"crypto/tls"
	"net/netip"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
)

const (
	// maxRecursions bounds the queries that wait for a pool of resolvers. Each has a socket.
	maxRecursions = 1024
	// Resolvers have no serial to follow, and may be other people's.
	checkResolversEvery = 5 * time.Second
)

// Resolvers describes a pool of recursive servers. They are asked with RD and CD,
// each time from a new port, and one that answers with an error is passed over.
type Resolvers struct {
	CheckName wire.Name                      // health checks ask for its SOA
	TLS       map[netip.AddrPort]*tls.Config // for those that are asked only over TLS
}

// ServerSet is some servers of one pool.
type ServerSet uint64

const _ ServerSet = 1 << (config.MaxServers - 1) // each server must have a bit

// Failure is the error that the last resolver answered with.
type Failure struct{ Rcode wire.Rcode }

func (f Failure) Error() string { return "the upstream answered " + f.Rcode.String() }

func isResolved(rcode wire.Rcode) bool {
	return rcode == wire.NoError || rcode == wire.NXDomain || rcode == wire.YXDomain
}

func (p *Pool) isRecursive() bool { return p.options.Resolvers != nil }

// AddUnused is Client.AddUnused for the pool's own client.
func (p *Pool) AddUnused(counts map[string]uint64) { p.client.AddUnused(counts) }

// Recurse is Ask for a pool of resolvers, and also says which has replied. It
// leaves the shunned ones out, unless they are all there is.
func (p *Pool) Recurse(ctx context.Context, name wire.Name, qtype uint16, shunned ServerSet) (*wire.Message, ServerSet, error) {
	all := ServerSet(1)<<len(p.servers) - 1
	if shunned == all {
		shunned = 0
	}
	reply := p.await(ctx, &Exchange{Pool: p, Name: wire.AppendLower(nil, name), Type: qtype, DO: true, shunned: shunned})
	if reply.Err != nil {
		return nil, 0, reply.Err
	}
	message := new(wire.Message)
	return message, reply.from, message.Parse(reply.Packet)
}
