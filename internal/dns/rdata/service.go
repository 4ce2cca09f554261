package rdata

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"unicode/utf8"
)

// The parameters of an SVCB or HTTPS record are each a key, a size and a value, in the
// order of their keys (RFC 9460 2.2).
var serviceParameters = &kind{measure: measureParameters, read: readParameters, write: writeParameters}

const (
	keyMandatory = iota
	keyALPN
	keyNoDefaultALPN
	keyPort
	keyIPv4Hint
	keyECH
	keyIPv6Hint
	keyDoHPath
	keyOHTTP

	// The later keys are written as keyN for servers, since not all know their names.
	lastPortableKey   = keyIPv6Hint
	parameterHeadSize = 4
)

var keyNames = []string{"mandatory", "alpn", "no-default-alpn", "port", "ipv4hint", "ech", "ipv6hint", "dohpath", "ohttp"}

type parameter struct {
	key   uint16
	value []byte
}

// parseKey also reports whether the key was given by its name.
func parseKey(text []byte) (key uint16, named bool, err error) {
	if i := slices.Index(keyNames, string(text)); i >= 0 {
		return uint16(i), true, nil
	}
	digits, numbered := bytes.CutPrefix(text, []byte("key"))
	number, ok := parseDecimal(digits, math.MaxUint16)
	if !numbered || !ok || len(digits) > 1 && digits[0] == '0' {
		return 0, false, fmt.Errorf("has the unknown key %s; write it as keyN", Quote(text))
	}
	return uint16(number), false, nil
}

func keyName(key uint16, style Style) string {
	if int(key) < len(keyNames) && (style == ForPeople || key <= lastPortableKey) {
		return keyNames[key]
	}
	return "key" + strconv.Itoa(int(key))
}

func readParameters(r *Reader) error {
	var parameters []parameter
	for r.more() {
		p, err := readParameter(r)
		if err != nil {
			return err
		}
		parameters = append(parameters, p)
	}
	slices.SortStableFunc(parameters, func(a, b parameter) int { return cmp.Compare(a.key, b.key) })
	for _, p := range parameters {
		r.data = binary.BigEndian.AppendUint16(r.data, p.key)
		r.data = binary.BigEndian.AppendUint16(r.data, uint16(len(p.value))) // a longer one makes the record too large
		r.data = append(r.data, p.value...)
	}
	return nil
}

// readParameter reads key, key=value or key="value".
func readParameter(r *Reader) (parameter, error) {
	word, err := r.word()
	if err != nil {
		return parameter{}, err
	}
	keyText, valueText, hasValue := bytes.Cut(word, []byte("="))
	if hasValue && len(valueText) == 0 && r.more() && r.tokens[0].Quoted && r.tokens[0].Joined {
		valueText = r.tokens[0].Text
		r.tokens = r.tokens[1:]
	}
	key, named, err := parseKey(keyText)
	if err != nil {
		return parameter{}, err
	}
	value, err := appendUnescaped(nil, valueText)
	// After keyN, the value is in wire form even if the key has a name (RFC 9460 2.1).
	if err == nil && named {
		value, err = decodeValue(key, value)
	}
	if err != nil {
		return parameter{}, fmt.Errorf("has a bad %s: %w", keyText, err)
	}
	return parameter{key, value}, nil
}

func decodeValue(key uint16, text []byte) ([]byte, error) {
	switch key {
	case keyMandatory:
		keys, err := decodeList(text, appendKey)
		pairs := slices.SortedFunc(slices.Chunk(keys, 2), bytes.Compare)
		return slices.Concat(pairs...), err
	case keyALPN:
		return decodeList(text, counted(appendAsIs))
	case keyPort:
		port, ok := parseDecimal(text, math.MaxUint16)
		if !ok {
			return nil, isNot(text, "a number from 0 to 65535")
		}
		return appendInteger(nil, port, 2), nil
	case keyIPv4Hint:
		return decodeList(text, appendIPv4)
	case keyECH:
		return appendBase64(nil, text)
	case keyIPv6Hint:
		return decodeList(text, appendIPv6)
	}
	return text, nil
}

func appendAsIs(dst, text []byte) ([]byte, error) { return append(dst, text...), nil }

func appendKey(dst, text []byte) ([]byte, error) {
	key, _, err := parseKey(bytes.ToLower(text))
	if err != nil {
		return nil, isNot(text, "a key")
	}
	return binary.BigEndian.AppendUint16(dst, key), nil
}

// decodeList reads items with commas between them. In an item, a backslash shields
// the next character (RFC 9460 A.1).
func decodeList(text []byte, decode decoder) (value []byte, err error) {
	var item []byte
	for i := 0; i <= len(text) && err == nil; i++ {
		switch {
		case i == len(text) || text[i] == ',':
			value, err = decode(value, item)
			item = item[:0]
		case text[i] != '\\':
			item = append(item, text[i])
		case i+1 == len(text):
			err = errors.New("it ends in a backslash")
		default:
			i++
			item = append(item, text[i])
		}
	}
	return value, err
}

