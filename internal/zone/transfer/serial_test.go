package transfer_test

import (
	"context"
	"crypto/tls"
	"net"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/zone/transfer"
	"viewmerge/test/dnstest"
)

func TestTheSerialIsAskedForInAWayThatTheServerTakes(t *testing.T) {
	for name, refusal := range map[string]func(*dns.Msg) int{
		"no EDNS": func(query *dns.Msg) int {
			if query.IsEdns0() != nil {
				return dns.RcodeFormatError
			}
			return dns.RcodeSuccess
		},
		"no queries": func(query *dns.Msg) int {
			if query.Question[0].Qtype == dns.TypeSOA {
				return dns.RcodeRefused
			}
			return dns.RcodeSuccess
		},
	} {
		z := dnstest.Zone(t, dnstest.WithSerial(dnstest.Head, "7"))
		server := dnstest.NewServer(t, z)
		server.Behave(func(x *dnstest.Exchange) {
			if rcode := refusal(x.Query); rcode != dns.RcodeSuccess {
				x.Send(new(dns.Msg).SetRcode(x.Query, rcode))
			} else {
				x.Write(dnstest.TransferMessages(x.Query.Id, dnstest.IXFR(z), 1)[0])
			}
		})
		dial := func(ctx context.Context, protocol string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, protocol, server.Address.String())
		}
		client := &transfer.Client{Apex: z.Apex(), Dial: dial, Timeout: time.Minute}
		first := dnstest.Must(client.AskSerial(t.Context(), transfer.Offer{}))
		server.Take()
		second := dnstest.Must(client.AskSerial(t.Context(), first))
		if first.Serial != 7 || second.Serial != 7 {
			t.Errorf("%s: got the serials %d and %d, want 7", name, first.Serial, second.Serial)
		}
		for _, x := range server.Take() {
			if refusal(x.Query) != dns.RcodeSuccess {
				t.Errorf("%s: the server is asked again in a way that it refuses", name)
			}
		}
	}
}

// NSD's tls-auth-port refuses a session that is resumed.
func TestNoTLSSessionIsResumed(t *testing.T) {
	dir := t.TempDir()
	config := transfer.TLSConfig("127.0.0.1")
	config.RootCAs = dnstest.Certificate(t, dir)
	address := dnstest.NewServer(t, dnstest.Zone(t, dnstest.Head)).ServeTLS(t, dir)
	dial := func(ctx context.Context, protocol string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, protocol, address.String())
	}
	client := &transfer.Client{Apex: dnstest.Name("example."), Dial: dial, TLS: config, Timeout: time.Minute}
	dnstest.Must(client.AskSerial(t.Context(), transfer.Offer{}))
	conn := dnstest.Must(client.Connect(t.Context(), "tcp"))
	defer conn.Close()
	if conn.(*tls.Conn).ConnectionState().DidResume {
		t.Error("the second connection has resumed the first's session")
	}
}
