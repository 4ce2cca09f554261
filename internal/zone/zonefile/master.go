package zonefile

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

// unknownOrigin stands in for the origin while the SOA is being looked for.
var unknownOrigin = wire.Name("\x0eunknown-origin\x07invalid\x00")

var errFound = errors.New("found")

// masterFile is a file in the format of RFC 1035 5.
type masterFile struct {
	path, label string
	origin      wire.Name
	ttl         uint32 // of records that have none to inherit
	strict      bool
	opening     opener
}

// opener is told of each file before it is opened. It may be nil.
type opener func(path string)

func (tell opener) open(path string) (*os.File, error) {
	if tell != nil {
		tell(path)
	}
	return os.Open(path)
}

// findOrigin reads up to the SOA, which gives the origin and the TTL of last resort.
func (f *masterFile) findOrigin(given wire.Name) error {
	f.origin = given
	if given == nil {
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
		f.origin = wire.AppendLower(nil, r.Owner)
		f.ttl = r.Minimum()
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
	var blamed *store.RecordError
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
			return blamed
		})
		if errors.Is(placed, blamed) {
			return placed
		}
	}
	if errors.As(err, new(placedError)) || errors.As(err, new(*fs.PathError)) {
		return err
	}
	return fmt.Errorf("%s: %w", f.label, err)
}

// each calls visit for every record, which is good only during the call.
func (f *masterFile) each(visit func(wire.Record) error) error {
	file, err := f.opening.open(f.path)
	if err != nil {
		return err
	}
	defer file.Close()
	r := reader{visit: visit, strict: f.strict, opening: f.opening, scope: scope{origin: f.origin, label: f.label}, ttls: ttls{usual: f.ttl}}
	r.data.LookUpService = net.LookupPort
	return r.read(file)
}
