//go:build !portable

package udp

import (
	"bytes"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"viewmerge/test/dnstest"
)

func TestRareSizesRideWithOthers(t *testing.T) {
	var datagrams []Datagram
	for _, size := range []int{30, 50, 40, 20, 50, 40, 40} {
		datagrams = append(datagrams, Datagram{Data: make([]byte, size)})
	}
	b := NewBatch(len(datagrams), 512)
	b.grouper.order(datagrams)
	if b.describe(&Socket{segments: true, connected: true}, datagrams) != 2 {
		t.Errorf("not two sends: %v", datagrams)
	}
}

func TestSegmentedDatagramsArriveAsTheyWere(t *testing.T) {
	receiver := dnstest.Must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	defer receiver.Close()
	dnstest.Check(t, receiver.SetDeadline(time.Now().Add(dnstest.Timeout)))
	socket := dnstest.Must(Dial(localAddress(receiver), netip.Addr{}))
	defer socket.Close()
	random, batch := rand.New(rand.NewPCG(1, 1)), NewBatch(maxSegments+10, 512)
	var outbox Outbox
	for range 100 {
		var sent, got [][]byte
		sizes := 1 + random.IntN(20)
		for n := range 1 + random.IntN(100) {
			sent = append(sent, bytes.Repeat([]byte{byte(n)}, 20+random.IntN(sizes)))
			outbox.Add(sent[n], &Path{})
		}
		if failed, err := batch.Write(socket, outbox.Take()); failed > 0 {
			t.Fatal(err)
		}
		for range sent {
			buf := make([]byte, 4096)
			got = append(got, buf[:dnstest.Must(receiver.Read(buf))])
		}
		slices.SortFunc(got, bytes.Compare)
		if !slices.EqualFunc(got, sent, bytes.Equal) {
			t.Fatalf("got %v, want %v", got, sent)
		}
	}
}
