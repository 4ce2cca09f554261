package zonefile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/textfile"
)

const maxIncludeDepth = 7

// reader splits a master file into entries and follows its directives.
// miekg/dns parses each entry, except the plain lines that fill a registry.
type reader struct {
	scope
	visit func(wire.Record) error
	buf   []byte
	entry []byte
	soas  int
	depth int
}

// scope is what an entry inherits. An included file does not change its parent's.
type scope struct {
	origin, owner wire.Name
	ttl           uint32
	ttlIsFixed    bool // by $TTL; otherwise each record passes its own on
}

// placedError has its file and line already.
type placedError struct{ error }

func (e placedError) Unwrap() error { return e.error }

func (r *reader) readFile(path, label string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	scanner, err := textfile.Lines(file)
	if err != nil {
		return fmt.Errorf("%s: %w", label, err)
	}
	in := lines{Scanner: scanner}
	isDump := false
	soasBefore := r.soas
	first := 1
	for err == nil && in.next() {
		first = in.number
		record, plain := r.parsePlain(in.Bytes())
		switch {
		case plain:
			err = r.emit(record)
		case bytes.HasPrefix(in.Bytes(), []byte(";")):
			isDump = isDump || dumpHeading.Match(in.Bytes())
		default:
			r.entry, err = in.appendEntry(r.entry[:0])
			if err == nil {
				err = r.parseEntry(filepath.Dir(label))
			}
		}
	}
	switch {
	case errors.As(err, new(placedError)):
		return err
	case in.Err() != nil: // before err, which may be about half a line
		err = fmt.Errorf("cannot read on: %w", in.Err())
	case err == nil && isDump && r.soas-soasBefore < 2:
		err = errors.New("this dump of a transfer ends before its closing SOA; transfer the zone again")
	case err == nil:
		return nil
	}
	return placedError{fmt.Errorf("%s:%d: %w", label, first, err)}
}

var dumpHeading = regexp.MustCompile(`(?i)^(; <<>> dig .*axfr|;; axfr for )`)

type lines struct {
	*bufio.Scanner
	number int
}

func (in *lines) next() bool {
	in.number++
	return in.Scan()
}

// appendEntry appends the present line and those that its parentheses take in,
// without comments.
func (in *lines) appendEntry(entry []byte) ([]byte, error) {
	depth, quoted := 0, false
	isInclude := len(in.Bytes()) > 1 && bytes.EqualFold(in.Bytes()[:2], []byte("$I")) // a path may have any character
	for {
		line := in.Bytes()
		for i := 0; i < len(line); i++ {
			switch c := line[i]; {
			case c == '\\':
				i++
			case c == '"':
				quoted = !quoted
			case quoted:
			case c == ';':
				line = line[:i]
			case c == '(':
				depth++
			case c == ')':
				depth--
			case (c > '~' || c < ' ' && c != '\t') && !isInclude:
				odd, _ := utf8.DecodeRune(line[i:])
				return entry, fmt.Errorf(`%+q is not plain ASCII; remove it, write a name in its xn-- form or with \DDD escapes, or put text in quotes`, odd)
			}
		}
		entry = append(entry, line...)
		switch {
		case quoted:
			return entry, errors.New("a quotation mark is not closed on its line")
		case depth <= 0:
			return append(entry, '\n'), nil
		case len(entry) > textfile.MaxLine || !in.next():
			return entry, errors.New("a parenthesis is never closed")
		}
		entry = append(entry, ' ')
	}
}

func (r *reader) parseEntry(dir string) error {
	text := string(r.entry)
	fields := strings.Fields(text)
	switch {
	case len(fields) == 0:
		return nil
	case text[0] == '$':
		return r.directive(dir, text, fields)
	case len(fields) > 3 && fields[2] == "ANY" && fields[3] == "TSIG":
		return nil // dig prints the signature of each message of a transfer
	case text[0] != ' ' && text[0] != '\t':
	case len(r.owner) == 0:
		return errors.New("the line starts with a blank, but there is no earlier name to repeat")
	default:
		text = r.owner.Escaped() + text
	}
	return r.parse(text, r.emit)
}

func (r *reader) directive(dir, text string, fields []string) error {
	// The parser shows what a directive has set in a record that follows it.
	const probe = "@ NS .\n"
	switch strings.ToUpper(fields[0]) {
	case "$TTL":
		return r.parse(text+probe, func(record wire.Record) error {
			r.ttl, r.ttlIsFixed = record.TTL, true
			return nil
		})
	case "$ORIGIN":
		return r.parse(text+probe, func(record wire.Record) error {
			r.origin = bytes.Clone(record.Owner)
			return nil
		})
	case "$GENERATE":
		return r.parse(r.withTTL(text, fields), r.emit)
	case "$INCLUDE":
		return r.include(dir, text)
	}
	return fmt.Errorf("%+q is not a directive; use $ORIGIN, $TTL, $INCLUDE or $GENERATE", fields[0])
}

// withTTL spells out the TTL of $GENERATE, where the parser would take 3600.
func (r *reader) withTTL(text string, fields []string) string {
	isTTL := func(field string) bool { return field[0] >= '0' && field[0] <= '9' }
	if len(fields) < 5 || isTTL(fields[3]) || strings.EqualFold(fields[3], "IN") && isTTL(fields[4]) {
		return text
	}
	for _, field := range fields[:3] {
		_, text, _ = strings.Cut(text, field)
	}
	return fmt.Sprintf("%s %d%s", strings.Join(fields[:3], " "), r.ttl, text)
}

var includeArguments = regexp.MustCompile(`^\S+\s+(?:"([^"]+)"|(\S+))(?:\s+(\S+))?\s*$`)

func (r *reader) include(dir, text string) error {
	arguments := includeArguments.FindStringSubmatch(text)
	switch {
	case arguments == nil:
		return errors.New("write $INCLUDE FILE, with an optional origin")
	case r.depth == maxIncludeDepth:
		return fmt.Errorf("$INCLUDE is nested more than %d deep; does a file include itself?", maxIncludeDepth)
	}
	outer := r.scope
	r.owner = bytes.Clone(r.owner)
	r.depth++
	defer func() { r.scope, r.depth = outer, r.depth-1 }()
	if origin := arguments[3]; origin != "" {
		if err := r.directive(dir, "$ORIGIN "+origin+"\n", []string{"$ORIGIN"}); err != nil {
			return err
		}
	}
	path := arguments[1] + arguments[2]
	if !filepath.IsAbs(path) {
		path = filepath.Join(dir, path)
	}
	return r.readFile(path, path)
}

var parseErrorText = regexp.MustCompile(`(?s)dns: (.*) at line: \d+:\d+$`)

func (r *reader) parse(text string, use func(wire.Record) error) error {
	parser := dns.NewZoneParser(strings.NewReader(text), r.origin.String(), "")
	parser.SetDefaultTTL(r.ttl)
	parsed := false
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		record, err := convert(r.buf, rr)
		parsed = true
		if err == nil {
			err = use(record)
		}
		if err != nil {
			return err
		}
	}
	switch err := parser.Err(); {
	case err != nil:
		return errors.New(parseErrorText.ReplaceAllString(err.Error(), "$1"))
	case !parsed:
		return errors.New("not a whole record")
	}
	return nil
}

func (r *reader) emit(record wire.Record) error {
	r.owner = append(r.owner[:0], record.Owner...)
	if !r.ttlIsFixed {
		r.ttl = record.TTL
	}
	if record.Type == wire.TypeSOA {
		r.soas++
	}
	return r.visit(record)
}
