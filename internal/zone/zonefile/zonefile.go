// Package zonefile is the one reader of zones: master files in any common
// encoding, standard input, and zone transfers.
package zonefile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

// Stdin is the location of a zone on standard input.
const Stdin = "-"

// Source says where a zone comes from.
type Source struct {
	Location string    // a path, Stdin, or axfr://host[:port]/zone
	Origin   wire.Name // if nil, the SOA's owner
	TSIG     *TSIGKey  // for a transfer; optional
	// Strict refuses a file with data that breaks the rules of its type, as BIND does.
	// That suits a zone that is to be handed on, but would take one that is only served
	// off the net. A transfer's data is never judged.
	Strict   bool
	Progress func(records int)
	Opening  func(path string) // is told of each file before it is opened, included ones too; optional
}

// IsTransfer reports whether the zone comes by AXFR.
func (s Source) IsTransfer() bool { return strings.HasPrefix(strings.ToLower(s.Location), "axfr://") }

// Load reads the whole zone. An error names the file and line, or the server.
func (s Source) Load(ctx context.Context) (*store.Zone, error) {
	if s.IsTransfer() {
		return s.transfer(ctx)
	}
	file := masterFile{path: s.Location, label: s.Location, strict: s.Strict, opening: s.Opening}
	if s.Location == Stdin {
		file.label = "standard input"
	}
	// A file is read twice, first up to its SOA, which a pipe does not allow.
	if info, err := os.Stat(s.Location); s.Location == Stdin || err == nil && !info.IsDir() && !info.Mode().IsRegular() {
		copied, err := spool(s.Location)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", file.label, err)
		}
		defer os.Remove(copied)
		file.path = copied
		file.opening = nil
	}
	if err := file.findOrigin(s.Origin); err != nil {
		return nil, err
	}
	loaded, err := store.Load(ctx, file.origin, file.each, s.Progress)
	return loaded, file.place(err)
}

// Apex returns the zone's name. It reads a file only up to its SOA, and asks no server.
func (s Source) Apex() (wire.Name, error) {
	switch {
	case s.IsTransfer():
		_, apex, err := s.parseURL()
		return wire.AppendLower(nil, apex), err
	case s.Origin != nil:
		return wire.AppendLower(nil, s.Origin), nil
	}
	file := masterFile{path: s.Location, label: s.Location}
	err := file.findOrigin(nil)
	return file.origin, err
}

// Place puts the file and line of the record that err blames in front of it.
func (s Source) Place(err error) error {
	file := masterFile{path: s.Location, label: s.Location}
	if err == nil || s.IsTransfer() || file.findOrigin(s.Origin) != nil {
		return err
	}
	return file.place(err)
}

// EachRecord reads a master file that is not a whole zone, such as a list of DS
// records. Relative names are below origin, and a missing TTL is ttl.
func EachRecord(path string, origin wire.Name, ttl uint32, visit func(wire.Record) error) error {
	return Source{Location: path, Origin: origin}.EachRecord(ttl, visit)
}

// EachRecord is the function of that name, for a file that is followed.
func (s Source) EachRecord(ttl uint32, visit func(wire.Record) error) error {
	file := masterFile{path: s.Location, label: s.Location, origin: s.Origin, ttl: ttl, opening: s.Opening}
	return file.each(visit)
}

// EachRecordOfText is EachRecord for text that errors call label.
func EachRecordOfText(label, text string, visit func(wire.Record) error) error {
	r := reader{visit: visit, scope: scope{origin: wire.Name{0}, label: label}}
	return r.read(strings.NewReader(text))
}

// ReadDS reads a file of DS records for the delegations of z. opening is as in a Source.
func ReadDS(path string, z *store.Zone, opening func(path string)) ([]wire.Record, error) {
	var records []wire.Record
	err := Source{Location: path, Origin: z.Apex(), Opening: opening}.EachRecord(z.SOA().TTL, func(r wire.Record) error {
		if r.Type != wire.TypeDS {
			return fmt.Errorf("%s %s: only DS records belong in this file", r.Owner, wire.TypeName(r.Type))
		}
		records = append(records, r.Clone())
		return nil
	})
	if err == nil && records == nil {
		err = fmt.Errorf("%s: no DS record, as after a failed export; export it again, or leave --ds out", path)
	}
	return records, err
}

func spool(location string) (path string, err error) {
	in := os.Stdin
	if location != Stdin {
		in, err = os.Open(location)
		if err != nil {
			return "", err
		}
		defer in.Close()
	}
	out, err := os.CreateTemp("", "viewmerge-zone-*")
	if err != nil {
		return "", fmt.Errorf("cannot keep a copy in the temporary directory: %w", err)
	}
	_, err = io.Copy(out, in)
	if err := errors.Join(err, out.Close()); err != nil {
		return "", fmt.Errorf("cannot keep a copy in the temporary directory: %w", errors.Join(err, os.Remove(out.Name())))
	}
	return out.Name(), nil
}
