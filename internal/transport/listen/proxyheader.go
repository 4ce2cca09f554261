package listen

import (
	"encoding/binary"
	"errors"
	"io"
	"net/netip"
)

const (
	proxySignature = "\r\n\r\n\x00\r\nQUIT\n"
	proxyFixedSize = 16
	maxProxyHeader = 2048

	proxyCommandLocal = 0x20
	proxyCommandProxy = 0x21
	proxyFamilyNone   = 0
	proxyFamilyIPv4   = 1
	proxyFamilyIPv6   = 2

	proxyTransportNone     = 0
	proxyTransportDatagram = 2 // the last that is defined
)

// errProxyHeader marks data that does not start with a usable header.
var errProxyHeader = errors.New("no valid PROXY protocol version 2 header")

// ParseProxyHeader splits data into the client's address and the rest, by the PROXY
// protocol version 2 header that a balancer puts first. The address is zero where
// the balancer speaks for itself, as in a health check. It parses in place, because
// on UDP there is one header for every query.
func ParseProxyHeader(data []byte) (client netip.Addr, rest []byte, err error) {
	size := proxyHeaderSize(data)
	if size < 0 || size > len(data) {
		return client, nil, errProxyHeader
	}
	command, addresses := data[12], data[proxyFixedSize:size]
	family, transport := data[13]>>4, data[13]&0xf
	switch {
	case command == proxyCommandLocal: // the rest of its header is to be ignored
	case transport > proxyTransportDatagram, transport == proxyTransportNone && family != proxyFamilyNone:
		return client, nil, errProxyHeader
	case family == proxyFamilyNone:
	case family == proxyFamilyIPv4 && len(addresses) >= 12:
		client = netip.AddrFrom4([4]byte(addresses))
	case family == proxyFamilyIPv6 && len(addresses) >= 36:
		client = netip.AddrFrom16([16]byte(addresses)).Unmap()
	default:
		return client, nil, errProxyHeader
	}
	return client, data[size:], nil
}

// readProxyHeader is ParseProxyHeader for a stream. It reads nothing beyond the header.
func readProxyHeader(r io.Reader) (netip.Addr, error) {
	header := make([]byte, maxProxyHeader)
	if _, err := io.ReadFull(r, header[:proxyFixedSize]); err != nil {
		return netip.Addr{}, err
	}
	size := proxyHeaderSize(header)
	if size < 0 {
		return netip.Addr{}, errProxyHeader
	}
	if _, err := io.ReadFull(r, header[proxyFixedSize:size]); err != nil {
		return netip.Addr{}, err
	}
	client, _, err := ParseProxyHeader(header[:size])
	return client, err
}

func proxyHeaderSize(data []byte) int {
	if len(data) < proxyFixedSize || string(data[:len(proxySignature)]) != proxySignature || data[12] != proxyCommandLocal && data[12] != proxyCommandProxy {
		return -1
	}
	if size := proxyFixedSize + int(binary.BigEndian.Uint16(data[14:])); size <= maxProxyHeader {
		return size
	}
	return -1
}
