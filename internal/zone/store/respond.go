package store

import (
	"cmp"
	"slices"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/viewreply"
	"viewmerge/internal/dns/wire"
)

// maxAliases bounds a chain of CNAME and DNAME records.
const maxAliases = 24

// Responder answers queries from a zone (RFC 1034 4.3.2, RFC 4592, RFC 6672,
// RFC 4035 3.1, RFC 5155 7.2). It can be reused, and then stops allocating.
type Responder struct {
	zone    *Zone // only during a call, so that an idle responder keeps no old version alive
	qtype   uint16
	do      bool
	limit   int
	hashed  *denial.Memo
	reply   wire.Reply
	visited []wire.Name
	names   []byte // those made up for this reply
	coverAt int    // where the last link starts, if the apex's links come before it

	ownMemo denial.Memo
	parsed  viewreply.Parsed
	writer  wire.Writer
}

// Question is what a Responder is asked.
type Question struct {
	Name wire.Name
	Type uint16
	DO   bool
	// Hashed may be a memo that is likely to hold a hash that is needed.
	Hashed *denial.Memo
	// Limit is the size past which the client gets only TC, or 0. A referral that is sure to be larger is left unfinished.
	Limit int
}

// Append appends the whole reply to a question, as it would go over TCP.
func (r *Responder) Append(dst []byte, z *Zone, name wire.Name, qtype uint16, do bool) []byte {
	r.answer(&r.parsed, z, &Question{Name: name, Type: qtype, DO: do})
	query := wire.NewQuery(name, qtype, do)
	return r.writer.Append(dst, &query, &r.reply, wire.Envelope{Limit: wire.MaxMessageSize, UDPSize: wire.DefaultUDPSize})
}

// Respond is Append without the writing and parsing. The reply is good until the next
// call, or its memory may be swapped for other. Its data is the zone's own, and read-only.
// It may hold duplicates and DNSSEC records that were not asked for, which a wire.Writer leaves out.
func (r *Responder) Respond(z *Zone, q *Question) *viewreply.Parsed {
	p := &r.parsed
	r.answer(p, z, q)
	if !r.reply.SurelyFits() {
		// The writer decides what of so large a reply is left out.
		if err := p.Read(r.Append(nil, z, q.Name, q.Type, q.DO)); err != nil {
			p.Clear()
		}
		return p
	}
	p.Take(&r.reply)
	p.HasSpans = r.coverAt > 0 && len(r.visited) == 1
	if p.HasSpans {
		spans := p.ResetSpans(z.apex)
		spans.Join(&z.denial.spans)
		spans.Add(p.Records[r.coverAt:])
		spans.Known = r.hashed
	}
	return p
}

// answer fills r.reply, in the memory of p.
func (r *Responder) answer(p *viewreply.Parsed, z *Zone, q *Question) {
	r.zone = z
	r.qtype = q.Type
	r.do = q.DO
	r.limit = q.Limit
	r.hashed = cmp.Or(q.Hashed, &r.ownMemo)
	r.reply = wire.Reply{Records: p.Records[:0], Apex: z.apex, Authoritative: true}
	r.visited = r.visited[:0]
	r.coverAt = 0
	r.names = p.Memory[:0]
	r.names = append(r.names, q.Name...) // records point to it, and outlast the question
	name := wire.Name(r.names)
	if !name.Within(z.apex) {
		r.reply.Rcode, r.reply.Authoritative = wire.Refused, false
	}
	for name != nil && name.Within(z.apex) && len(r.visited) < maxAliases && !slices.ContainsFunc(r.visited, name.Equal) {
		r.visited = append(r.visited, name)
		name = r.resolve(name)
	}
	p.Records = r.reply.Records
	p.Memory = r.names
	r.zone = nil
}

// resolve answers for one name, and returns the next if it is an alias.
func (r *Responder) resolve(name wire.Name) wire.Name {
	node, how := r.zone.descend(name)
	switch {
	case how == atCut && (r.qtype != wire.TypeDS || len(name) > len(node.Owner)):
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
	qtype := r.qtype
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

func (r *Responder) wildcardBelow(encloser wire.Name) wire.Name {
	start := len(r.names)
	r.names = wire.AppendWildcard(r.names, encloser)
	return r.names[start:]
}

func (r *Responder) expandWildcard(encloser, name wire.Name) wire.Name {
	var source Node
	exists := len(encloser) > len(r.zone.apex) || r.zone.denial.wildcard
	if exists {
		source, exists = r.zone.Find(r.wildcardBelow(encloser))
	}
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
		r.addLink(source.Owner)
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
	if r.qtype == wire.TypeCNAME || r.qtype == wire.TypeANY {
		return nil
	}
	return target
}

func (r *Responder) refer(cut Node) {
	r.reply.Authoritative = len(r.visited) > 1
	start := len(r.reply.Records)
	r.add(wire.Authority, cut, cut.Owner, wire.TypeNS)
	if most := wire.MostRecordsIn(r.limit); r.limit > 0 && len(r.reply.Records)-start > most {
		r.reply.Records = r.reply.Records[:start+most+1]
	}
	servers := r.reply.Records[start:]
	switch {
	case !cut.Has(wire.TypeDS):
		r.proveNoData(cut.Owner)
	case r.zone.chain().count > 0: // servers give a DS of an unsigned zone only when asked for it
		r.add(wire.Authority, cut, cut.Owner, wire.TypeDS)
	}
	r.addAddresses(servers)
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

func (r *Responder) add(section wire.Section, node Node, owner wire.Name, rtype uint16) {
	r.reply.Records = appendSet(r.reply.Records, section, node, owner, rtype)
}

func (r *Responder) addSOA() { r.reply.Records = append(r.reply.Records, r.zone.denial.soa...) }
