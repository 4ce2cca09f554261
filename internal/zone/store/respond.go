package store

import (
	"slices"

	"viewmerge/internal/dns/wire"
)

// maxAliases bounds a chain of CNAME and DNAME records.
const maxAliases = 24

// Responder answers queries from a zone (RFC 1034 4.3.2, RFC 4592, RFC 6672,
// RFC 4035 3.1, RFC 5155 7.2). It can be reused, and then stops allocating.
type Responder struct {
	zone    *Zone
	query   wire.Query
	reply   wire.Reply
	visited []wire.Name
	names   []byte // those made up for this reply
	writer  wire.Writer
}

// Append appends the whole reply to a question, as it would go over TCP.
func (r *Responder) Append(dst []byte, z *Zone, name wire.Name, qtype uint16, do bool) []byte {
	r.zone = z
	r.query = wire.NewQuery(name, qtype, do)
	r.reply = wire.Reply{Records: r.reply.Records[:0], Apex: z.apex, Authoritative: true}
	r.visited, r.names = r.visited[:0], r.names[:0]
	if !name.Within(z.apex) {
		r.reply.Rcode, r.reply.Authoritative = wire.Refused, false
	}
	for name != nil && name.Within(z.apex) && len(r.visited) < maxAliases && !slices.ContainsFunc(r.visited, name.Equal) {
		r.visited = append(r.visited, name)
		name = r.resolve(name)
	}
	return r.writer.Append(dst, &r.query, &r.reply, wire.Envelope{Limit: wire.MaxMessageSize, UDPSize: wire.DefaultUDPSize})
}

// descent says where the way down to a name ends.
type descent uint8

const (
	atName descent = iota
	atCut
	atDNAME
	atEncloser
)

func (z *Zone) descend(name wire.Name) (Node, descent) {
	node := z.At(0)
	for len(node.Owner) < len(name) {
		if node.Has(wire.TypeDNAME) {
			return node, atDNAME
		}
		child, exists := z.Find(name.Toward(node.Owner))
		if !exists {
			return node, atEncloser
		}
		node = child
		if node.Has(wire.TypeNS) {
			return node, atCut
		}
	}
	return node, atName
}

// resolve answers for one name, and returns the next if it is an alias.
func (r *Responder) resolve(name wire.Name) wire.Name {
	node, how := r.zone.descend(name)
	switch {
	case how == atCut && (r.query.Type != wire.TypeDS || len(name) > len(node.Owner)):
		r.refer(node)
		return nil
	case how == atDNAME:
		return r.substitute(node, name)
	case how == atEncloser:
		return r.expandWildcard(node.Owner, name)
	}
	next, answered := r.answerFrom(node, name)
	if !answered {
		r.addSOA()
		r.proveNoData(name)
	}
	return next
}

func (r *Responder) answerFrom(node Node, name wire.Name) (next wire.Name, answered bool) {
	qtype := r.query.Type
	if qtype == wire.TypeANY {
		qtype = representative(node)
	}
	if node.Has(qtype) {
		start := len(r.reply.Records)
		r.add(wire.Answer, node, name, qtype)
		r.addAddresses(r.reply.Records[start:])
		return nil, true
	}
	// These types may stand beside a CNAME, so it does not answer for them (RFC 4035 2.5).
	besideAlias := (qtype == wire.TypeNSEC || qtype == wire.TypeRRSIG) && node.Has(wire.TypeRRSIG)
	if alias, ok := node.First(wire.TypeCNAME); ok && !besideAlias {
		r.add(wire.Answer, node, name, wire.TypeCNAME)
		return alias.Target(), true
	}
	return nil, false
}

// representative picks the one RRset that answers ANY (RFC 8482 4.1).
func representative(node Node) uint16 {
	var chosen uint16
	for record := range node.Records() {
		if !wire.IsDNSSECType(record.Type) {
			return record.Type
		}
		if chosen == 0 {
			chosen = record.Type
		}
	}
	return chosen
}

func (r *Responder) expandWildcard(encloser, name wire.Name) wire.Name {
	start := len(r.names)
	r.names = wire.AppendWildcard(r.names, encloser)
	wildcard := wire.Name(r.names[start:])
	source, exists := r.zone.Find(wildcard)
	if !exists {
		r.reply.Rcode = wire.NXDomain
		r.addSOA()
		r.proveNameError(encloser, name)
		return nil
	}
	next, answered := r.answerFrom(source, name)
	if answered {
		r.addLink(name.Toward(encloser))
	} else {
		r.addSOA()
		r.proveEncloser(encloser, name)
		r.addLink(wildcard)
	}
	return next
}

// substitute applies a DNAME (RFC 6672 3.2).
func (r *Responder) substitute(node Node, name wire.Name) wire.Name {
	r.add(wire.Answer, node, node.Owner, wire.TypeDNAME)
	dname, _ := node.First(wire.TypeDNAME)
	start := len(r.names)
	r.names = append(append(r.names, name[:len(name)-len(node.Owner)]...), dname.Data...)
	target := r.names[start:]
	if len(target) > wire.MaxNameSize {
		r.reply.Rcode = wire.YXDomain
		return nil
	}
	r.reply.Records = append(r.reply.Records, wire.Record{Owner: name, Type: wire.TypeCNAME, TTL: dname.TTL, Data: target})
	if r.query.Type == wire.TypeCNAME || r.query.Type == wire.TypeANY {
		return nil
	}
	return target
}

func (r *Responder) refer(cut Node) {
	r.reply.Authoritative = len(r.visited) > 1
	start := len(r.reply.Records)
	r.add(wire.Authority, cut, cut.Owner, wire.TypeNS)
	r.addAddresses(r.reply.Records[start:])
	if cut.Has(wire.TypeDS) {
		r.add(wire.Authority, cut, cut.Owner, wire.TypeDS)
	} else {
		r.proveNoData(cut.Owner)
	}
}

// addAddresses does additional section processing. Only an NS may draw on glue.
func (r *Responder) addAddresses(records []wire.Record) {
	for i := range records {
		rtype := records[i].Type
		if rtype != wire.TypeNS && rtype != wire.TypeMX && rtype != wire.TypeSRV {
			continue
		}
		target := records[i].Target()
		host, exists := r.zone.Find(target)
		if exists && rtype != wire.TypeNS {
			_, how := r.zone.descend(target)
			exists = how == atName
		}
		if exists {
			r.add(wire.Additional, host, target, wire.TypeA)
			r.add(wire.Additional, host, target, wire.TypeAAAA)
		}
	}
}

// add appends an RRset of node with its signatures, under the name owner.
func (r *Responder) add(section wire.Section, node Node, owner wire.Name, rtype uint16) {
	for record := range node.Records() {
		if record.Type == rtype || record.SetType() == rtype {
			record.Owner, record.Section = owner, section
			r.reply.Records = append(r.reply.Records, record)
		}
	}
}

func (r *Responder) addSOA() {
	start := len(r.reply.Records)
	r.add(wire.Authority, r.zone.At(0), r.zone.apex, wire.TypeSOA)
	added := r.reply.Records[start:]
	ttl := added[0].NegativeTTL()
	for i := range added {
		added[i].TTL = ttl
	}
}
