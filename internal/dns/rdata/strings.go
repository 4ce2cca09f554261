package rdata

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
)

const maxStringSize = 255

var errEscape = errors.New(`has a bad escape; write \\ for a backslash, or \DDD with three digits up to 255`)

var (
	characterString  = checkedString(func([]byte) error { return nil })
	x25Address       = checkedString(checkX25Address)
	substitution     = checkedString(checkSubstitution)
	optionalString   = &kind{measure: measureOptionalString, read: readOptionalString, write: writeStrings}
	characterStrings = &kind{measure: measureStrings, read: readStrings, write: writeStrings}
	// longString has no size before it, and runs to the end of the data.
	longString  = &kind{measure: measureAny, read: readLongString, write: writeLongString}
	propertyTag = &kind{measure: measurePropertyTag, read: oneWord(appendString), write: writePropertyTag}
)

// unescape returns the octet that text starts with, and the size of its spelling. That
// is 0 for a bad escape (RFC 1035 5.1).
func unescape(text []byte) (octet byte, size int) {
	switch {
	case text[0] != '\\':
		return text[0], 1
	case len(text) >= 2 && !isDigit(text[1]):
		return text[1], 2
	case len(text) >= 4:
		if value, ok := parseDecimal(text[1:4], 255); ok {
			return byte(value), 4
		}
	}
	return 0, 0
}

func appendUnescaped(dst, text []byte) ([]byte, error) {
	for rest := text; len(rest) > 0; {
		octet, size := unescape(rest)
		if size == 0 {
			return nil, fmt.Errorf("%s %w", Quote(text), errEscape)
		}
		dst = append(dst, octet)
		rest = rest[size:]
	}
	return dst, nil
}

var appendString = counted(appendUnescaped)

func appendEscape(dst []byte, c byte) []byte {
	return append(dst, '\\', '0'+c/100, '0'+c/10%10, '0'+c%10)
}

func appendQuoted(dst, value []byte) []byte {
	dst = append(dst, '"')
	for _, c := range value {
		switch {
		case c == '"' || c == '\\':
			dst = append(dst, '\\', c)
		case c < ' ' || c > '~':
			dst = appendEscape(dst, c)
		default:
			dst = append(dst, c)
		}
	}
	return append(dst, '"')
}

// checkedString is one character string, whose content must pass check.
func checkedString(check func(content []byte) error) *kind {
	measure := func(_, rest []byte) (int, error) {
		size, err := measureCounted(nil, rest)
		if err != nil {
			return 0, err
		}
		return size, check(rest[1:size])
	}
	return &kind{measure: measure, read: readString, write: writeStrings}
}

// readToken decodes the next token, quoted or not.
func (r *Reader) readToken(decode decoder) error {
	next, err := r.token()
	if err != nil {
		return err
	}
	return r.decode(next.Text, decode)
}

func readString(r *Reader) error { return r.readToken(appendString) }

func readLongString(r *Reader) error { return r.readToken(appendUnescaped) }

func readOptionalString(r *Reader) error {
	if !r.more() {
		return nil
	}
	return readString(r)
}

// readStrings splits a string that is too long, as Knot does. Whoever reads such a
// record, a DKIM key for one, joins the parts again.
func readStrings(r *Reader) (err error) {
	for _, token := range r.tokens {
		r.scratch, err = appendUnescaped(r.scratch[:0], token.Text)
		if err != nil {
			return err
		}
		if len(r.scratch) == 0 {
			r.data = append(r.data, 0)
		}
		for part := range slices.Chunk(r.scratch, maxStringSize) {
			r.data = append(r.data, byte(len(part)))
			r.data = append(r.data, part...)
		}
	}
	r.tokens = nil
	return nil
}

func measureOptionalString(_, rest []byte) (int, error) {
	if len(rest) == 0 {
		return 0, nil
	}
	return measureCounted(nil, rest)
}

func measureStrings(_, rest []byte) (int, error) {
	for at := 0; at == 0 || at < len(rest); {
		size, err := measureCounted(nil, rest[at:])
		if err != nil {
			return 0, err
		}
		at += size
	}
	return len(rest), nil
}

func writeStrings(w *writer, _, value []byte) {
	for len(value) > 0 {
		end := 1 + int(value[0])
		w.text = appendQuoted(w.next(), value[1:end])
		value = value[end:]
	}
}

func writeLongString(w *writer, _, value []byte) { w.text = appendQuoted(w.next(), value) }

// measurePropertyTag follows RFC 8659 4.1.
func measurePropertyTag(_, rest []byte) (int, error) {
	size, err := measureCounted(nil, rest)
	if err != nil {
		return 0, err
	}
	tag := rest[1:size]
	if len(tag) == 0 || slices.ContainsFunc(tag, func(c byte) bool { return !isLetter(c) && !isDigit(c) }) {
		return 0, isNot(tag, "made of letters and digits")
	}
	return size, nil
}

func writePropertyTag(w *writer, _, value []byte) {
	const longestForNSD = 15
	tag := value[1:]
	if len(tag) > longestForNSD || !bytes.Equal(tag, bytes.ToLower(tag)) {
		w.unportable()
	}
	w.text = append(w.next(), tag...)
}

func allDigits(text []byte) bool {
	return !slices.ContainsFunc(text, func(c byte) bool { return !isDigit(c) })
}

// checkX25Address follows RFC 1183 3.1.
func checkX25Address(address []byte) error {
	if len(address) < 4 || !allDigits(address) {
		return isNot(address, "four or more digits")
	}
	return nil
}

// checkSubstitution checks the frame of RFC 3402 3.2, but not the expression in it.
func checkSubstitution(text []byte) error {
	if len(text) == 0 {
		return nil
	}
	delimiter := text[0]
	count, end := 0, 0
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case delimiter:
			count++
			end = i + 1
		}
	}
	flags := text[end:]
	if count != 3 || isDigit(delimiter) || delimiter == 'i' || len(bytes.TrimLeft(flags, "i")) > 0 || bytes.IndexByte(text, 0) >= 0 {
		return isNot(text, "of the form !EXPRESSION!REPLACEMENT!")
	}
	return nil
}
