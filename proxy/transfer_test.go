package proxy

import (
	"bytes"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
	"viewmerge/test/dnstest"
)

const allowTransfers = "[zone.transfer]\nallow = [\"127.0.0.0/8\"]\n"

func TestTSIGIsRelayedUnchangedAndNeverCached(t *testing.T) {
	t.Parallel()
	const secret = "c2VjcmV0"
	r := newRig(t, dnstest.Registry, setup{after: allowTransfers + `view = "secure"`})
	r.secure[0].Behave(func(x *dnstest.Exchange) {
		tsig := x.Query.IsTsig()
		if tsig == nil || dns.TsigVerify(x.Packet, secret, "", false) != nil {
			x.Send(x.Reply)
			return
		}
		signed, _, _ := dns.TsigGenerate(x.Reply.SetTsig("key.", dns.HmacSHA256, 300, time.Now().Unix()), secret, tsig.MAC, false)
		x.Write(signed)
	})
	for _, network := range []string{"udp", "tcp", "udp"} {
		if r.ask("example.", dns.TypeSOA).IsTsig() != nil {
			t.Error("a signed reply was cached")
		}
		client := dns.Client{Net: network, Timeout: dnstest.Timeout, TsigSecret: map[string]string{"key.": secret}}
		signed := func(qtype uint16) *dns.Msg {
			return new(dns.Msg).SetQuestion("Example.", qtype).SetTsig("key.", dns.HmacSHA256, 300, time.Now().Unix())
		}
		if reply, _, err := client.Exchange(signed(dns.TypeSOA), r.address.String()); err != nil || reply.IsTsig() == nil {
			t.Errorf("%s: %v\n%v", network, err, reply)
		}
		reply, _, _ := client.Exchange(signed(dns.TypeNS), r.address.String())
		dnstest.WantRcode(t, reply, dns.RcodeRefused)
	}
}

func TestTransferIsStreamed(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{top: "[limits]\ntransfers = 1", after: allowTransfers})
	axfr := new(dns.Msg).SetAxfr("example.")
	message := func(record string) []byte {
		m := new(dns.Msg).SetReply(axfr)
		m.Answer = []dns.RR{dnstest.Must(dns.NewRR(record))}
		return dnstest.Must(m.Pack())
	}
	soa, data := message("example. SOA a. b. 1 1 1 1 1"), message("example. TXT data")
	next := make(chan []byte)
	defer close(next)
	r.legacy[0].BehaveButForChecks(func(x *dnstest.Exchange) {
		for range 3 {
			x.Write(<-next)
		}
	})
	conn := r.dial()
	for _, last := range [][]byte{soa, nil} {
		dnstest.Eventually(t, dnstest.Timeout, "no transfer is running", func() bool { return r.relays.Load() == 0 })
		dnstest.Check(t, conn.WriteMsg(axfr))
		for i, sent := range [][]byte{soa, data, last} {
			// A transfer that breaks off must close the connection.
			next <- sent
			if got, err := wire.ReadFrame(conn.Conn, nil); !bytes.Equal(got, sent) || (err != nil) != (sent == nil) {
				t.Fatalf("message %d: %x, %v", i, got, err)
			}
			if i == 0 {
				dnstest.WantRcode(t, dnstest.Send(t, "tcp", r.address, axfr), dns.RcodeRefused)
			}
		}
	}
	r.wantDrops("transfer_limit")
}

func TestASecondaryMeetsOneServer(t *testing.T) {
	t.Parallel()
	secure, legacy := dnstest.Views(t, dnstest.WithSerial(dnstest.Registry, "2"), dnstest.OptOut)
	refusing := dnstest.NewServer(t, dnstest.Zone(t, dnstest.WithSerial(dnstest.Registry, "3")))
	refusing.BehaveButForChecks(faults["refused"])
	first, second := dnstest.AsPrimary(dnstest.NewServer(t), legacy), dnstest.AsPrimary(dnstest.NewServer(t), dnstest.Zone(t, dnstest.WithSerial(dnstest.Registry, "4")))
	r := startRig(t, servers(dnstest.NewServer(t, secure)), servers(refusing, first.Server, second.Server), setup{after: allowTransfers})
	wantSerial := func(want uint32) {
		t.Helper()
		for range 10 {
			transferred := dnstest.Must(dnstest.Secondary{Server: r.address}.AXFR())[0].Serial()
			if asked := soaIn(t, r.ask("example.", dns.TypeSOA)).Serial; transferred != want || asked != want {
				t.Fatalf("got serial %d by transfer and %d by query, want %d", transferred, asked, want)
			}
		}
	}
	wantSerial(2)
	first.BehaveButForChecks(faults["refused"])
	wantSerial(4)
	first.Resume()
	wantSerial(2)
	first.Close()
	wantSerial(4)
	second.Close()
	dnstest.WantRcode(t, dnstest.Send(t, "tcp", r.address, new(dns.Msg).SetAxfr("example.")), dns.RcodeRefused)
}
