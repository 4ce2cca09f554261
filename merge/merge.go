// Package merge combines the replies of a signed secure view and an unsigned
// legacy view into the reply of one DNSSEC zone (RFC 4956 Appendix A), with
// Opt-In NSEC or with NSEC3 Opt-Out.
//
// It has no socket, clock or goroutine. A [Merger] is told a query, says what to
// ask which view next, is handed each reply, and at last appends the answer.
// Names and messages are in wire format.
//
// As in the RFC, R_A is the secure view's reply and R_B the legacy view's. A name is
// open if R_A denies it or answers it from a wildcard: an insecure delegation could
// be there, which only the legacy view can show.
package merge

import (
	"errors"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/hosting"
	"viewmerge/internal/dns/viewreply"
	"viewmerge/internal/dns/wire"
)

// Mode says which views answer for a zone.
type Mode uint8

// The modes.
const (
	ModeMerge   Mode = iota // both views
	ModeLegacy              // the legacy view alone
	ModeForward             // the legacy view alone, whose errors are passed on too
)

// Zone describes the zone that a query belongs to.
type Zone struct {
	Name   []byte // the apex
	Mode   Mode
	Subset bool // the legacy view holds all of the secure view but its DNSSEC records
	// Hosting is for package proxy, which can ask servers for the child zones that they have.
	Hosting *hosting.Servers
}

// View names one of the two views.
type View uint8

// The views.
const (
	Secure View = iota
	Legacy
)

func (v View) String() string {
	if v == Secure {
		return "secure"
	}
	return "legacy"
}

// Request is a class IN question for a view, to be asked with RD clear.
type Request struct {
	Name []byte // in lower case; read-only, and good until the next call of Give or Start
	Type uint16
	View View
	DO   bool
	// Optional says that the merge can do without the reply, so a view that is
	// known to be down is not worth waiting for.
	Optional bool
	// Host is 0 unless the zone has Hosting. It then counts, from 1, the pool of servers to ask in the view's place.
	Host int
}

// Transport is what the way back to the client adds to a reply.
type Transport struct {
	Options []byte // EDNS options in wire form, sent only if the query had EDNS
	UDPSize uint16 // our limit over UDP; 0 means 1232
	Stream  bool   // the reply goes over TCP, where no UDP limit applies
}

// ErrQuery is Start's error for a message that is not a query for the zone.
var ErrQuery = errors.New("not a well-formed class IN query for a name in the zone")

// A Merger answers one query at a time. The zero value is ready for Start. Once
// it has been used, ordinary queries allocate nothing. It must not be copied.
type Merger struct {
	exchange

	ownQuery                                wire.Query
	queryBuf, qnameBuf, requestBuf, options []byte

	secure  reply   // R_A, the secure view's reply to the query
	legacy  reply   // R_B, the legacy view's reply for the open name in hand
	located reply   // says which zone holds a name
	hosted  reply   // from a server that may have a child zone
	proofs  []reply // bring records that R_A lacks
	steps   []step
	out     []wire.Record
	writer  wire.Writer
}

// exchange is the state that Start resets whole.
type exchange struct {
	zone    Zone
	apex    wire.Name
	query   *wire.Query
	qname   wire.Name // in lower case
	request Request
	into    *reply        // takes the reply to the request
	onReply func(*Merger) // nil when the result is ready

	spans        *denial.Set // R_A's, and those of the proofs
	stepAt       int         // the step of the chain that the legacy view is asked about
	legacyFailed bool
	hostsAsked   int
	locating     locating
	proving      proving

	answer wire.Reply
	result Result
}

// reply is a view's reply, in memory of our own.
type reply struct {
	viewreply.Parsed
	kind wire.Kind
	cut  wire.Name
}

// maxKeptReply bounds the memory that one large reply leaves behind.
const maxKeptReply = 2 * wire.MaxUDPSize

// Start begins a merge and abandons any earlier one. It keeps no reference to
// query, but zone.Name must stay unchanged until the reply has been appended.
func (m *Merger) Start(zone Zone, query []byte) error {
	if cap(m.queryBuf) > maxKeptReply {
		m.queryBuf = nil
	}
	m.queryBuf = append(m.queryBuf[:0], query...)
	q, apex := &m.ownQuery, wire.LeadingName(zone.Name)
	err := q.Parse(m.queryBuf)
	if err != nil || q.Opcode() != wire.OpcodeQuery || q.Class != wire.ClassIN || apex == nil || !q.Name.Within(apex) {
		m.exchange = exchange{query: q}
		m.answer.Rcode, m.result.Rcode = wire.FormErr, int(wire.FormErr)
		return ErrQuery
	}
	zone.Name = apex
	m.qnameBuf = wire.AppendLower(m.qnameBuf[:0], q.Name)
	m.StartParsed(&zone, q, m.qnameBuf)
	return nil
}

