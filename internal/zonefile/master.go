package zonefile

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/miekg/dns"

	"viewmerge/internal/wire"
	"viewmerge/internal/zone"
)

// unknownOrigin stands in for the origin while the SOA is being looked for.
var unknownOrigin = wire.Name("\x0eunknown-origin\x07invalid\x00")

var errFound = errors.New("found")

// masterFile is a file in the format of RFC 1035 5.
type masterFile struct {
	path, label string
	origin      wire.Name
	ttl         uint32 // of records that have none to inherit
}

// findOrigin reads up to the SOA, which gives the origin and the TTL of last resort.
func (f *masterFile) findOrigin(given wire.Name) error {
	if f.origin = given; given == nil {
		f.origin = unknownOrigin
	}
	err := f.each(func(r wire.Record) error {
		switch {
		case r.Type != wire.TypeSOA:
			return nil
		case r.Owner.Within(unknownOrigin):
			return errors.New("the SOA's name is relative and there is no $ORIGIN; add one, or pass --origin")
		case given != nil && !r.Owner.Equal(given):
			return fmt.Errorf("the SOA is for %s, but the zone is %s", r.Owner, given)
		}
		r.TTL = 1<<32 - 1
		f.origin, f.ttl = wire.AppendLower(nil, r.Owner), r.NegativeTTL()
		return errFound
	})
	switch {
	case errors.Is(err, errFound):
		return nil
	case err == nil:
		return fmt.Errorf("%s: no SOA record, so this is not a whole zone", f.label)
	}
	return err
}

// place finds the line of the record that err blames.
func (f *masterFile) place(err error) error {
	var blamed *zone.RecordError
	if err == nil {
		return nil
	}
	if errors.As(err, &blamed) {
		var first []byte
		placed := f.each(func(r wire.Record) error {
			if r.Type != blamed.Type || !r.Owner.Equal(blamed.Owner) {
				return nil
			}
			if blamed.Second && (first == nil || string(first) == string(r.Data)) {
				first = append(first[:0], r.Data...)
				return nil
			}
			return err
		})
		if errors.Is(placed, err) {
			return placed
		}
	}
	return fmt.Errorf("%s: %w", f.label, err)
}

// each calls visit for every record, which is good only during the call.
func (f *masterFile) each(visit func(wire.Record) error) error {
	in := &input{lastTTL: f.ttl}
	defer in.closeAll()
	top, name, err := in.openTop(f.path, f.label)
	if err != nil {
		return err
	}
	parser := dns.NewZoneParser(top, f.origin.String(), name)
	parser.SetDefaultTTL(f.ttl)
	parser.SetIncludeAllowed(true)
	parser.SetIncludeFS(in)

	buf := make([]byte, 2*wire.MaxMessageSize)
	soas := 0
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		record, err := convert(buf, rr)
		if err == nil {
			err = visit(record)
		}
		if err != nil {
			return in.current.at(err)
		}
		if in.lastTTL = record.TTL; record.Type == wire.TypeSOA {
			soas++
		}
	}
	if err := in.failure(parser.Err()); err != nil {
		return err
	}
	if top.transferDump && soas < 2 {
		return top.at(errors.New("this dump of a transfer ends before its closing SOA; transfer the zone again"))
	}
	return nil
}

func convert(buf []byte, rr dns.RR) (wire.Record, error) {
	header := rr.Header()
	describe := func(cause string) error {
		return fmt.Errorf("%+q %s: %s", header.Name, wire.TypeName(header.Rrtype), cause)
	}
	for i := range len(header.Name) {
		if c := header.Name[i]; c > '~' || c < ' ' {
			return wire.Record{}, describe(`the name is not plain ASCII; write it in its xn-- form or with \DDD escapes`)
		}
	}
	switch {
	case header.Name == "":
		return wire.Record{}, describe("the line starts with a blank, but there is no earlier name to repeat")
	case header.Class != dns.ClassINET:
		return wire.Record{}, describe("only class IN is supported")
	}
	sortTypes(rr)
	record, err := wire.PackRecord(buf, rr)
	if err == nil && lacksKeyMaterial(&record) {
		err = wire.ErrData
	}
	if err != nil {
		return wire.Record{}, describe("bad data: " + strings.TrimPrefix(err.Error(), "dns: "))
	}
	return record, nil
}

var parseErrorText = regexp.MustCompile(`(?s)dns: (.*) at line: (\d+):\d+$`)

// failure words the error that ended a parse. A read error comes first, since
// the parser then trips over half a line.
func (in *input) failure(parseErr error) error {
	file := in.current
	if err := file.lines.Err(); err != nil {
		return file.at(fmt.Errorf("cannot read on: %w", err))
	}
	if parseErr == nil {
		return nil
	}
	cause := parseErr.Error()
	if parts := parseErrorText.FindStringSubmatch(cause); parts != nil {
		cause = parts[1]
	}
	return file.at(errors.New(cause))
}
