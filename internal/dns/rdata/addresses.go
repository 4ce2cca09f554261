package rdata

import (
	"bytes"
	"encoding/hex"
	"errors"
	"net/netip"
	"strconv"
)

const ipv4Size, ipv6Size = 4, 16

var (
	ipv4 = &kind{size: ipv4Size, read: oneWord(appendIPv4), write: writeAddress}
	ipv6 = &kind{size: ipv6Size, read: oneWord(appendIPv6), write: writeAddress}

	eui48     = hexGroups(6, 1, '-', "an address such as 00-00-5e-00-53-2a")
	eui64     = hexGroups(8, 1, '-', "an address such as 00-00-5e-ef-10-00-00-2a")
	locator64 = hexGroups(4, 2, ':', "of the form 2001:0db8:1140:1000")

	nsapAddress = &kind{measure: measureSome, read: oneWord(appendNSAPAddress), write: writeNSAPAddress}
	atmAddress  = &kind{measure: measureATMAddress, read: oneWord(appendATMAddress), write: writeATMAddress}

	a6Suffix = &kind{measure: measureA6Suffix, read: readA6Suffix, write: writeA6Suffix}
	a6Name   = &kind{measure: measureA6Name, read: readA6Name, write: writeNames, folds: true}
)

func appendIPv4(dst, text []byte) ([]byte, error) {
	address, err := netip.ParseAddr(string(text))
	if err != nil || !address.Is4() {
		return nil, isNot(text, "an IPv4 address")
	}
	return address.AppendBinary(dst)
}

func appendIPv6(dst, text []byte) ([]byte, error) {
	address, err := netip.ParseAddr(string(text))
	if err != nil || !address.Is6() || address.Zone() != "" {
		return nil, isNot(text, "an IPv6 address")
	}
	return address.AppendBinary(dst)
}

// appendAddressText takes 4 or 16 octets.
func appendAddressText(dst, value []byte) []byte {
	address, _ := netip.AddrFromSlice(value)
	return address.AppendTo(dst)
}

func writeAddress(w *writer, _, value []byte) { w.text = appendAddressText(w.next(), value) }

// hexGroups is a number of groups of hexadecimal digits, each of size octets.
func hexGroups(count, size int, separator byte, example string) *kind {
	decode := func(dst, text []byte) ([]byte, error) {
		groups := bytes.Split(text, []byte{separator})
		for _, group := range groups {
			n, err := strconv.ParseUint(string(group), 16, 64)
			if err != nil || len(group) > 2*size || len(groups) != count {
				return nil, isNot(text, example)
			}
			dst = appendInteger(dst, n, size)
		}
		return dst, nil
	}
	write := func(w *writer, _, value []byte) {
		w.text = hex.AppendEncode(w.next(), value[:size])
		for at := size; at < len(value); at += size {
			w.text = append(w.text, separator)
			w.text = hex.AppendEncode(w.text, value[at:at+size])
		}
	}
	return &kind{size: count * size, read: oneWord(decode), write: write}
}

func withoutDots(text []byte) []byte { return bytes.ReplaceAll(text, []byte("."), nil) }

// appendNSAPAddress follows RFC 1706 7.
func appendNSAPAddress(dst, text []byte) ([]byte, error) {
	if len(text) < 2 || !bytes.EqualFold(text[:2], []byte("0x")) {
		return nil, isNot(text, "0x and hexadecimal digits")
	}
	return appendHex(dst, withoutDots(text[2:]))
}

func writeNSAPAddress(w *writer, _, value []byte) {
	w.word("0x")
	w.text = hex.AppendEncode(w.text, value)
}

// The formats of an ATM address.
const (
	atmHexadecimal = 0
	atmE164        = 1
)

func appendATMAddress(dst, text []byte) ([]byte, error) {
	number, isE164 := bytes.CutPrefix(text, []byte("+"))
	if !isE164 {
		return appendHex(append(dst, atmHexadecimal), withoutDots(text))
	}
	dst = append(dst, atmE164)
	return append(dst, withoutDots(number)...), nil
}

func measureATMAddress(_, rest []byte) (int, error) {
	switch {
	case len(rest) < 2:
		return 0, errMissing
	case rest[0] == atmE164 && !allDigits(rest[1:]):
		return 0, isNot(rest[1:], "made of digits")
	}
	return len(rest), nil
}

func writeATMAddress(w *writer, _, value []byte) {
	switch value[0] {
	case atmHexadecimal:
		writeHex(w, nil, value[1:])
	case atmE164:
		w.word("+" + string(value[1:]))
	default:
		w.generic = true
	}
}

// An A6 has the bits after its prefix, and the prefix's name unless that is empty (RFC 2874 3.1).
const addressBits = 8 * ipv6Size

var errPrefixLength = errors.New("cannot follow a prefix of more than 128 bits")

func readA6Suffix(r *Reader) error {
	prefix := int(r.data[0])
	switch {
	case prefix > addressBits:
		return errPrefixLength
	case prefix == addressBits:
		return nil
	}
	if err := r.readWord(appendIPv6); err != nil {
		return err
	}
	r.data = append(r.data[:1], r.data[1+prefix/8:]...)
	r.data[1] &= 0xff >> (prefix % 8)
	return nil
}

func measureA6Suffix(earlier, rest []byte) (int, error) {
	prefix := int(earlier[0])
	if prefix > addressBits {
		return 0, errPrefixLength
	}
	size, err := exactly(ipv6Size-prefix/8, rest)
	if size > 0 && rest[0] > 0xff>>(prefix%8) {
		return 0, errors.New("has bits of the prefix set")
	}
	return size, err
}

func writeA6Suffix(w *writer, _, value []byte) {
	if len(value) > 0 {
		var address [ipv6Size]byte
		copy(address[ipv6Size-len(value):], value)
		writeAddress(w, nil, address[:])
	}
}

func readA6Name(r *Reader) error {
	if r.data[0] == 0 {
		return nil
	}
	return readName(r)
}

func measureA6Name(earlier, rest []byte) (int, error) {
	if earlier[0] == 0 {
		return 0, nil
	}
	return measureName(nil, rest)
}
