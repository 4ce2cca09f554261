package rdata

import (
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"
)

// The limits of a name in wire form, in octets.
const (
	MaxNameSize  = 255
	MaxLabelSize = 63
)

var errName = errors.New("is missing, cut short or compressed")

var (
	domainName = &kind{measure: measureName, read: readName, write: writeName, folds: true}
	// quotableName is SVCB's target, the one name in data that BIND takes in quotation marks.
	quotableName = &kind{measure: measureName, read: readQuotableName, write: writeName}
	domainNames  = &kind{measure: measureNames, read: readNames, write: writeNames}
)

// LeadingName returns the uncompressed name that data starts with, or nil.
func LeadingName(data []byte) []byte {
	for i := 0; i < len(data) && i < MaxNameSize && data[i] <= MaxLabelSize; i += 1 + int(data[i]) {
		if data[i] == 0 {
			return data[:i+1]
		}
	}
	return nil
}

func measureName(_, rest []byte) (int, error) {
	name := LeadingName(rest)
	if name == nil {
		return 0, errName
	}
	return len(name), nil
}

func measureNames(_, rest []byte) (int, error) {
	for at := 0; at < len(rest); {
		size, err := measureName(nil, rest[at:])
		if err != nil {
			return 0, err
		}
		at += size
	}
	return len(rest), nil
}

// foldName needs no care for the labels' sizes, which are all below 'A'.
func foldName(name []byte) {
	for i, c := range name {
		if c-'A' < 26 {
			name[i] = c | 0x20
		}
	}
}

func readName(r *Reader) error {
	text, err := r.word()
	if err != nil {
		return err
	}
	r.data, err = AppendTokenName(r.data, &Token{Text: text}, r.Origin)
	return err
}

func readQuotableName(r *Reader) error {
	next, err := r.token()
	if err != nil {
		return err
	}
	r.data, err = AppendTokenName(r.data, next, r.Origin)
	return err
}

func readNames(r *Reader) error {
	for r.more() {
		if err := readName(r); err != nil {
			return err
		}
	}
	return nil
}

// AppendTokenName is AppendName for a master file, where @ is the origin. Outside
// quotation marks, a character that is not ASCII is taken for a mistake: the name in
// the DNS is its xn-- form.
func AppendTokenName(dst []byte, token *Token, origin []byte) ([]byte, error) {
	if string(token.Text) == "@" {
		return append(dst, origin...), nil
	}
	return appendName(dst, token.Text, origin, token.Quoted)
}

// AppendName appends the wire form of a name in presentation form, in its own letter
// case. origin completes a name that has no final dot.
func AppendName(dst, text, origin []byte) ([]byte, error) { return appendName(dst, text, origin, true) }

func appendName(dst, text, origin []byte, anyOctet bool) ([]byte, error) {
	if string(text) == "." {
		return append(dst, 0), nil
	}
	start := len(dst)
	for rest := text; ; {
		sizeAt := len(dst)
		var err error
		dst, rest, err = appendLabel(append(dst, 0), rest, anyOctet)
		size := len(dst) - sizeAt - 1
		switch {
		case err != nil:
			return nil, fmt.Errorf("%s %w", Quote(text), err)
		case size == 0:
			return nil, fmt.Errorf("%s has an empty label", Quote(text))
		case size > MaxLabelSize:
			return nil, fmt.Errorf("%s has a label of more than %d octets", Quote(text), MaxLabelSize)
		}
		dst[sizeAt] = byte(size)
		if len(rest) == 0 {
			dst = append(dst, origin...)
			break
		}
		rest = rest[1:] // the dot
		if len(rest) == 0 {
			dst = append(dst, 0)
			break
		}
	}
	if len(dst)-start > MaxNameSize {
		return nil, fmt.Errorf("%s makes a name of more than %d octets", Quote(text), MaxNameSize)
	}
	return dst, nil
}

var errNotASCII = errors.New(`is not plain ASCII; write it in its xn-- form, or with \DDD escapes`)

// appendLabel appends the octets of text up to its first dot, and returns the rest.
func appendLabel(dst, text []byte, anyOctet bool) (_, rest []byte, err error) {
	for {
		plain := 0
		for plain < len(text) && text[plain] != '.' && text[plain] != '\\' && text[plain] < utf8.RuneSelf {
			plain++
		}
		dst = append(dst, text[:plain]...)
		text = text[plain:]
		if len(text) == 0 || text[0] == '.' {
			return dst, text, nil
		}
		if text[0] != '\\' && !anyOctet {
			return nil, nil, errNotASCII
		}
		octet, size := unescape(text)
		if size == 0 {
			return nil, nil, errEscape
		}
		dst = append(dst, octet)
		text = text[size:]
	}
}

// AppendNameText appends a name in a form that every parser reads. Knot, for one,
// takes only a few characters of a label unescaped.
func AppendNameText(dst, name []byte) []byte {
	if len(name) == 1 {
		return append(dst, '.')
	}
	dst = slices.Grow(dst, len(name))
	for ; name[0] != 0; name = name[1+name[0]:] {
		for _, c := range name[1 : 1+name[0]] {
			if isLetter(c) || isDigit(c) || c == '-' || c == '_' || c == '*' {
				dst = append(dst, c)
			} else {
				dst = appendEscape(dst, c)
			}
		}
		dst = append(dst, '.')
	}
	return dst
}

func writeName(w *writer, _, name []byte) { w.text = AppendNameText(w.next(), name) }

func writeNames(w *writer, _, names []byte) {
	for len(names) > 0 {
		name := LeadingName(names)
		writeName(w, nil, name)
		names = names[len(name):]
	}
}
