package handout

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"viewmerge/internal/dns/tsig"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/edition"
)

type transport uint8

const (
	overUDP transport = iota
	overTCP
	overTLS
)

// exchange is one request and its reply.
type exchange struct {
	server    *Server
	client    netip.Addr
	packet    []byte
	transport transport
	send      func(message []byte) error

	query     wire.Query
	zone      *zone
	entries   []entry
	signature *tsig.Request // nil if there is none
}

// answer returns an error if the connection must end.
func (x *exchange) answer() error {
	q := &x.query
	err := q.Parse(x.packet)
	switch {
	case errors.Is(err, wire.ErrNotQuery):
		return err
	case q.Opcode() != wire.OpcodeQuery && q.Opcode() != wire.OpcodeNotify:
		return x.reply(wire.NotImp)
	case err != nil || q.Name == nil:
		return x.reply(wire.FormErr)
	}
	x.zone = x.server.zoneOf(q.Name)
	if x.zone == nil || q.Class != wire.ClassIN {
		return x.reply(wire.Refused)
	}
	x.entries = x.server.settings.Load().entries[string(x.zone.Apex())]
	switch {
	case q.Opcode() == wire.OpcodeNotify:
		return x.onNotify()
	case q.Type != wire.TypeSOA && q.Type != wire.TypeAXFR && q.Type != wire.TypeIXFR:
		return x.reply(wire.Refused)
	}
	return x.onQuery()
}

// onNotify takes an unsigned one too, since it is only a hint (RFC 1996 3.7).
func (x *exchange) onNotify() error {
	if x.query.Type != wire.TypeSOA {
		return x.reply(wire.Refused)
	}
	key, isPrimary := x.zone.Notify(x.client)
	if !isPrimary {
		return x.reply(wire.Refused)
	}
	var keys []*tsig.Key
	if key != nil {
		keys = append(keys, key)
	}
	return x.reply(x.checkEnvelope(keys))
}

// checkEnvelope looks at TSIG and EDNS.
func (x *exchange) checkEnvelope(keys []*tsig.Key) wire.Rcode {
	if x.query.TSIG {
		request, ok := tsig.ReadRequest(x.packet, keys, time.Now())
		if !ok {
			return wire.FormErr
		}
		x.signature = &request
		if !request.Authentic() {
			return wire.NotAuth
		}
	}
	if x.query.Version > 0 {
		return wire.BadVers
	}
	return wire.NoError
}

func (x *exchange) onQuery() error {
	allowed := slices.DeleteFunc(slices.Clone(x.entries), func(e entry) bool { return !e.Allow.Contains(x.client) })
	if len(allowed) == 0 {
		return x.refuse(wire.Refused, "no zone.secondary allows its address")
	}
	var keys []*tsig.Key
	for _, e := range allowed {
		if e.key != nil {
			keys = append(keys, e.key)
		}
	}
	if rcode := x.checkEnvelope(keys); rcode != wire.NoError {
		return x.refuse(rcode, "its TSIG is of an unknown key, wrong or out of time, or its EDNS version is unknown")
	}
	match := x.choose(allowed)
	e, _ := x.zone.Current()
	switch isTransfer := x.query.Type != wire.TypeSOA; {
	case match == nil:
		return x.refuse(wire.Refused, "it has not signed with its entry's TSIG key")
	case isTransfer && match.RequireTLS && x.transport != overTLS:
		return x.refuse(wire.Refused, "its entry requires TLS")
	case e == nil:
		return x.reply(wire.ServFail)
	case !isTransfer:
		soa, signatures := e.Secure.Top().Set(wire.TypeSOA)
		return x.reply(wire.NoError, append(soa, signatures...)...)
	}
	return x.onTransfer(e, match.Gets)
}

// choose takes the first entry, or among those with keys the one that the client has used.
// A client never falls through to an entry without a key, since a stock server that got the
// secure view by mistake would deny every insecure delegation.
func (x *exchange) choose(allowed []entry) *entry {
	if allowed[0].key == nil {
		return &allowed[0]
	}
	for i, e := range allowed {
		if e.key != nil && x.signature != nil && x.signature.SignedWith(e.key) {
			return &allowed[i]
		}
	}
	return nil
}

func (x *exchange) refuse(rcode wire.Rcode, cause string) error {
	if x.query.Type != wire.TypeSOA {
		x.zone.count(refused)
	}
	x.server.log.Warn("a client is refused", "zone", x.zone.Apex().String(), "client", x.client, "cause", cause)
	return x.reply(rcode)
}

func (x *exchange) onTransfer(e *edition.Edition, form edition.Form) error {
	if x.query.Type == wire.TypeAXFR {
		if x.transport == overUDP {
			return x.reply(wire.FormErr)
		}
		return x.transfer(e, form, nil)
	}
	var request wire.Message
	if request.Parse(x.packet) != nil {
		return x.reply(wire.FormErr)
	}
	theirs := wire.Find(request.Section(wire.Authority), x.zone.Apex(), wire.TypeSOA)
	switch {
	case theirs == nil:
		return x.reply(wire.FormErr)
	case x.transport == overUDP || !wire.SerialAfter(e.Serial(), theirs.Serial()):
		return x.reply(wire.NoError, e.Secure.SOA()) // it is current, or must ask over TCP (RFC 1995 2)
	}
	return x.transfer(e, form, x.zone.Archive.Since(form, theirs.Serial(), e.Serial()))
}

// reply sends a reply of one message.
func (x *exchange) reply(rcode wire.Rcode, answer ...wire.Record) error {
	limit := wire.MaxMessageSize
	if x.transport == overUDP {
		limit = x.query.UDPLimit(wire.DefaultUDPSize)
	}
	if x.signature != nil {
		limit -= x.signature.Room()
	}
	reply := wire.Reply{Rcode: rcode, Authoritative: rcode == wire.NoError, Records: answer}
	return x.sendSigned(new(wire.Writer).Append(nil, &x.query, &reply, wire.Envelope{Limit: limit, UDPSize: wire.DefaultUDPSize}))
}

func (x *exchange) sendSigned(message []byte) error {
	if x.signature != nil {
		message = x.signature.SignReply(message, time.Now())
	}
	if len(message) > wire.MaxMessageSize {
		return errors.New("a record is too large for a message")
	}
	return x.send(message)
}
