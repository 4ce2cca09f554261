package rdata

import (
	"errors"
	"fmt"
	"strconv"
)

// Token is a word of a master file, or what stands between quotation marks. Its
// escapes are still in it.
type Token struct {
	Text   []byte
	Quoted bool
	Joined bool // no blank parts it from the token before
}

// Is reports whether the token is word, without quotation marks.
func (t *Token) Is(word string) bool { return !t.Quoted && string(t.Text) == word }

// Quote shows a user's text in an error: escaped, and shortened if it is long.
func Quote(text []byte) string {
	const maxShown = 80
	if len(text) > maxShown {
		return strconv.QuoteToASCII(string(text[:maxShown])) + "..."
	}
	return strconv.QuoteToASCII(string(text))
}

// isNot is the error for a token that is not what its field needs.
func isNot(text []byte, what string) error { return fmt.Errorf("%s is not %s", Quote(text), what) }

// Reader turns the text of a record's data into wire form. It can be reused, and
// then seldom allocates.
type Reader struct {
	// Origin completes relative names.
	Origin []byte
	// LookUpService gives the port of a service that a WKS record names. It may be nil.
	LookUpService func(protocol, service string) (port int, err error)

	tokens  []Token // those not yet read
	data    []byte
	scratch []byte
	types   []uint16
}

// Read reads the type's own text form, or that of RFC 3597. The result is good until
// the next call. It may lack a last field, or break other rules that Check knows.
func (r *Reader) Read(rtype uint16, tokens []Token) ([]byte, error) {
	r.tokens = tokens
	r.data = r.data[:0]
	var err error
	if IsGeneric(tokens) {
		err = r.readGeneric()
	} else {
		err = r.readFields(rtype)
	}
	switch {
	case err != nil:
		return nil, err
	case r.more():
		return nil, fmt.Errorf("%s comes after the last field", Quote(r.tokens[0].Text))
	case len(r.data) > MaxSize:
		return nil, fmt.Errorf("there are more than %d octets", MaxSize)
	}
	return r.data, nil
}

// Size is that of the data that was last read.
func (r *Reader) Size() int { return len(r.data) }

// IsGeneric reports whether data is in the form of RFC 3597 5. Without a length after
// it, the mark is a TXT record's first string.
func IsGeneric(tokens []Token) bool {
	if len(tokens) < 2 || !tokens[0].Is(`\#`) || tokens[1].Quoted {
		return false
	}
	_, isNumber := parseDecimal(tokens[1].Text, 1<<32-1)
	return isNumber
}

func (r *Reader) readGeneric() error {
	size, _ := parseDecimal(r.tokens[1].Text, 1<<32-1)
	r.tokens = r.tokens[2:]
	if err := r.readRest(appendHex); err != nil {
		return fmt.Errorf("the data %w", err)
	}
	if uint64(len(r.data)) != size {
		return fmt.Errorf("the length is given as %d, but %d octets follow", size, len(r.data))
	}
	return nil
}

func (r *Reader) readFields(rtype uint16) error {
	t := typeOf(rtype)
	if t == nil || t.fields == nil {
		return errors.New(`this type has no text form of its own; write \# LENGTH HEX (RFC 3597)`)
	}
	// Only a list of prefixes may be all of the data, and empty.
	first := &t.fields[0]
	if !r.more() && first.kind != prefixList {
		return first.blame(errMissing)
	}
	if r.more() && r.tokens[0].Is(`\#`) && first.kind != characterStrings {
		return errors.New(`the length is missing after \#`)
	}
	for i := range t.fields {
		if err := t.fields[i].read(r); err != nil {
			return t.fields[i].blame(err)
		}
	}
	return nil
}

func (r *Reader) more() bool { return len(r.tokens) > 0 }

// token takes the next token, quoted or not.
func (r *Reader) token() (*Token, error) {
	if !r.more() {
		return nil, errMissing
	}
	next := &r.tokens[0]
	r.tokens = r.tokens[1:]
	return next, nil
}

// word takes the next token, which must not be quoted.
func (r *Reader) word() ([]byte, error) {
	next, err := r.token()
	switch {
	case err != nil:
		return nil, err
	case next.Quoted:
		return nil, fmt.Errorf("%s must not be in quotation marks", Quote(next.Text))
	}
	return next.Text, nil
}

// decoder appends the octets that text stands for.
type decoder func(dst, text []byte) ([]byte, error)

func (r *Reader) decode(text []byte, decode decoder) error {
	data, err := decode(r.data, text)
	if err == nil {
		r.data = data
	}
	return err
}

// readWord decodes the next word.
func (r *Reader) readWord(decode decoder) error {
	text, err := r.word()
	if err != nil {
		return err
	}
	return r.decode(text, decode)
}

// readEach decodes each word that is left.
func (r *Reader) readEach(decode decoder) error {
	for r.more() {
		if err := r.readWord(decode); err != nil {
			return err
		}
	}
	return nil
}

// readRest decodes the words that are left as one, since blanks may stand anywhere in them.
func (r *Reader) readRest(decode decoder) error {
	r.scratch = r.scratch[:0]
	for r.more() {
		text, err := r.word()
		if err != nil {
			return err
		}
		r.scratch = append(r.scratch, text...)
	}
	return r.decode(r.scratch, decode)
}

// oneWord makes the read function of a kind whose value is one word.
func oneWord(decode decoder) func(*Reader) error {
	return func(r *Reader) error { return r.readWord(decode) }
}

// counted puts the number of the octets that decode appends before them.
func counted(decode decoder) decoder {
	return func(dst, text []byte) ([]byte, error) {
		start := len(dst)
		dst, err := decode(append(dst, 0), text)
		if err != nil {
			return nil, err
		}
		size := len(dst) - start - 1
		if size > 255 {
			return nil, fmt.Errorf("%s is longer than 255 octets", Quote(text))
		}
		dst[start] = byte(size)
		return dst, nil
	}
}

// measureCounted measures a value that starts with its size.
func measureCounted(_, rest []byte) (int, error) {
	if len(rest) == 0 {
		return 0, errMissing
	}
	return exactly(1+int(rest[0]), rest)
}

// measureAny takes all that is left.
func measureAny(_, rest []byte) (int, error) { return len(rest), nil }

// measureSome takes all that is left, which must be something.
func measureSome(_, rest []byte) (int, error) { return exactly(max(1, len(rest)), rest) }
