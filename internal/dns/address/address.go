// Package address reads addresses as people type them, and groups clients.
package address

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

// DNSPort is the port of an address that names none.
const DNSPort = 53

// Parse reads an IP address with or without a port, which may also follow an
// @ as in the configs of NSD and Knot.
func Parse(text string, defaultPort uint16) (netip.AddrPort, error) {
	trimmed := strings.TrimSpace(text)
	if host, port, ok := strings.Cut(trimmed, "@"); ok {
		trimmed = host + ":" + port
		if strings.Contains(host, ":") {
			trimmed = "[" + host + "]:" + port
		}
	}
	if parsed, err := netip.ParseAddrPort(trimmed); err == nil {
		return Unmap(parsed), nil
	}
	if addr, err := netip.ParseAddr(strings.TrimSuffix(strings.TrimPrefix(trimmed, "["), "]")); err == nil {
		return netip.AddrPortFrom(addr.Unmap(), defaultPort), nil
	}
	return netip.AddrPort{}, fmt.Errorf("%q is not an IP address with an optional port, such as 192.0.2.1 or [2001:db8::1]:53", text)
}

// Unmap turns an IPv4-mapped address into plain IPv4.
func Unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }

// ParseNetwork reads a prefix, or a single address.
func ParseNetwork(text string) (netip.Prefix, error) {
	trimmed := strings.TrimSpace(text)
	if prefix, err := netip.ParsePrefix(trimmed); err == nil {
		return prefix.Masked(), nil
	}
	if addr, err := netip.ParseAddr(trimmed); err == nil {
		return addr.Unmap().Prefix(addr.Unmap().BitLen())
	}
	return netip.Prefix{}, fmt.Errorf("%q is not a network, such as 192.0.2.0/24", text)
}

// Networks is an access list.
type Networks []netip.Prefix

// Contains reports whether addr is in any of the networks.
func (n Networks) Contains(addr netip.Addr) bool {
	addr = addr.WithZone("")
	return slices.ContainsFunc(n, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// ClientNetwork identifies the /24 or /56 that addr is in. Canary choices
// derive from it, so its value must never change.
func ClientNetwork(addr netip.Addr) (network [8]byte) {
	addr = addr.Unmap()
	if addr.Is4() {
		octets := addr.As4()
		return [8]byte{4, octets[0], octets[1], octets[2]}
	}
	octets := addr.As16()
	network[0] = 6
	copy(network[1:], octets[:7])
	return network
}
