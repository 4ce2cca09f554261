package zonefile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"

	"viewmerge/internal/dns/rdata"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/textfile"
)

// reader turns the entries of a master file, and of those that it includes, into
// records. Where RFC 1035 leaves a choice, it reads as BIND does.
type reader struct {
	visit   func(wire.Record) error
	strict  bool
	opening opener

	scope
	ttls      ttls
	data      rdata.Reader
	expansion expansion
	soas      int
}

// scope is what an included file cannot change for the file that includes it.
type scope struct {
	origin, owner wire.Name
	label         string // the file's path, as errors show it
	repeated      bool   // the file has been read before
	depth         int    // of $INCLUDE
}

// placedError has its file and line already.
type placedError struct{ error }

func (e placedError) Unwrap() error { return e.error }

var dumpHeading = regexp.MustCompile(`(?i)^(; <<>> dig .*axfr|;; axfr for )`)

// entries is the state of reading one file.
type entries struct {
	lexer
	lines  *bufio.Scanner
	line   int  // the number of the last that was read
	first  int  // and of the entry's first
	isDump bool // of a transfer, by dig or kdig
}

// next reads an entry, which may be empty. It reports false at the end of the file.
func (e *entries) next() (bool, error) {
	e.reset()
	e.first = e.line + 1
	for e.lines.Scan() {
		e.line++
		line := e.lines.Bytes()
		if len(line) > 0 && line[0] == ';' && dumpHeading.Match(line) {
			e.isDump = true
		}
		if complete, err := e.feed(line); complete || err != nil {
			return true, err
		}
	}
	if e.line >= e.first {
		return false, e.unclosed()
	}
	return false, nil
}

func (r *reader) read(file io.Reader) error {
	lines, err := textfile.Lines(file)
	if err != nil {
		return fmt.Errorf("%s: %w", r.label, err)
	}
	in := entries{lines: lines}
	soasBefore := r.soas
	for more := true; more && err == nil; {
		more, err = in.next()
		if more && err == nil {
			err = r.readEntry(&in.lexer)
		}
	}
	switch {
	case errors.As(err, new(placedError)):
		return err
	case lines.Err() != nil: // before err, which may be about half a line
		err = fmt.Errorf("cannot read on: %w", lines.Err())
	case err == nil && in.isDump && r.soas-soasBefore < 2:
		err = errors.New("this dump of a transfer ends before its closing SOA; transfer the zone again")
	case err == nil:
		return nil
	}
	return placedError{fmt.Errorf("%s:%d: %w", r.label, in.first, err)}
}

func (r *reader) readEntry(entry *lexer) error {
	if r.repeated {
		if err := r.expansion.spend(1, len(entry.text)); err != nil {
			return err
		}
	}
	tokens := entry.tokens
	switch {
	case len(tokens) == 0:
		return nil
	case entry.indented() && len(r.owner) == 0:
		return errors.New("the line starts with a blank, but there is no earlier name to repeat")
	case entry.indented():
		return r.readRecord(tokens)
	case bytes.HasPrefix(tokens[0].Text, []byte("$")):
		return r.readDirective(tokens[0].Text, tokens[1:])
	case len(tokens) > 3 && tokens[2].Is("ANY") && tokens[3].Is("TSIG"):
		return nil // dig prints the signature of each message of a transfer
	}
	var err error
	r.owner, err = rdata.AppendTokenName(r.owner[:0], &tokens[0], r.origin)
	if err != nil {
		return fmt.Errorf("the name %w", err)
	}
	return r.readRecord(tokens[1:])
}

// readRecord takes what follows the owner.
func (r *reader) readRecord(tokens []rdata.Token) error {
	h, tokens, err := readHead(tokens)
	if err != nil {
		return err
	}
	return r.emit(r.owner, h, tokens)
}

func (r *reader) emit(owner wire.Name, h head, tokens []rdata.Token) error {
	data, err := r.readData(h.rtype, tokens)
	if err != nil {
		return fmt.Errorf("%s %s: bad data: %w", owner, wire.TypeName(h.rtype), err)
	}
	record := wire.Record{Owner: owner, Type: h.rtype, Data: data}
	record.TTL = r.ttls.of(h, &record)
	if record.Type == wire.TypeSOA {
		r.soas++
	}
	return r.visit(record)
}

func (r *reader) readData(rtype uint16, tokens []rdata.Token) ([]byte, error) {
	r.data.Origin = r.origin
	data, err := r.data.Read(rtype, tokens)
	if err != nil {
		return nil, err
	}
	// These end in a long field, where a signed file that is cut off is likely to end.
	endsLong := rtype == wire.TypeRRSIG || rtype == wire.TypeDNSKEY || rtype == wire.TypeNSEC3
	isGeneric := rdata.IsGeneric(tokens)
	if r.strict || endsLong && !isGeneric {
		if err := rdata.Check(rtype, data); err != nil {
			return nil, err
		}
	}
	if isGeneric && !wire.ValidData(rtype, data) {
		return nil, wire.ErrData
	}
	return data, nil
}
