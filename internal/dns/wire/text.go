package wire

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/rdata"
)

// String gives the record in presentation form.
func (r *Record) String() string {
	return string(r.appendText([]byte(r.Owner.String()), rdata.ForPeople))
}

// AppendLine appends the record as a line of a master file that every name server loads.
func (r *Record) AppendLine(dst []byte) []byte {
	dst = rdata.AppendNameText(dst, r.Owner)
	return append(r.appendText(dst, rdata.ForServers), '\n')
}

// appendText appends all that follows the owner.
func (r *Record) appendText(dst []byte, style rdata.Style) []byte {
	dst = strconv.AppendUint(append(dst, '\t'), uint64(r.TTL), 10)
	dst = append(dst, "\tIN\t"...)
	return rdata.AppendText(dst, r.Type, r.Data, style)
}

// Brief gives the record's type and data.
func (r *Record) Brief() string {
	fields := strings.SplitN(r.String(), "\t", 5)
	return strings.Join(fields[3:], " ")
}

// Abridged gives the record on one line that suits a person: single blanks,
// and an RRSIG without its signature.
func (r *Record) Abridged() string {
	data := r.Brief()
	if r.Type == TypeRRSIG && len(r.Signature().Value) > 0 {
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

// TypeName gives a record type's mnemonic.
func TypeName(rtype uint16) string { return rdata.TypeName(rtype) }

// ParseType reads a mnemonic in any letter case, or the form TYPE123.
func ParseType(text string) (uint16, error) {
	rtype, err := rdata.ParseType([]byte(text))
	if err != nil {
		return 0, fmt.Errorf("%q is not a record type; use one such as A, NS or DS", text)
	}
	return rtype, nil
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
