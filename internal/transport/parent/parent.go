// Package parent asks the servers of a zone's parent for its DS records.
package parent

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/transport/upstream"
	"viewmerge/internal/zone/guard"
)

var errNotParent = errors.New("it does not answer for the parent zone")

// Answer is what one server says.
type Answer = guard.ParentAnswer

// Ask asks all servers at once, and returns their answers in the same order.
func Ask(ctx context.Context, servers []netip.AddrPort, apex wire.Name) []Answer {
	answers := make([]Answer, len(servers))
	var asking sync.WaitGroup
	for i, server := range servers {
		asking.Go(func() {
			ds, err := askOne(ctx, server, apex)
			answers[i] = Answer{Server: server, DS: ds, Err: err}
		})
	}
	asking.Wait()
	return answers
}

func askOne(ctx context.Context, server netip.AddrPort, apex wire.Name) ([]wire.Record, error) {
	pool, err := upstream.NewPool(upstream.Options{Servers: []netip.AddrPort{server}, Unchecked: true})
	if err != nil {
		return nil, err
	}
	defer pool.Close()
	reply, err := pool.Ask(ctx, apex, wire.TypeDS)
	if err != nil {
		return nil, err
	}
	if reply.Flags&wire.FlagAA == 0 || reply.Rcode != wire.NoError && reply.Rcode != wire.NXDomain {
		return nil, fmt.Errorf("%w (%s)", errNotParent, reply.Summary())
	}
	ds, _ := wire.FindSet(reply.Section(wire.Answer), apex, wire.TypeDS)
	// A denial counts only from a zone above ours.
	if soa := reply.First(wire.Authority, wire.TypeSOA); ds == nil && (soa == nil || !apex.Below(soa.Owner)) {
		return nil, errNotParent
	}
	return ds, nil
}
