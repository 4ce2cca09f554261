package rdata

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
)

// Each item of an APL is an address family, the prefix's length, a negation bit with
// the address's size, and the address without its trailing zeros (RFC 3123 4).
const (
	itemHeadSize = 4
	negated      = 0x80
)

var (
	prefixList = &kind{measure: measurePrefixList, read: readPrefixList, write: writePrefixList}

	familySizes = map[uint64]int{1: ipv4Size, 2: ipv6Size}
)

func readPrefixList(r *Reader) error { return r.readEach(appendPrefixItem) }

func appendPrefixItem(dst, text []byte) ([]byte, error) {
	item, isNegated := bytes.CutPrefix(text, []byte("!"))
	familyText, item, _ := bytes.Cut(item, []byte(":"))
	addressText, lengthText, _ := bytes.Cut(item, []byte("/"))
	family, _ := parseDecimal(familyText, 0xffff)
	address, err := netip.ParseAddr(string(addressText))
	length, ok := parseDecimal(lengthText, uint64(address.BitLen()))
	if err != nil || !ok || address.Zone() != "" || address.BitLen() != 8*familySizes[family] {
		return nil, fmt.Errorf("has %s, which is not like 1:192.0.2.0/24 or !2:2001:db8::/32", Quote(text))
	}
	octets := bytes.TrimRight(address.AsSlice(), "\x00")
	size := byte(len(octets))
	if isNegated {
		size |= negated
	}
	dst = binary.BigEndian.AppendUint16(dst, uint16(family))
	dst = append(dst, byte(length), size)
	return append(dst, octets...), nil
}

// firstItem returns nil if the list is cut short.
func firstItem(list []byte) []byte {
	if len(list) < itemHeadSize || len(list) < itemHeadSize+int(list[3]&^negated) {
		return nil
	}
	return list[:itemHeadSize+int(list[3]&^negated)]
}

func measurePrefixList(_, rest []byte) (int, error) {
	for list := rest; len(list) > 0; {
		item := firstItem(list)
		if item == nil {
			return 0, errMissing
		}
		address := item[itemHeadSize:]
		full, known := familySizes[integerOf(item[:2])]
		if known && (len(address) > full || int(item[2]) > 8*full) || bytes.HasSuffix(address, []byte{0}) {
			return 0, errors.New("has a prefix that is too long, or an address that ends in a zero")
		}
		list = list[len(item):]
	}
	return len(rest), nil
}

func writePrefixList(w *writer, _, list []byte) {
	for len(list) > 0 {
		item := firstItem(list)
		list = list[len(item):]
		family := integerOf(item[:2])
		address := make([]byte, familySizes[family])
		if len(address) == 0 {
			w.generic = true
			return
		}
		copy(address, item[itemHeadSize:])
		text := w.next()
		if item[3]&negated != 0 {
			text = append(text, '!')
		}
		text = strconv.AppendUint(text, family, 10)
		text = appendAddressText(append(text, ':'), address)
		w.text = strconv.AppendUint(append(text, '/'), uint64(item[2]), 10)
	}
}
