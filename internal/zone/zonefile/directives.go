package zonefile

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"viewmerge/internal/dns/rdata"
)

const maxIncludeDepth = 64

func (r *reader) readDirective(name []byte, arguments []rdata.Token) error {
	switch {
	case isKeyword(name, "$ORIGIN"):
		return r.setOrigin(arguments)
	case isKeyword(name, "$TTL"):
		return r.setTTL(arguments)
	case isKeyword(name, "$INCLUDE"):
		return r.include(arguments)
	case isKeyword(name, "$GENERATE"):
		return r.generate(arguments)
	case isKeyword(name, "$DATE"):
		return nil // BIND notes in it when it dumped a file, which means nothing for a zone
	}
	return fmt.Errorf("%s is not a directive; use $ORIGIN, $TTL, $INCLUDE or $GENERATE", rdata.Quote(name))
}

func (r *reader) setOrigin(arguments []rdata.Token) error {
	if len(arguments) != 1 || arguments[0].Quoted {
		return errors.New("write $ORIGIN NAME")
	}
	origin, err := rdata.AppendTokenName(nil, &arguments[0], r.origin)
	if err != nil {
		return fmt.Errorf("the origin %w", err)
	}
	r.origin = origin
	return nil
}

func (r *reader) setTTL(arguments []rdata.Token) error {
	if len(arguments) != 1 || arguments[0].Quoted {
		return errors.New("write $TTL TIME")
	}
	ttl, err := rdata.ParsePeriod(arguments[0].Text)
	if err != nil {
		return fmt.Errorf("the TTL %w", err)
	}
	r.ttls.fix(ttl)
	return nil
}

func (r *reader) include(arguments []rdata.Token) error {
	switch {
	case len(arguments) == 0 || len(arguments) > 2:
		return errors.New("write $INCLUDE FILE, with an optional origin")
	case r.depth == maxIncludeDepth:
		return fmt.Errorf("$INCLUDE is nested more than %d deep; does a file include itself?", maxIncludeDepth)
	}
	outer := r.scope
	r.owner = bytes.Clone(r.owner)
	r.depth++
	defer func() { r.scope = outer }()
	if len(arguments) == 2 {
		if err := r.setOrigin(arguments[1:]); err != nil {
			return err
		}
	}
	file, err := r.openIncluded(string(unshieldQuotes(&arguments[0])), r.label)
	if err != nil {
		return err
	}
	defer file.Close()
	r.label = file.Name()
	r.repeated, err = r.expansion.noteFile(file.Name())
	if err != nil {
		return err
	}
	return r.read(file)
}

// openIncluded looks for a relative path beside the including file, as Knot does, and
// then in the working directory, as BIND and NSD do.
func (r *reader) openIncluded(path, including string) (*os.File, error) {
	beside := filepath.Join(filepath.Dir(including), path)
	if filepath.IsAbs(path) || beside == filepath.Clean(path) {
		return r.opening.open(path)
	}
	file, err := r.opening.open(beside)
	if !errors.Is(err, fs.ErrNotExist) {
		return file, err
	}
	file, err = r.opening.open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w, neither beside this file nor in the working directory", err)
	}
	return file, err
}

// unshieldQuotes returns the text of a token that is read once more, as a path or as data.
func unshieldQuotes(token *rdata.Token) []byte {
	if !token.Quoted {
		return token.Text
	}
	// Every quotation mark in quoted text has a backslash of its own before it.
	return bytes.ReplaceAll(token.Text, []byte(`\"`), []byte(`"`))
}
