package proxy

import (
	"time"

	"viewmerge/internal/dns/tsig"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/counters"
	"viewmerge/internal/serve/ratelimit"
)

// onNotify tells the zone's mirrors, if the client is one of their primaries. A client
// that may use the relay gets the servers' reply all the same, since they may be its
// secondaries too.
func (q *query) onNotify() {
	var keys []*tsig.Key
	fromPrimary := false
	for _, view := range q.zone.Views {
		if view == nil || view.Mirror() == nil || q.header.Type != wire.TypeSOA || !q.name.Equal(q.zone.Apex) {
			continue
		}
		key, isPrimary := view.Mirror().Follower.Notify(q.Client)
		fromPrimary = fromPrimary || isPrimary
		if key != nil {
			keys = append(keys, key)
		}
	}
	if fromPrimary && !q.zone.Transfer.Allow.Contains(q.Client) {
		q.acknowledge(keys)
	} else {
		q.relay()
	}
}

// acknowledge answers a NOTIFY (RFC 1996 4.7), with a signature if it had one.
func (q *query) acknowledge(keys []*tsig.Key) {
	w, now := q.worker, time.Now()
	s := summary{outcome: counters.Transfer, rcode: wire.NoError, kind: ratelimit.Answer, subject: q.zone.Apex}
	var request tsig.Request
	signed := false
	if q.header.TSIG {
		request, signed = tsig.ReadRequest(q.packet, keys, now)
	}
	switch {
	case q.header.TSIG && !signed:
		s.rcode = wire.FormErr
	case signed && !request.Authentic():
		s.rcode = wire.NotAuth
	}
	if !q.passesRateLimit(&s) {
		return
	}
	envelope := wire.Envelope{Options: q.options, Limit: wire.MinUDPSize, UDPSize: uint16(q.set.UDPSize)}
	w.reply = w.writer.Append(w.reply[:0], &q.header, &wire.Reply{Rcode: s.rcode, Authoritative: true}, envelope)
	if signed {
		q.send(request.SignReply(w.reply, now), &s)
	} else {
		q.send(w.reply, &s)
	}
}
