package listen

import (
	"net"
	"net/netip"
	"testing"

	"viewmerge/internal/sys/udp"
	"viewmerge/test/dnstest"
)

// With so many ports taken for UDP, about one try in a hundred meets one.
func TestAnyPortIsOneThatIsFreeForUDPToo(t *testing.T) {
	anyPort := netip.MustParseAddrPort("127.0.0.1:0")
	for range 200 {
		taken := dnstest.Must(net.ListenUDP("udp4", net.UDPAddrFromAddrPort(anyPort)))
		t.Cleanup(func() { dnstest.Check(t, taken.Close()) })
	}
	for range 1000 {
		stream, sockets, err := Bind(anyPort, 1)
		dnstest.Check(t, err)
		udp.CloseAll(sockets)
		dnstest.Check(t, stream.Close())
	}
}
