package forwarder

import (
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/counters"
	"viewmerge/internal/resolve/resolver"
)

var outcomes = [...]counters.Outcome{
	resolver.Secure: counters.Secure, resolver.Insecure: counters.Insecure,
	resolver.Bogus: counters.Bogus, resolver.Unresolved: counters.Unresolved,
}

// replyWith follows RFC 4035 3.2. The writer leaves out what needs DO.
func (w *worker) replyWith(q *query, result *resolver.Result) {
	reply := wire.Reply{Rcode: result.Rcode, Records: result.Records, Flags: wire.FlagRA}
	wantsAD := q.DO || q.Flags&wire.FlagAD != 0 // RFC 6840 5.8
	switch {
	case result.Failed() && q.Flags&wire.FlagCD == 0:
		reply = wire.Reply{Rcode: wire.ServFail, Flags: wire.FlagRA}
	case result.Status == resolver.Secure && wantsAD:
		reply.Flags |= wire.FlagAD
	}
	w.options = w.options[:0]
	if result.Reason != "" {
		w.options = wire.AppendExtendedError(w.options, result.Code, result.ExtendedError())
	}
	w.send(q, &reply, outcomes[result.Status])
}

func (w *worker) refuse(q *query, code uint16, why string) {
	w.options = wire.AppendExtendedError(w.options[:0], code, why)
	w.send(q, &wire.Reply{Rcode: wire.Refused}, counters.Local)
}

func (w *worker) replyEmpty(q *query, rcode wire.Rcode) {
	w.options = w.options[:0]
	w.send(q, &wire.Reply{Rcode: rcode, Flags: wire.FlagRA}, counters.Local)
}

func (w *worker) send(q *query, reply *wire.Reply, outcome counters.Outcome) {
	envelope := wire.Envelope{Options: w.options, Limit: wire.MaxMessageSize, UDPSize: wire.DefaultUDPSize}
	if q.from.Conn == nil {
		envelope.Limit = q.UDPLimit(wire.DefaultUDPSize)
	}
	w.packet = w.writer.Append(w.packet[:0], &q.Query, reply, envelope)
	w.server.replies.Reply(w.Index, q.from.Transport, outcome, reply.Rcode)
	w.Reply(&q.from, w.packet, q.arrived)
}
