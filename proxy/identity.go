package proxy

import (
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/counters"
	"viewmerge/internal/serve/ratelimit"
)

// asksIdentity recognises the older ways to ask for the NSID (RFC 4892 2).
func (q *query) asksIdentity() bool {
	const idServer, hostnameBind = "\x02id\x06server\x00", "\x08hostname\x04bind\x00"
	h := &q.header
	isName := h.Name.Equal(wire.Name(idServer)) || h.Name.Equal(wire.Name(hostnameBind))
	return h.Class == wire.ClassCH && isName && (h.Type == wire.TypeTXT || h.Type == wire.TypeANY) && h.Opcode() == wire.OpcodeQuery && q.set.NSID != ""
}

func (q *query) answerIdentity() {
	s := summary{outcome: counters.Local, rcode: wire.NoError, kind: ratelimit.Answer, subject: wire.Name{0}}
	if q.passesRateLimit(&s) {
		text := append([]byte{byte(len(q.set.NSID))}, q.set.NSID...)
		q.sendLocal(&wire.Reply{Authoritative: true, Records: []wire.Record{{Owner: q.header.Name, Type: wire.TypeTXT, Data: text}}}, &s)
	}
}
