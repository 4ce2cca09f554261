package proxy

import (
	"bytes"
	"context"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/counters"
	"viewmerge/internal/serve/ratelimit"
	"viewmerge/internal/serve/relay"
	"viewmerge/internal/transport/upstream"
	"viewmerge/merge"
)

func (q *query) transferView() merge.View {
	if q.zone.TransferView() == &q.zone.Secure {
		return merge.Secure
	}
	return merge.Legacy
}

// answerSecondary gives the SOA of the view that the client transfers, whatever
// the mode. It may have been notified a moment ago, so no SOA from the cache
// or from a mirror's copy will do.
func (q *query) answerSecondary() {
	q.rules = q.zone.Rules(q.transferView() == merge.Secure)
	q.rules.Subset = false
	q.uncached = true
	q.forSecondary = true
	q.resolve()
}

// relay passes a transfer, a NOTIFY or a TSIG-signed SOA query to one view,
// octet for octet, so that TSIG verifies end to end. The cache is not used.
func (q *query) relay() {
	h, s := &q.header, q.worker.server
	relayed := h.Type == wire.TypeSOA || h.Opcode() == wire.OpcodeQuery && (h.Type == wire.TypeAXFR || h.Type == wire.TypeIXFR)
	switch {
	case !relayed:
		q.refuse(wire.EDENotSupported, "TSIG and NOTIFY are served only for transfers and SOA")
		return
	case !q.zone.Transfer.Allow.Contains(q.Client):
		q.refuse(wire.EDEProhibited, "transfers and NOTIFY are not allowed from this address")
		return
	case !q.name.Equal(q.zone.Apex):
		q.refuse(wire.EDENotAuthoritative, "not the apex of a zone")
		return
	}
	pool := q.zone.Views[q.transferView()].Servers()
	running := s.relays.Add(1)
	if running > int64(q.set.Limits.Transfers) {
		s.relays.Add(-1)
		q.worker.Counts.Count(counters.DropTransfers)
		q.refuse(wire.EDEOther, "too many transfers at once")
		return
	}
	if h.Opcode() == wire.OpcodeNotify {
		pool.Invalidate()
	}
	q.waiting = true
	s.running.Go(func() { q.runRelay(s.aborted, pool) })
}

// runRelay has the query to itself until it posts the result to the worker.
func (q *query) runRelay(ctx context.Context, pool *upstream.Pool) {
	var datagram []byte
	rcode, started := wire.NoError, false
	err := relay.Run(ctx, pool, q.packet, q.Conn != nil, func(message []byte, code wire.Rcode) error {
		rcode, started = code, true
		if q.Conn != nil {
			return q.Conn.Write(wire.AppendFrame(nil, message))
		}
		datagram = bytes.Clone(message)
		return nil
	})
	if err != nil {
		q.worker.server.log.WarnContext(ctx, "cannot relay a transfer or NOTIFY", "zone", q.zone.Label(), "client", q.Client.String(), "error", err)
		if started && q.Conn != nil {
			q.Conn.Close() // the only way to tell a secondary that the zone is incomplete
		}
	}
	q.worker.Loop.Post(func() {
		defer q.survivePanic()
		q.worker.server.relays.Add(-1)
		q.waiting = false
		s := summary{outcome: counters.Transfer, rcode: rcode, kind: ratelimit.Answer, subject: q.zone.Apex}
		switch {
		case !started:
			q.zoneCounts().Servfail(q.transferView(), counters.FailTransfer)
			q.replyError(wire.ServFail, wire.EDENoAuthority, "no server of the view answered")
		case q.Conn != nil:
			q.count(&s)
			q.Conn.SkipReply()
			q.end()
		case q.passesRateLimit(&s):
			q.send(datagram, &s)
		}
	})
}
