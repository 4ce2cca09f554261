package wire

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/rdata"
)

// Name is a valid, uncompressed domain name in wire form. Every comparison
// ignores ASCII letter case.
type Name []byte

// ParseName reads a name in presentation form, with or without its final dot,
// and puts it in lower case.
func ParseName(text string) (Name, error) {
	name, err := rdata.AppendName(nil, []byte(text), Name{0})
	if err != nil {
		return nil, fmt.Errorf("%q is not a domain name", text)
	}
	return AppendLower(nil, name), nil
}

// ParseTypedName is ParseName for what a person typed, where a blank or a
// character outside ASCII is a mistake.
func ParseTypedName(text string) (Name, error) {
	text = strings.TrimSpace(text)
	if strings.ContainsFunc(text, func(c rune) bool { return c <= ' ' || c > '~' }) {
		return nil, fmt.Errorf(`%+q is not a domain name in plain ASCII; write it in its xn-- form or with \DDD escapes`, text)
	}
	return ParseName(text)
}

// String gives the presentation form, with unsafe octets escaped.
func (n Name) String() string {
	text, _, err := dns.UnpackDomainName(n, 0)
	if err != nil {
		return "<no name>"
	}
	return text
}

// IsRoot reports whether n has no labels.
func (n Name) IsRoot() bool { return len(n) == 1 }

// IsWildcard reports whether the first label is an asterisk.
func (n Name) IsWildcard() bool { return n[0] == 1 && n[1] == '*' }

// Parent removes the first label. The root is its own parent.
func (n Name) Parent() Name {
	if n.IsRoot() {
		return n
	}
	return n[1+int(n[0]):]
}

// Labels counts the labels, the root's excepted.
func (n Name) Labels() int {
	count := 0
	for i := 0; n[i] != 0; i += 1 + int(n[i]) {
		count++
	}
	return count
}

// Suffix returns the last labels of n.
func (n Name) Suffix(labels int) Name {
	for extra := n.Labels() - labels; extra > 0; extra-- {
		n = n.Parent()
	}
	return n
}

// Toward returns the suffix of n that is one label longer than ancestor, which
// must be above n: the "next closer name" of RFC 5155.
func (n Name) Toward(ancestor Name) Name {
	for parent := n.Parent(); len(parent) > len(ancestor); parent = n.Parent() {
		n = parent
	}
	return n
}

// Equal reports whether both are the same name.
func (n Name) Equal(other Name) bool {
	return len(n) == len(other) && equalFold(n, other)
}

func equalFold(a, b []byte) bool {
	if len(a) == 0 || &a[0] == &b[0] {
		return true
	}
	if len(a) < 8 {
		for i := range a {
			if lower(a[i]) != lower(b[i]) {
				return false
			}
		}
		return true
	}
	// The last word may overlap the one before it.
	last := len(a) - 8
	b = b[:len(a)]
	for i := 0; i < last; i += 8 {
		if !equalFoldWord(a[i:], b[i:]) {
			return false
		}
	}
	return equalFoldWord(a[last:], b[last:])
}

func equalFoldWord(a, b []byte) bool {
	x := binary.LittleEndian.Uint64(a)
	differ := x ^ binary.LittleEndian.Uint64(b)
	return differ == 0 || differ&^caseBits(x|everyOctet*0x20, 'a') == 0
}

// Within reports whether n is ancestor or lies below it.
func (n Name) Within(ancestor Name) bool {
	at, want := 0, len(n)-len(ancestor)
	for at < want {
		at += 1 + int(n[at])
	}
	return at == want && len(ancestor) > 0 && equalFold(n[at:], ancestor)
}

// Below reports whether n lies strictly below ancestor.
func (n Name) Below(ancestor Name) bool { return len(n) > len(ancestor) && n.Within(ancestor) }

// CommonAncestor returns the longest suffix of n that other shares.
func (n Name) CommonAncestor(other Name) Name {
	for !other.Within(n) {
		n = n.Parent()
	}
	return n
}

// Compare orders names canonically (RFC 4034 6.1).
func (n Name) Compare(other Name) int {
	var bufA, bufB [MaxLabels]uint8
	a, b := n.labelStarts(bufA[:0]), other.labelStarts(bufB[:0])
	for i, j := len(a)-1, len(b)-1; i >= 0 && j >= 0; i, j = i-1, j-1 {
		x, y := n.labelAt(a[i]), other.labelAt(b[j])
		if bytes.Equal(x, y) {
			continue
		}
		for k := range min(len(x), len(y)) {
			if order := cmp.Compare(lower(x[k]), lower(y[k])); order != 0 {
				return order
			}
		}
		if len(x) != len(y) {
			return cmp.Compare(len(x), len(y))
		}
	}
	return cmp.Compare(len(a), len(b))
}

// PutSortKey fills key with the start of a string whose byte order is the
// canonical order of the names within apex. Different names can share a key.
func (n Name) PutSortKey(key []byte, apex Name) {
	clear(key)
	var buf [MaxLabels]uint8
	starts := n.labelStarts(buf[:0])
	at := 0
	for i := len(starts) - 1 - apex.Labels(); i >= 0; i-- {
		for _, c := range n.labelAt(starts[i]) {
			// Zero ends a label, so octets 0 and 1 are spelled 1 1 and 1 2.
			if c <= 1 && at < len(key) {
				key[at] = 1
				at++
				c++
			}
			if at >= len(key) {
				return
			}
			key[at] = lower(c)
			at++
		}
		at++
	}
}

func (n Name) labelStarts(dst []uint8) []uint8 {
	for i := 0; n[i] != 0; i += 1 + int(n[i]) {
		dst = append(dst, uint8(i))
	}
	return dst
}

func (n Name) labelAt(start uint8) []byte {
	return n[int(start)+1 : int(start)+1+int(n[start])]
}

// AppendLower appends name in lower case. Length octets are below 'A', so they
// need no special care.
func AppendLower(dst []byte, name Name) Name {
	if len(name) < 8 {
		for _, c := range name {
			dst = append(dst, lower(c))
		}
		return dst
	}
	dst = slices.Grow(dst, len(name))[:len(dst)+len(name)]
	out := dst[len(dst)-len(name):]
	for i, last := 0, len(name)-8; ; i = min(i+8, last) {
		binary.LittleEndian.PutUint64(out[i:], lowerWord(binary.LittleEndian.Uint64(name[i:])))
		if i == last {
			return dst
		}
	}
}

// AppendWildcard appends the wildcard directly below encloser, which must leave
// room for one more label.
func AppendWildcard(dst []byte, encloser Name) Name {
	return append(append(dst, 1, '*'), encloser...)
}

// LeadingName returns the uncompressed name that data starts with, or nil.
func LeadingName(data []byte) Name { return rdata.LeadingName(data) }

func lower(c byte) byte {
	if c-'A' < 26 {
		return c + 'a' - 'A'
	}
	return c
}

const everyOctet = 0x0101010101010101

// lowerWord is lower for eight octets at once.
func lowerWord(word uint64) uint64 { return word | caseBits(word, 'A') }

// caseBits has the bit 0x20 in each octet that is one of the 26 letters from first on.
func caseBits(word, first uint64) uint64 {
	low7 := word & (0x7f * everyOctet)
	from, past := low7+(0x80-first)*everyOctet, low7+(0x80-first-26)*everyOctet
	return from &^ past &^ word & (0x80 * everyOctet) >> 2
}
