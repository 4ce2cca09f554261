package wire

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"
)

// String gives the record in presentation form.
func (r *Record) String() string {
	packed := r.Append(nil)
	if rr, _, err := dns.UnpackRR(packed, 0); err == nil && len(r.Data) > 0 && printsFaithfully(rr, r.Data) {
		return rr.String()
	}
	return r.generic(r.Owner.String())
}

// generic is the form of RFC 3597 5.
func (r *Record) generic(owner string) string {
	return fmt.Sprintf("%s\t%d\tIN\tTYPE%d\t\\# %d %x", owner, r.TTL, r.Type, len(r.Data), r.Data)
}

// MasterLine is String in a form that every name server loads. Knot, for one,
// takes only a few characters of a name unescaped.
func (r *Record) MasterLine() string {
	l := layoutOf(r.Type)
	plain, rest := r.Owner.isPlain(), r.Data[l.namesStart(r.Data):]
	for range l.names {
		name := LeadingName(rest)
		plain = plain && name.isPlain()
		rest = rest[len(name):]
	}
	if plain {
		return r.String()
	}
	return r.generic(r.Owner.Escaped())
}

// Escaped is String with every octet escaped that is not plain.
func (n Name) Escaped() string {
	var text []byte
	for ; !n.IsRoot(); n = n.Parent() {
		for _, c := range n.labelAt(0) {
			if IsPlain(c) {
				text = append(text, c)
			} else {
				text = fmt.Appendf(text, `\%03d`, c)
			}
		}
		text = append(text, '.')
	}
	return cmp.Or(string(text), ".")
}

func (n Name) isPlain() bool {
	for ; !n.IsRoot(); n = n.Parent() {
		if slices.ContainsFunc(n.labelAt(0), func(c byte) bool { return !IsPlain(c) }) {
			return false
		}
	}
	return true
}

// IsPlain reports whether an octet of a label needs no escape in any parser.
func IsPlain(c byte) bool { return lower(c)-'a' < 26 || c-'0' < 10 || c == '-' || c == '_' || c == '*' }

// Brief gives the record's type and data.
func (r *Record) Brief() string {
	fields := strings.SplitN(r.String(), "\t", 5)
	return strings.Join(fields[3:], " ")
}

// Abridged gives the record on one line that suits a person: single blanks,
// and an RRSIG without its signature.
func (r *Record) Abridged() string {
	data := r.Brief()
	if r.Type == TypeRRSIG {
		data = data[:strings.LastIndexByte(data, ' ')] + " ..."
	}
	return fmt.Sprintf("%s %d %s", r.Owner, r.TTL, data)
}

// Summary gives the response code, and AA if it is set.
func (m *Message) Summary() string {
	if m.Flags&FlagAA != 0 {
		return m.Rcode.String() + " aa"
	}
	return m.Rcode.String()
}

// printsFaithfully reports whether rr's text reads back as data. The types that
// fill a registry's zone always do, and are spared the round trip.
func printsFaithfully(rr dns.RR, data []byte) bool {
	switch rr.Header().Rrtype {
	case TypeA, TypeNS, TypeRRSIG, TypeNSEC, TypeNSEC3:
		return true
	case TypeDS:
		return len(data) > 4 // it has a digest
	}
	again, err := dns.NewRR(rr.String())
	if _, unknown := rr.(*dns.RFC3597); unknown || err != nil || again == nil {
		return false
	}
	record, err := PackRecord(make([]byte, dns.Len(again)+1), again)
	return err == nil && bytes.Equal(record.Data, data)
}

// PackRecord converts rr. The result lives in buf.
func PackRecord(buf []byte, rr dns.RR) (Record, error) {
	end, err := dns.PackRR(rr, buf, 0, nil, false)
	if err != nil {
		return Record{}, err
	}
	owner := LeadingName(buf[:end])
	if owner == nil || rr.Header().Name == "" {
		return Record{}, ErrName
	}
	header := rr.Header()
	record := Record{Owner: owner, Type: header.Rrtype, TTL: header.Ttl, Data: buf[len(owner)+recordFixedSize : end]}
	if !ValidData(record.Type, record.Data) {
		return Record{}, ErrData
	}
	return record, nil
}

// TypeName gives a record type's mnemonic.
func TypeName(rtype uint16) string { return dns.Type(rtype).String() }

// ParseType reads a mnemonic in any letter case, or the form TYPE123.
func ParseType(text string) (uint16, error) {
	upper := strings.ToUpper(text)
	if rtype, ok := dns.StringToType[upper]; ok {
		return rtype, nil
	}
	if digits, generic := strings.CutPrefix(upper, "TYPE"); generic {
		if rtype, err := strconv.ParseUint(digits, 10, 16); err == nil {
			return uint16(rtype), nil
		}
	}
	return 0, fmt.Errorf("%q is not a record type; use one such as A, NS or DS", text)
}

// String gives the response code's mnemonic.
func (r Rcode) String() string {
	if r == BadVers {
		return "BADVERS"
	}
	if name, ok := dns.RcodeToString[int(r)]; ok {
		return name
	}
	return fmt.Sprintf("RCODE%d", uint16(r))
}
