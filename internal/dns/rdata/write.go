package rdata

import (
	"encoding/hex"
	"strconv"
)

// Style says whom a record's text is for.
type Style uint8

// The styles.
const (
	// ForPeople uses a type's own text form wherever the data has one.
	ForPeople Style = iota
	// ForServers uses it only where BIND, Knot, NSD and ldns all read it.
	ForServers
)

// writer builds the text of one record's data.
type writer struct {
	text    []byte
	style   Style
	started bool // a word has been written
	generic bool // some value has no text form in this style
}

// AppendText appends a record's type, a tab and its data. It falls back on the form
// of RFC 3597, which holds any data.
func AppendText(dst []byte, rtype uint16, data []byte, style Style) []byte {
	t := typeOf(rtype)
	if t == nil || t.fields == nil || style == ForServers && t.traits&portable == 0 {
		return appendGeneric(dst, rtype, data)
	}
	w := writer{text: append(dst, t.mnemonic...), style: style}
	w.text = append(w.text, '\t')
	err := t.walk(data, func(f *field, earlier, value []byte) { f.write(&w, earlier, value) })
	if err != nil || w.generic || !w.started {
		return appendGeneric(dst, rtype, data)
	}
	return w.text
}

func appendGeneric(dst []byte, rtype uint16, data []byte) []byte {
	dst = append(dst, genericTypeName(rtype)...)
	dst = append(dst, "\t\\# "...)
	dst = strconv.AppendInt(dst, int64(len(data)), 10)
	if len(data) == 0 {
		return dst
	}
	return hex.AppendEncode(append(dst, ' '), data)
}

// next starts a word, and returns the text to append it to.
func (w *writer) next() []byte {
	if w.started {
		w.text = append(w.text, ' ')
	}
	w.started = true
	return w.text
}

func (w *writer) word(word string) { w.text = append(w.next(), word...) }

func (w *writer) number(n uint64) { w.text = strconv.AppendUint(w.next(), n, 10) }

// unportable notes a value whose text form some server refuses or misreads.
func (w *writer) unportable() {
	if w.style == ForServers {
		w.generic = true
	}
}

// typeName writes a type inside data, where an unknown mnemonic is as fatal as before it.
func (w *writer) typeName(rtype uint16) {
	if t := typeOf(rtype); t != nil && (w.style == ForPeople || t.traits&portable != 0) {
		w.word(t.mnemonic)
	} else {
		w.word(genericTypeName(rtype))
	}
}
