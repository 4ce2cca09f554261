package relay

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
	"viewmerge/test/dnstest"
)

// In each reply a digit is an SOA's serial, "a" is other data, and a blank ends a message.
func TestEndOfTransfer(t *testing.T) {
	axfr, ixfr := new(dns.Msg).SetAxfr("example."), new(dns.Msg).SetIxfr("example.", 1, "a.", "b.")
	for request, replies := range map[*dns.Msg][]string{
		axfr: {"3aa3", "3 a a 3", "3 3", "a"},
		ixfr: {"1", "3 a 3", "3 1a2a 2a3 a3", "3 1 3 3"},
	} {
		for _, reply := range replies {
			var asked wire.Query
			packet := dnstest.Must(request.Pack())
			dnstest.Check(t, asked.Parse(packet))
			progress, messages := newTransfer(packet, &asked), strings.Fields(reply)
			for i, letters := range messages {
				var built dns.Msg
				for _, letter := range letters {
					text := fmt.Sprintf("example. SOA a. b. %c 1 1 1 1", letter)
					if letter == 'a' {
						text = "example. A 192.0.2.1"
					}
					built.Answer = append(built.Answer, dnstest.Must(dns.NewRR(text)))
				}
				var m wire.Message
				dnstest.Check(t, m.Parse(dnstest.Must(built.Pack())))
				if progress.endsWith(&m) != (i == len(messages)-1) {
					t.Errorf("%q: wrong at message %d", reply, i)
				}
			}
		}
	}
}
