package proxy

import (
	"errors"
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/merge"
	"viewmerge/test/dnstest"
)

func TestANotifyBringsTheChangeAtOnce(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r := v.newMirrorRig(setup{}, v.version(1))
		pass(100 * time.Millisecond)
		r.primaries[0].Publish(v.version(2))
		notify := new(dns.Msg).SetNotify("example.")
		dnstest.WantRcode(v.T, dnstest.Must(r.trySimulated(notify)), dns.RcodeRefused)
		pass(100 * time.Millisecond)
		r.wantCopy("current", 1)

		r.listener.From = r.legacy[0].Address.Addr()
		dnstest.WantRcode(v.T, dnstest.Must(r.trySimulated(new(dns.Msg).SetNotify("sub.example."))), dns.RcodeRefused)
		reply := dnstest.Must(r.trySimulated(notify))
		if reply.Rcode != dns.RcodeSuccess || reply.Opcode != dns.OpcodeNotify || !reply.Authoritative {
			v.Errorf("the reply:\n%v", reply)
		}
		pass(0)
		r.wantCopy("current", 2)

		// A flood of them is not passed on.
		checks := 0
		r.legacy[0].Behave(func(x *dnstest.Exchange) {
			checks++
			x.Send(x.Reply)
		})
		for range 1000 {
			dnstest.Must(r.trySimulated(notify))
			pass(100 * time.Microsecond)
		}
		if checks > 6 {
			v.Errorf("%d checks in a tenth of a second", checks)
		}
	})
}

// miekg/dns signs each NOTIFY, and verifies the reply.
func TestASignedNotifyGetsASignedReply(t *testing.T) {
	const secret = "c2VjcmV0"
	r := newRig(t, dnstest.Registry, setup{
		lists: [2][]string{merge.Legacy: withServers},
		after: fmt.Sprintf("tsig = %q", dnstest.File(t, "hmac-sha256:key:"+secret)),
	})
	for fault, c := range map[string]struct {
		name, secret string
		skew         time.Duration
		tsigError    uint16
	}{
		"none":   {name: "KEY.", secret: secret},
		"name":   {name: "other.", secret: secret, tsigError: dns.RcodeBadKey},
		"secret": {name: "key.", secret: "AAAA", tsigError: dns.RcodeBadSig},
		"clock":  {name: "key.", secret: secret, skew: time.Hour, tsigError: dns.RcodeBadTime},
	} {
		notify := new(dns.Msg).SetNotify("example.").SetTsig(c.name, dns.HmacSHA256, 300, time.Now().Add(c.skew).Unix())
		packet, mac, err := dns.TsigGenerate(notify, c.secret, "", false)
		dnstest.Check(t, err)
		conn, buf := dnstest.Must(net.Dial("udp", r.address.String())), make([]byte, 512)
		dnstest.Check(t, conn.SetDeadline(time.Now().Add(dnstest.Timeout)))
		dnstest.Must(conn.Write(packet))
		buf = buf[:dnstest.Must(conn.Read(buf))]
		var reply dns.Msg
		dnstest.Check(t, errors.Join(conn.Close(), reply.Unpack(buf)))

		signature := reply.IsTsig()
		hasMAC := c.tsigError == 0 || c.tsigError == dns.RcodeBadTime
		if signature == nil || signature.Error != c.tsigError || (signature.MACSize > 0) != hasMAC || (reply.Rcode == dns.RcodeNotAuth) != (c.tsigError != 0) {
			t.Errorf("fault %s:\n%v", fault, &reply)
		}
		if c.tsigError == 0 {
			dnstest.Check(t, dns.TsigVerify(buf, secret, mac, false))
		}
	}
}

// The secondary will transfer from the servers, so the copy's serial would mislead it.
func TestASecondaryGetsTheSerialOfAMirrorsServers(t *testing.T) {
	inVirtualTime(t, func(v virtual) {
		r := v.newMirrorRig(setup{lists: [2][]string{merge.Legacy: withServers}, zone: `transfer.allow = ["127.0.0.1"]`}, v.version(1))
		pass(tick)
		r.primaries[0].Publish(v.version(2))
		if soa := dnstest.Pack(r.ask("example.", dns.TypeSOA).Answer[0]); soa.Serial() != 2 {
			v.Errorf("serial %d", soa.Serial())
		}
	})
}
