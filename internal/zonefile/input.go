package zonefile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"viewmerge/internal/textfile"
)

// input is a master file with the files that it includes. It feeds the parser
// line by line, and so knows the place of every record.
type input struct {
	current *inputFile
	opened  []*inputFile
	lastTTL uint32
}

type inputFile struct {
	*os.File
	input        *input
	label        string
	lines        *bufio.Scanner
	number       int
	line, unread []byte
	ttlDirective string
	transferDump bool // dig's output for an AXFR
}

// openTop also returns the name that the parser resolves $INCLUDE against.
func (in *input) openTop(path, label string) (*inputFile, string, error) {
	file, err := in.open(path, label)
	if err != nil {
		return nil, "", err
	}
	absolute, err := filepath.Abs(label)
	return file, filepath.ToSlash(absolute), err
}

// Open opens an included file. The parser has removed the path's first slash.
func (in *input) Open(name string) (fs.File, error) {
	path := filepath.FromSlash(name)
	if !filepath.IsAbs(path) {
		path = string(filepath.Separator) + path
	}
	file, err := in.open(path, path)
	if err != nil {
		return nil, err
	}
	return file, nil
}

func (in *input) open(path, label string) (*inputFile, error) {
	opened, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	file := &inputFile{File: opened, input: in, label: label}
	in.opened = append(in.opened, file)
	if file.lines, err = textfile.Lines(opened); err != nil {
		return nil, fmt.Errorf("%s: %w", label, err)
	}
	if in.current != nil {
		file.ttlDirective = in.current.ttlDirective
	}
	in.current = file
	return file, nil
}

func (in *input) closeAll() {
	for _, file := range in.opened {
		_ = file.File.Close() // only read; the parser may have closed it already
	}
}

// Close is called by the parser at the end of an included file.
func (f *inputFile) Close() error {
	f.input.opened = slices.DeleteFunc(f.input.opened, func(other *inputFile) bool { return other == f })
	return f.File.Close()
}

func (f *inputFile) at(err error) error {
	return fmt.Errorf("%s:%d: %w", f.label, max(f.number, 1), err)
}

// Read is never called: the parser prefers ReadByte.
func (f *inputFile) Read([]byte) (int, error) { return 0, errors.ErrUnsupported }

// ReadByte gives the parser the next octet of the decoded text.
func (f *inputFile) ReadByte() (byte, error) {
	if len(f.unread) == 0 {
		if f.input.current = f; !f.lines.Scan() {
			if err := f.lines.Err(); err != nil {
				return 0, err
			}
			return 0, io.EOF
		}
		f.number++
		f.line = append(append(f.line[:0], f.adapt(f.lines.Bytes())...), '\n')
		f.unread = f.line
	}
	c := f.unread[0]
	f.unread = f.unread[1:]
	return c, nil
}

// adapt rewrites the lines that miekg/dns would misread.
func (f *inputFile) adapt(line []byte) []byte {
	switch {
	case len(line) == 0:
	case line[0] == '$':
		return []byte(f.adaptDirective(string(line)))
	case line[0] == ';':
		lower := bytes.ToLower(line)
		if bytes.HasPrefix(lower, []byte("; <<>> dig ")) && bytes.Contains(lower, []byte("axfr")) || bytes.HasPrefix(lower, []byte(";; axfr for ")) {
			f.transferDump = true
		}
	case bytes.Contains(line, []byte("TSIG")):
		if fields := strings.Fields(string(line)); len(fields) > 3 && fields[2] == "ANY" && fields[3] == "TSIG" {
			return nil // dig prints the signature of each message of a transfer
		}
	}
	return line
}

func (f *inputFile) adaptDirective(line string) string {
	fields := strings.Fields(line)
	switch strings.ToUpper(fields[0]) {
	case "$TTL":
		if len(fields) > 1 {
			f.ttlDirective, _, _ = strings.Cut(fields[1], ";")
		}
	case "$INCLUDE":
		return strings.ReplaceAll(line, `"`, "")
	case "$GENERATE":
		// The parser gives generated records a TTL of 3600, whatever $TTL says.
		if len(fields) > 4 && !isTTL(fields[3]) && (!strings.EqualFold(fields[3], "IN") || !isTTL(fields[4])) {
			ttl := f.ttlDirective
			if ttl == "" {
				ttl = strconv.FormatUint(uint64(f.input.lastTTL), 10)
			}
			rest := line
			for _, field := range fields[:3] {
				_, rest, _ = strings.Cut(rest, field)
			}
			return strings.Join(fields[:3], " ") + " " + ttl + rest
		}
	}
	return line
}

func isTTL(field string) bool { return field[0] >= '0' && field[0] <= '9' }