// StartParsed is Start for package proxy, which has parsed and checked the query
// and put its name in lower case. Both must stay unchanged as long as zone.Name.
func (m *Merger) StartParsed(zone *Zone, q *wire.Query, qname wire.Name) {
	m.exchange = exchange{}
	m.zone = *zone
	m.apex = zone.Name
	m.query = q
	m.qname = qname
	m.steps = m.steps[:0]
	m.proofs = m.proofs[:0]
	m.out = m.out[:0]

	// In a subset, the legacy view alone has all that a client without DNSSEC needs.
	wantsDNSSEC := q.DO || wire.IsDNSSECType(q.Type)
	if zone.Mode != ModeMerge || zone.Subset && !wantsDNSSEC {
		m.ask(Legacy, m.qname, q.Type, &m.legacy, (*Merger).onRelayed)
	} else {
		m.askSecure()
	}
}

// Next returns what must be asked now, or false if the reply is ready.
func (m *Merger) Next() (Request, bool) { return m.request, m.onReply != nil }

// Give hands over the view's whole, untruncated reply to the last Request, or
// nil if there was none. It keeps no reference to reply and ignores its ID and
// question, which the caller has matched.
func (m *Merger) Give(reply []byte) {
	if m.onReply == nil {
		return
	}
	m.into.forgetIfLarge()
	if err := m.into.Read(reply); err != nil {
		m.into.Clear()
	}
	m.proceed()
}

// GiveParsed is Give for package proxy, whose pools and cache hold replies in
// parsed form. It leaves other memory in reply, to be reused.
func (m *Merger) GiveParsed(reply *viewreply.Parsed) {
	if m.onReply == nil {
		return
	}
	m.into.forgetIfLarge()
	m.into.Parsed, *reply = *reply, m.into.Parsed
	m.proceed()
}

func (m *Merger) proceed() {
	r, onReply := m.into, m.onReply
	r.kind, r.cut = r.Classify(m.apex, m.request.Name, m.request.Type)
	m.onReply = nil
	onReply(m)
	if m.onReply == nil {
		m.lookForChildZone()
	}
}

// Result describes the reply, once Next has returned false.
func (m *Merger) Result() Result { return m.result }

// AppendReply appends the reply to dst, once Next has returned false.
func (m *Merger) AppendReply(dst []byte, t Transport) []byte {
	env := wire.Envelope{Options: t.Options, UDPSize: t.UDPSize, Limit: wire.MaxMessageSize}
	if env.UDPSize == 0 {
		env.UDPSize = wire.DefaultUDPSize
	}
	if !t.Stream {
		env.Limit = m.query.UDPLimit(env.UDPSize)
	}
	if rcode := m.answer.Rcode; rcode == wire.ServFail || rcode == wire.Refused {
		code, text := m.result.Outcome.extendedError()
		m.options = append(m.options[:0], t.Options...)
		m.options = wire.AppendExtendedError(m.options, code, text)
		env.Options = m.options
	}
	return m.writer.Append(dst, m.query, &m.answer, env)
}

// ask makes the next request. The secure view is always asked with DO, because
// its proofs and label counts decide what is open.
func (m *Merger) ask(view View, name wire.Name, qtype uint16, into *reply, then func(*Merger)) {
	// Any name but the query's own may be in mixed case, or in memory that does not last.
	if &name[0] != &m.qname[0] {
		m.requestBuf = wire.AppendLower(m.requestBuf[:0], name)
		name = m.requestBuf
	}
	r := &m.request
	r.View = view
	r.Name = name
	r.Type = qtype
	r.DO = view == Secure || m.query.DO
	r.Optional = false
	r.Host = 0
	m.into, m.onReply = into, then
}

func (r *reply) forgetIfLarge() {
	if cap(r.Memory) > maxKeptReply {
		*r = reply{}
	}
}

func (r *reply) soaOf(apex wire.Name) *wire.Record { return wire.Find(r.Records, apex, wire.TypeSOA) }
