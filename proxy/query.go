package proxy

import (
	"errors"
	"fmt"
	"time"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/counters"
	"viewmerge/internal/serve/rollout"
	"viewmerge/internal/sys/logging"
	"viewmerge/internal/transport/listen"
	"viewmerge/internal/transport/upstream"
	"viewmerge/internal/zone/store"
	"viewmerge/merge"
)

// query is one client's question. It belongs to its worker, which reuses it.
type query struct {
	progress

	worker     *worker
	packet     []byte
	name       wire.Name // in lower case
	options    []byte    // for the reply
	transcript transcript
	exchange   upstream.Exchange
}

// progress is the state that each new query resets whole.
type progress struct {
	listen.Origin
	set         *settings
	arrived     time.Time
	hashed      *denial.Memo // from lookAhead, or nil
	header      wire.Query
	zone        *servedZone
	rules       merge.Zone
	validCookie bool
	ended       bool
	resolution
}

func (w *worker) serve(set *settings, packet []byte, from *listen.Origin, hashed *denial.Memo) {
	var q *query
	if last := len(w.idle) - 1; last >= 0 {
		q = w.idle[last]
		w.idle = w.idle[:last]
	} else {
		q = &query{worker: w}
		q.exchange.Done = q.onExchangeDone
	}
	q.progress = progress{}
	q.Origin = *from
	q.set = set
	q.arrived = w.Loop.Now
	q.hashed = hashed
	q.packet = append(q.packet[:0], packet...)
	q.options = q.options[:0]
	defer q.survivePanic()
	q.answer()
}

// answer is the path of a query.
func (q *query) answer() {
	h := &q.header
	err := h.Parse(q.packet)
	if errors.Is(err, wire.ErrNotQuery) {
		q.drop(counters.DropNotQuery)
		return
	}
	wellFormed := err == nil && q.readOptions()
	if h.Name != nil && h.Class == wire.ClassIN {
		q.findZone()
	}
	switch opcode := h.Opcode(); {
	case opcode == wire.OpcodeUpdate:
		q.refuse(wire.EDENotSupported, "dynamic updates are not served (RFC 4956 4.1.3)")
	case opcode != wire.OpcodeQuery && opcode != wire.OpcodeNotify:
		q.replyEmpty(wire.NotImp)
	case !wellFormed:
		q.replyEmpty(wire.FormErr)
	case h.Version > 0:
		q.replyEmpty(wire.BadVers)
	case h.Name == nil && h.Cookie != nil && q.set.Cookies.Enabled:
		q.replyWithCookie()
	case h.Name == nil, h.Type == wire.TypeOPT, h.Type == wire.TypeTSIG:
		q.replyEmpty(wire.FormErr)
	case q.Balancer && q.worker.server.draining.Load():
		q.refuse(wire.EDEOther, "shutting down")
	case q.zone == nil && q.asksIdentity():
		q.answerIdentity()
	case q.zone == nil:
		q.refuse(wire.EDENotAuthoritative, "not a zone of this server")
	case opcode == wire.OpcodeNotify:
		q.onNotify()
	case h.TSIG, h.Type == wire.TypeAXFR, h.Type == wire.TypeIXFR:
		q.relay()
	case wire.IsMetaType(h.Type) && h.Type != wire.TypeANY:
		q.replyEmpty(wire.NotImp)
	case h.Type == wire.TypeSOA && q.zone.Transfer.Allow.Contains(q.Client) && q.name.Equal(q.zone.Apex):
		q.answerSecondary()
	default:
		q.rules = q.zone.Rules(rollout.Merges(q.zone.Zone.Zone, q.Client))
		if q.zone.Forward {
			q.rules.Name = q.set.table.ForwardedApex(q.name) // a referral to it or above it is from a resolver's cache
		} else {
			q.zone.monitor.Offer(q.arrived, q.name, h.Type)
		}
		q.resolve()
	}
}

// replyWithCookie answers a query that has a cookie and no question (RFC 7873 5.4).
func (q *query) replyWithCookie() {
	if hasServerCookie(q.header.Cookie) && !q.validCookie {
		q.replyEmpty(wire.BadCookie)
	} else {
		q.replyEmpty(wire.NoError)
	}
}

func (q *query) findZone() {
	q.name = wire.AppendLower(q.name[:0], q.header.Name)
	routed, allow := q.set.table.Find(q.name, q.header.Type), q.set.Forward.Allow
	if routed != nil && (!routed.Forward || allow == nil || allow.Contains(q.Client)) {
		q.zone = q.set.zones[routed.Index]
	}
}

// readOptions prepares the reply's options, and reports whether the query's are well formed.
func (q *query) readOptions() bool {
	if option := q.header.Cookie; option != nil && q.set.Cookies.Enabled {
		if !isWellFormedCookie(option) {
			return false
		}
		q.validCookie = q.set.secrets.valid(option, q.Client, q.arrived)
		q.options = q.set.secrets.appendOption(q.options, option, q.Client, q.arrived)
	}
	if q.header.NSID && q.set.NSID != "" {
		q.options = wire.AppendOption(q.options, wire.OptionNSID, []byte(q.set.NSID))
	}
	return true
}

// end gives the query back to its worker.
func (q *query) end() {
	q.ended = true
	q.set = nil
	q.zone = nil
	q.Conn = nil
	q.transcript.reset()
	q.worker.idle = append(q.worker.idle, q)
}

func (q *query) drop(why counters.Event) {
	q.worker.Drop(&q.Origin, why)
	q.end()
}

// survivePanic is deferred wherever a worker enters a query's code.
func (q *query) survivePanic() {
	cause := recover()
	if cause == nil {
		return
	}
	w := q.worker
	w.Counts.Count(counters.DropPanic)
	logging.Panic(w.server.log, fmt.Sprint(cause))
	if q.ended || q.waiting {
		return // its reply has gone, or will when the view answers
	}
	// The query is abandoned, not reused, since its state is unknown.
	q.ended = true
	q.zoneCounts().Servfail(merge.Legacy, counters.FailPanic)
	w.merger = merge.Merger{}
	w.writer = wire.Writer{}
	w.responder = store.Responder{}
	options := wire.AppendExtendedError(nil, wire.EDEOther, "internal error")
	envelope := wire.Envelope{Options: options, Limit: wire.MinUDPSize, UDPSize: wire.MinUDPSize}
	failure := w.writer.Append(nil, &q.header, &wire.Reply{Rcode: wire.ServFail}, envelope)
	w.Reply(&q.Origin, failure, q.arrived)
}