func splitParameters(data []byte) (parameters []parameter, err error) {
	for len(data) > 0 {
		if len(data) < parameterHeadSize {
			return nil, errMissing
		}
		end, err := exactly(parameterHeadSize+int(binary.BigEndian.Uint16(data[2:])), data)
		if err != nil {
			return nil, err
		}
		parameters = append(parameters, parameter{binary.BigEndian.Uint16(data), data[parameterHeadSize:end]})
		data = data[end:]
	}
	return parameters, nil
}

func measureParameters(_, rest []byte) (int, error) {
	parameters, err := splitParameters(rest)
	if err != nil {
		return 0, err
	}
	present := map[uint16]bool{}
	for i, p := range parameters {
		switch {
		case i > 0 && p.key <= parameters[i-1].key:
			return 0, fmt.Errorf("has %s twice, or out of order", keyName(p.key, ForPeople))
		case !p.wellFormed():
			return 0, fmt.Errorf("has a bad %s", keyName(p.key, ForPeople))
		}
		present[p.key] = true
	}
	if present[keyNoDefaultALPN] && !present[keyALPN] {
		return 0, errors.New("has no-default-alpn without alpn")
	}
	if present[keyMandatory] {
		last := uint16(keyMandatory)
		for pair := range slices.Chunk(parameters[0].value, 2) {
			key := binary.BigEndian.Uint16(pair)
			if key <= last || !present[key] {
				return 0, fmt.Errorf("has %s in mandatory, which must list other keys of the record, once each", keyName(key, ForPeople))
			}
			last = key
		}
	}
	return len(rest), nil
}

// dohTemplate is a relative URI template with the variable dns (RFC 9461 5).
var dohTemplate = regexp.MustCompile(`(?s)^/.*\{[^}]*\bdns\b[^}]*\}`)

func (p parameter) wellFormed() bool {
	isListOf := func(size int) bool { return len(p.value) > 0 && len(p.value)%size == 0 }
	switch p.key {
	case keyMandatory:
		return isListOf(2)
	case keyALPN:
		_, err := measureStrings(nil, p.value)
		return err == nil && !slices.ContainsFunc(p.protocols(), func(id []byte) bool { return len(id) == 0 })
	case keyNoDefaultALPN:
		return len(p.value) == 0
	case keyPort:
		return len(p.value) == 2
	case keyIPv4Hint:
		return isListOf(ipv4Size)
	case keyIPv6Hint:
		return isListOf(ipv6Size)
	case keyDoHPath:
		return utf8.Valid(p.value) && dohTemplate.Match(p.value)
	}
	return true
}

// protocols splits the strings of an alpn.
func (p parameter) protocols() (ids [][]byte) {
	for rest := p.value; len(rest) > 0; rest = rest[1+int(rest[0]):] {
		ids = append(ids, rest[1:1+int(rest[0])])
	}
	return ids
}

// plainValue needs no escape. ldns, for one, misreads those in a list.
var plainValue = regexp.MustCompile(`^[\w.,:/+=?{}-]+$`)

func writeParameters(w *writer, _, data []byte) {
	parameters, _ := splitParameters(data) // they have been measured
	for _, p := range parameters {
		w.word(keyName(p.key, w.style))
		if len(p.value) == 0 {
			if p.key == keyECH {
				w.unportable() // for Knot
			}
			continue
		}
		text := bytes.Join(p.items(w), []byte(","))
		w.text = append(w.text, '=')
		if !plainValue.Match(text) {
			w.unportable()
		}
		if p.key > lastPortableKey || p.key == keyALPN {
			w.text = appendQuoted(w.text, text)
		} else {
			w.text = append(w.text, text...)
		}
	}
}

// items gives the text of each item of a list, or of the one value.
func (p parameter) items(w *writer) (items [][]byte) {
	switch p.key {
	case keyMandatory:
		for pair := range slices.Chunk(p.value, 2) {
			items = append(items, []byte(keyName(binary.BigEndian.Uint16(pair), w.style)))
		}
	case keyALPN:
		for _, id := range p.protocols() {
			id = bytes.ReplaceAll(id, []byte(`\`), []byte(`\\`))
			items = append(items, bytes.ReplaceAll(id, []byte(`,`), []byte(`\,`)))
		}
	case keyPort:
		items = append(items, strconv.AppendUint(nil, integerOf(p.value), 10))
	case keyIPv4Hint:
		items = addressTexts(p.value, ipv4Size)
	case keyECH:
		items = append(items, base64.StdEncoding.AppendEncode(nil, p.value))
	case keyIPv6Hint:
		items = addressTexts(p.value, ipv6Size)
	default:
		items = append(items, p.value)
	}
	return items
}

func addressTexts(addresses []byte, size int) (texts [][]byte) {
	for address := range slices.Chunk(addresses, size) {
		texts = append(texts, appendAddressText(nil, address))
	}
	return texts
}
