package udp_test

import (
	"net"
	"testing"
	"time"

	"viewmerge/internal/sys/udp"
	"viewmerge/test/dnstest"
)

// A dedicated poller watches its first sockets in one way and the rest in another.
const manySockets = 12

type watched struct {
	socket *udp.Socket
	sender net.Conn
}

func watchMany(t *testing.T, dedicated bool) (*udp.Poller, []watched) {
	t.Helper()
	poller := dnstest.Must(udp.NewPoller(dedicated))
	t.Cleanup(poller.Close)
	all := make([]watched, manySockets)
	for i := range all {
		conn := dnstest.Must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
		sender := dnstest.Must(net.Dial("udp", conn.LocalAddr().String()))
		t.Cleanup(func() { dnstest.Check(t, sender.Close()) })
		all[i] = watched{dnstest.Must(udp.Adopt(conn, 1))[0], sender}
		dnstest.Check(t, poller.Add(all[i].socket))
	}
	return poller, all
}

// awaitReady returns nothing if no socket is ready in time.
func awaitReady(poller *udp.Poller, pause time.Duration) (ready []*udp.Socket) {
	deadline := time.Now().Add(dnstest.Timeout)
	defer time.AfterFunc(dnstest.Timeout, poller.Wake).Stop()
	for len(ready) == 0 && time.Now().Before(deadline) {
		ready = poller.Wait(pause)
	}
	return ready
}

func TestPollersReportExactlyTheSocketsThatAreHeard(t *testing.T) {
	for _, dedicated := range []bool{false, true} {
		poller, all := watchMany(t, dedicated)
		poller.Remove(all[0].socket)
		for _, muted := range []watched{all[1], all[manySockets-1]} {
			poller.Mute(muted.socket)
			dnstest.Must(muted.sender.Write([]byte("unheard")))
		}
		batch := udp.NewBatch(4, 512)
		for i, w := range all[2 : manySockets-1] {
			// Some datagrams come only once a dedicated poller has let go of its processor.
			time.AfterFunc(time.Duration(i%3)*20*time.Millisecond, func() { dnstest.Must(w.sender.Write([]byte("heard"))) })
			ready := awaitReady(poller, time.Duration(i%2)*time.Millisecond)
			if len(ready) != 1 || ready[0] != w.socket || len(dnstest.Must(batch.Read(w.socket))) != 1 {
				t.Fatalf("dedicated %t, socket %d: %d are ready, or the wrong one", dedicated, i+2, len(ready))
			}
		}
	}
}

func TestWakeEndsAWaitWithoutAllocating(t *testing.T) {
	for _, dedicated := range []bool{false, true} {
		poller, _ := watchMany(t, dedicated)
		allocations := testing.AllocsPerRun(20, func() {
			poller.Wake()
			if len(poller.Wait(time.Millisecond)) != 0 {
				t.Error("a socket is ready")
			}
		})
		if allocations != 0 {
			t.Errorf("dedicated %t: %v allocations", dedicated, allocations)
		}
	}
}
