// Package proxyproto reads the PROXY protocol version 2 header that a balancer
// puts before a client's data. It parses in place, because on UDP there is one
// header for every query.
package proxyproto

import (
	"encoding/binary"
	"errors"
	"io"
	"net/netip"
)

const (
	signature = "\r\n\r\n\x00\r\nQUIT\n"
	fixedSize = 16
	maxSize   = 2048

	commandLocal = 0x20
	commandProxy = 0x21
	familyNone   = 0
	familyIPv4   = 1
	familyIPv6   = 2

	transportNone     = 0
	transportDatagram = 2 // the last that is defined
)

// ErrHeader marks data that does not start with a usable header.
var ErrHeader = errors.New("no valid PROXY protocol version 2 header")

// Parse splits data into the client's address and the rest. The address is zero
// where the balancer speaks for itself, as in a health check.
func Parse(data []byte) (client netip.Addr, rest []byte, err error) {
	size := headerSize(data)
	if size < 0 || size > len(data) {
		return client, nil, ErrHeader
	}
	command, addresses := data[12], data[fixedSize:size]
	family, transport := data[13]>>4, data[13]&0xf
	switch {
	case command == commandLocal: // the rest of its header is to be ignored
	case transport > transportDatagram, transport == transportNone && family != familyNone:
		return client, nil, ErrHeader
	case family == familyNone:
	case family == familyIPv4 && len(addresses) >= 12:
		client = netip.AddrFrom4([4]byte(addresses))
	case family == familyIPv6 && len(addresses) >= 36:
		client = netip.AddrFrom16([16]byte(addresses)).Unmap()
	default:
		return client, nil, ErrHeader
	}
	return client, data[size:], nil
}

// Read is Parse for a stream. It reads nothing beyond the header.
func Read(r io.Reader) (netip.Addr, error) {
	header := make([]byte, maxSize)
	if _, err := io.ReadFull(r, header[:fixedSize]); err != nil {
		return netip.Addr{}, err
	}
	size := headerSize(header)
	if size < 0 {
		return netip.Addr{}, ErrHeader
	}
	if _, err := io.ReadFull(r, header[fixedSize:size]); err != nil {
		return netip.Addr{}, err
	}
	client, _, err := Parse(header[:size])
	return client, err
}

func headerSize(data []byte) int {
	if len(data) < fixedSize || string(data[:len(signature)]) != signature || data[12] != commandLocal && data[12] != commandProxy {
		return -1
	}
	if size := fixedSize + int(binary.BigEndian.Uint16(data[14:])); size <= maxSize {
		return size
	}
	return -1
}
