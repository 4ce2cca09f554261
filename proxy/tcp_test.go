package proxy

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
	"viewmerge/test/dnstest"
)

func (r *rig) dial() *dns.Conn {
	r.t.Helper()
	conn := dnstest.Must(dns.Dial("tcp", r.address.String()))
	r.t.Cleanup(func() { _ = conn.Close() })
	dnstest.Check(r.t, conn.SetDeadline(time.Now().Add(2*dnstest.Timeout)))
	return conn
}

func TestPipelinedQueriesAreAllAnsweredOutOfOrder(t *testing.T) {
	t.Parallel()
	const count = 600
	r := newRig(t, dnstest.Registry, setup{view: `timeout = "20s"`})
	release := make(chan struct{})
	defer close(release)
	r.legacy[0].Behave(func(x *dnstest.Exchange) {
		if x.Query.Question[0].Name == "0.example." {
			<-release
		}
		x.Send(x.Reply)
	})
	var frames []byte
	for n := range count {
		query := dnstest.Query(fmt.Sprint(n, ".example."), dns.TypeA, true)
		query.Id = uint16(n % 3)
		frames = wire.AppendFrame(frames, dnstest.Must(query.Pack()))
	}
	conn := r.dial()
	dnstest.Must(conn.Conn.Write(frames))
	stream, _ := conn.Conn.(*net.TCPConn)
	dnstest.Check(t, stream.CloseWrite())
	answered := map[string]bool{}
	for n := range count {
		if n == count-1 {
			release <- struct{}{}
		}
		reply := dnstest.Must(conn.ReadMsg())
		dnstest.WantRcode(t, reply, dns.RcodeNameError)
		answered[reply.Question[0].Name] = true
	}
	if _, err := conn.ReadMsg(); len(answered) != count || err == nil {
		t.Errorf("%d names answered, then error %v", len(answered), err)
	}
}

func wantClosed(t *testing.T, conn net.Conn) {
	t.Helper()
	if _, err := io.Copy(io.Discard, conn); err != nil && !strings.Contains(err.Error(), "reset") {
		t.Fatalf("not closed: %v", err)
	}
}

func TestTheIdlestConnectionIsEvicted(t *testing.T) {
	t.Parallel()
	for _, key := range []string{"tcp_connections", "tcp_connections_per_client"} {
		r := newRig(t, dnstest.Registry, setup{top: "[limits]\ntcp_idle_timeout = \"1h\"\n" + key + " = 2"})
		use := func(conn *dns.Conn) {
			dnstest.Check(t, conn.WriteMsg(dnstest.Query("example.", dns.TypeNS, false)))
			dnstest.Must(conn.ReadMsg())
			time.Sleep(50 * time.Millisecond) // its idle clock restarts just after the write
		}
		active, idle := r.dial(), r.dial()
		use(idle)
		use(active)
		use(r.dial())
		wantClosed(t, idle.Conn)
		use(active)
		r.wantDrops("tcp_evicted")
	}
}

func TestTricklingBuysNoTime(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{top: "[limits]\ntcp_idle_timeout = \"200ms\""})
	conn := r.dial().Conn
	dnstest.Eventually(t, dnstest.Timeout, "the connection is closed", func() bool {
		_, err := conn.Write([]byte{0xff})
		return err != nil
	})
	r.wantDrops("tcp_timeout")
}

func TestAClientThatDoesNotReadIsDropped(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Head+"big TXT "+strings.Repeat(strings.Repeat("x", 250)+" ", 200), setup{top: "[limits]\ntcp_write_timeout = \"200ms\""})
	conn := r.dial()
	for n := 0; n < 500 && conn.WriteMsg(dnstest.Query("big.example.", dns.TypeTXT, true)) == nil; n++ {
		continue
	}
	r.wantDrops("tcp_unread")
}

func TestTLSWithARenewedCertificate(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	trusted := dnstest.Certificate(t, dir)
	r := newRig(t, dnstest.Registry, setup{top: fmt.Sprintf("[tls]\nlisten = [\"127.0.0.1:0\"]\ncertificate = %q\nkey = %q",
		filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem"))})
	ask := func() {
		t.Helper()
		client := dns.Client{Net: "tcp-tls", Timeout: dnstest.Timeout, TLSConfig: &tls.Config{RootCAs: trusted, NextProtos: []string{"dot"}, MinVersion: tls.VersionTLS13}}
		if reply, _, err := client.Exchange(dnstest.Query("unsigned.example.", dns.TypeA, true), r.front.Streams[1].Addr().String()); err != nil || !dnstest.IsReferral(reply) {
			t.Fatalf("%v\n%v", err, reply)
		}
	}
	ask()
	trusted = dnstest.Certificate(t, dir)
	ask()
	dnstest.Write(t, filepath.Join(dir, "key.pem"), "broken")
	ask()
	dnstest.WantError(t, r.Reload(), "tls.key")
}
