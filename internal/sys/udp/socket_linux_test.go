//go:build !portable

package udp

import (
	"net"
	"testing"

	"golang.org/x/sys/unix"

	"viewmerge/test/dnstest"
)

func TestADualStackSocketIgnoresPathMTUForBothFamilies(t *testing.T) {
	conn, err := net.ListenUDP("udp", nil)
	dnstest.Check(t, err)
	socket := dnstest.Must(Adopt(conn, 1))[0]
	defer socket.Close()
	if !socket.ipv6 {
		t.Skip("no IPv6")
	}
	v4 := dnstest.Must(unix.GetsockoptInt(socket.fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER))
	v6 := dnstest.Must(unix.GetsockoptInt(socket.fd, unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER))
	if v4 != unix.IP_PMTUDISC_OMIT || v6 != unix.IPV6_PMTUDISC_OMIT {
		t.Errorf("IPv4 has %d, and IPv6 %d", v4, v6)
	}
}
