package wire_test

import (
	"strings"
	"testing"

	"golang.org/x/net/dns/dnsmessage"

	"viewmerge/internal/dns/wire"
	"viewmerge/test/dnstest"
)

// Each name of a DNAME loop ends in the one before. dnsmessage follows the fewest
// pointers of the common readers.
func TestNoNameNeedsMorePointersThanReadersFollow(t *testing.T) {
	const steps = 24
	name := func(labels int) wire.Name { return dnstest.Name(strings.Repeat("a.", labels) + "example.") }
	var reply wire.Reply
	for n := range steps {
		reply.Records = append(reply.Records,
			wire.Record{Owner: name(n), Type: wire.TypeCNAME, Data: name(n + 1)},
			wire.Record{Owner: name(n + 1), Type: wire.TypeTXT, Data: []byte{0}})
	}
	query := wire.NewQuery(name(0), wire.TypeA, false)
	packet := new(wire.Writer).Append(nil, &query, &reply, wire.Envelope{Limit: wire.MaxMessageSize})
	var m dnsmessage.Message
	dnstest.Check(t, m.Unpack(packet))
	if last := m.Answers[2*steps-1].Header.Name.String(); last != name(steps).String() {
		t.Errorf("the last owner is %s", last)
	}
}
