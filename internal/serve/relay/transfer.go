package relay

import "viewmerge/internal/dns/wire"

// transfer finds the last message of a reply (RFC 5936 2.2, RFC 1995 4).
type transfer struct {
	single    bool // the reply is one message
	clientSOA *wire.Record

	records     int
	serial      uint32
	incremental bool
	seen        int // SOAs with the zone's present serial
}

func newTransfer(request []byte, asked *wire.Query) transfer {
	t := transfer{single: asked.Type != wire.TypeAXFR && asked.Type != wire.TypeIXFR}
	var m wire.Message
	if asked.Type == wire.TypeIXFR && m.Parse(request) == nil {
		t.clientSOA = m.First(wire.Authority, wire.TypeSOA)
	}
	return t
}

func (t *transfer) endsWith(m *wire.Message) bool {
	answers := m.Section(wire.Answer)
	if t.single || m.Rcode != wire.NoError || t.records == 0 && (len(answers) == 0 || answers[0].Type != wire.TypeSOA) {
		return true
	}
	for i := range answers {
		t.records++
		if answers[i].Type != wire.TypeSOA {
			continue
		}
		serial := answers[i].Serial()
		if t.records == 1 {
			t.serial = serial
		}
		if serial == t.serial {
			t.seen++
		} else if t.records == 2 {
			t.incremental = true
		}
	}
	switch {
	case t.records == 1:
		return t.clientSOA != nil && !wire.SerialAfter(t.serial, t.clientSOA.Serial())
	case t.incremental:
		return t.seen >= 3 // it also heads the last additions
	}
	return t.seen >= 2
}
