// Package rdata knows the data of each record type. One table, in types.go, gives a
// type's fields. Reading, checking, canonical form and writing all follow it.
//
// Data is always in wire form with no name compressed, and is never taken apart
// into a struct. So what is read is written octet for octet.
package rdata

import (
	"errors"
	"fmt"
)

// MaxSize is the most data that a record can have.
const MaxSize = 65535

var (
	errMissing  = errors.New("is missing or cut short")
	errTrailing = errors.New("there are octets after the last field")
)

// field is one part of a type's data.
type field struct {
	name string // for errors
	*kind
}

// kind is a way in which a field is encoded. Some depend on the fields before them,
// which are passed as earlier.
type kind struct {
	// size is that of every value. If it is 0, measure tells.
	size int
	// measure returns the size of the value that rest starts with, if it is well formed.
	measure func(earlier, rest []byte) (int, error)
	// read takes the value from the reader's tokens, and appends it to the reader's data.
	read func(*Reader) error
	// write adds the text of a well-formed value.
	write func(w *writer, earlier, value []byte)
	// folds marks a name that the canonical form has in lower case, if its type is folded.
	folds bool
}

// walk hands each field of data to visit, up to the first that is malformed.
func (t *recordType) walk(data []byte, visit func(f *field, earlier, value []byte)) error {
	at := 0
	for i := range t.fields {
		f := &t.fields[i]
		size, err := f.sizeOf(data[:at], data[at:])
		if err != nil {
			return f.blame(err)
		}
		visit(f, data[:at], data[at:at+size])
		at += size
	}
	if at < len(data) {
		return errTrailing
	}
	return nil
}

func (k *kind) sizeOf(earlier, rest []byte) (int, error) {
	if k.size == 0 {
		return k.measure(earlier, rest)
	}
	return exactly(k.size, rest)
}

// blame makes a sentence of an error such as "is missing".
func (f *field) blame(err error) error { return fmt.Errorf("the %s %w", f.name, err) }

// exactly measures a value whose size is known.
func exactly(size int, rest []byte) (int, error) {
	if size > len(rest) {
		return 0, errMissing
	}
	return size, nil
}

// Check reports how data breaks the rules of its type, so that name servers refuse
// to load it. Any data passes for a type that is not known.
func Check(rtype uint16, data []byte) error {
	t := typeOf(rtype)
	if t == nil || t.fields == nil || t.traits&anyData != 0 {
		return nil
	}
	return t.walk(data, func(*field, []byte, []byte) {})
}

// Canonicalize puts the names in data in lower case, in place, for the types of
// RFC 4034 6.2. An NSEC's next name keeps its case (RFC 6840 5.1).
func Canonicalize(rtype uint16, data []byte) {
	t := typeOf(rtype)
	if t == nil || t.traits&folded == 0 {
		return
	}
	// A malformed field ends the walk, and what follows it has no canonical form.
	_ = t.walk(data, func(f *field, _, value []byte) {
		if f.folds {
			foldName(value)
		}
	})
}

// Outline is what a message codec must know of a type: after Prefix octets and some
// character strings come the names that may arrive compressed, and then a tail.
type Outline struct {
	Prefix, Strings, Names uint8
	MinTail                uint8
	OpenTail               bool // the tail may be longer than MinTail
	Compress               bool // we may compress the names too (RFC 3597 4)
}

// OutlineOf gives most types a tail alone, so that their data passes through unread.
func OutlineOf(rtype uint16) Outline {
	t := typeOf(rtype)
	if t == nil || t.traits&outlined == 0 {
		return Outline{OpenTail: true}
	}
	outline := Outline{Compress: t.traits&compressible != 0}
	for _, f := range t.fields {
		switch {
		case f.size > 0:
			outline.MinTail += uint8(f.size)
		case f.kind == characterString || f.kind == substitution:
			outline.Strings++
		case f.kind == domainName:
			// What seemed to be the tail comes before a name.
			outline.Prefix += outline.MinTail
			outline.MinTail = 0
			outline.Names++
		default:
			outline.OpenTail = true
			return outline
		}
	}
	return outline
}
