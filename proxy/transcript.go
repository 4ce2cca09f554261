package proxy

import (
	"viewmerge/internal/dns/viewreply"
	"viewmerge/internal/dns/wire"
	"viewmerge/merge"
)

const (
	// A query asks no more once it has had this many replies, or octets of them.
	// Only a chain of dozens of wildcard aliases needs so much.
	maxReplies, maxReplyOctets = 64, 2 * wire.MaxMessageSize
	// maxIdleTranscript bounds the memory that one query leaves to the next.
	maxIdleTranscript = wire.MaxUDPSize
)

// transcript is what servers have told one query. With it the merge can be run
// again from its start, so a query that waits needs to hold no merger.
type transcript struct {
	last    trip              // its reply is borrowed memory, so it is copied before the query waits again
	parsed  *viewreply.Parsed // that reply, until a merger has taken it
	earlier []trip            // these point into memory
	memory  []byte
}

// trip is a question to a server, and its reply or nil.
type trip struct {
	name, reply []byte
	qtype       uint16
	do          bool
	view        merge.View
	host        int
}

func (t *trip) answers(request *merge.Request) bool {
	return t.reply != nil && t.view == request.View && t.host == request.Host && t.do == request.DO && t.qtype == request.Type && string(t.name) == string(request.Name)
}

func (t *transcript) reset() {
	if cap(t.memory) > maxIdleTranscript {
		t.earlier, t.memory = nil, nil
	}
	t.last.reply = nil
	t.parsed = nil
	t.earlier = t.earlier[:0]
	t.memory = t.memory[:0]
}

func (t *transcript) full() bool {
	return len(t.earlier)+1 >= maxReplies || len(t.memory)+len(t.last.reply) >= maxReplyOctets
}

// begin notes a request that goes to a server. It returns a copy of the name,
// which is good until the next call.
func (t *transcript) begin(request *merge.Request) wire.Name {
	t.keepLast()
	t.last = trip{name: append(t.last.name[:0], request.Name...), qtype: request.Type, do: request.DO, view: request.View, host: request.Host}
	return t.last.name
}

// forget has a view asked anew. Its earlier replies still count towards the limits.
func (t *transcript) forget(view merge.View) {
	t.keepLast()
	for i := range t.earlier {
		if t.earlier[i].view == view {
			t.earlier[i].reply = nil
		}
	}
}

func (t *transcript) keepLast() {
	if last := &t.last; last.reply != nil {
		t.earlier = append(t.earlier, trip{name: t.keep(last.name), reply: t.keep(last.reply), qtype: last.qtype, do: last.do, view: last.view, host: last.host})
	}
	t.last.reply, t.parsed = nil, nil
}

func (t *transcript) keep(data []byte) []byte {
	t.memory = append(t.memory, data...)
	return t.memory[len(t.memory)-len(data):]
}

// complete notes the reply to the last request. Its parsed form may be nil.
func (t *transcript) complete(reply []byte, parsed *viewreply.Parsed) {
	t.last.reply, t.parsed = reply, parsed
}

// give hands m the reply to request, and reports whether there was one.
func (t *transcript) give(m *merge.Merger, request *merge.Request) bool {
	if t.last.answers(request) {
		if t.parsed != nil {
			m.GiveParsed(t.parsed)
		} else {
			m.Give(t.last.reply)
		}
		t.parsed = nil
		return true
	}
	for i := range t.earlier {
		if t.earlier[i].answers(request) {
			m.Give(t.earlier[i].reply)
			return true
		}
	}
	return false
}
