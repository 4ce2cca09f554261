package listen

import (
	"log/slog"
	"net"
	"net/netip"
	"testing"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/sys/loop"
	"viewmerge/internal/sys/udp"
	"viewmerge/test/dnstest"
)

// verbose gives each query a large reply.
type verbose struct{ *Worker }

func (v verbose) Serve(_ []byte, from *Origin, _ int) { v.Reply(from, make([]byte, 60000), time.Now()) }
func (verbose) Preview([]udp.Datagram)                {}
func (verbose) Flush()                                {}
func (verbose) Close()                                {}

func TestUnreadRepliesAreFreedWithTheirConnection(t *testing.T) {
	var front Front
	dnstest.Check(t, front.Open(Plan{DNS: Addresses{List: []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:0")}}, Workers: 1}))
	limits := config.DefaultLimits()
	limits.TCPWriteTimeout.Duration = 200 * time.Millisecond
	front.Configure(Settings{Limits: limits}, slog.New(slog.DiscardHandler))
	defer front.Stop()
	dnstest.Check(t, front.Start(Options{NewLoop: loop.New, NewHandler: func(w *Worker) Handler { return verbose{w} }, Log: slog.New(slog.DiscardHandler)}))

	conn := dnstest.Must(net.Dial("tcp", front.Addresses[0].String()))
	defer conn.Close()
	var queries []byte
	for range 1000 {
		queries = wire.AppendFrame(queries, make([]byte, wire.HeaderSize))
	}
	dnstest.Must(conn.Write(queries))
	dnstest.Eventually(t, dnstest.Timeout, "the client is dropped", func() bool {
		var report status.Report
		front.AddTo(&report)
		return report.Drops["tcp_unread"] > 0 && report.TCPConnections == 0
	})
	dnstest.Eventually(t, dnstest.Timeout, "its replies are freed", func() bool { return front.connections.unread.Load() == 0 })
}
