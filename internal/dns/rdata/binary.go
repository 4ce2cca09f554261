package rdata

import (
	"bytes"
	"encoding/base32"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
)

// These run to the end of the data. Text may leave them out, which Check notices.
var (
	hexRest     = &kind{measure: measureSome, read: readHex, write: writeHex}
	keyDigest   = digest(1, map[byte]int{1: 20, 2: 32, 4: 48})
	fingerprint = digest(0, map[byte]int{1: 20, 2: 32})
	zoneDigest  = digest(12, map[byte]int{1: 48, 2: 64})

	base64Rest     = &kind{measure: measureSome, read: readBase64, write: writeBase64}
	optionalBase64 = &kind{measure: measureAny, read: readBase64, write: writeBase64}
	base64OrDash   = &kind{measure: measureAny, read: readBase64OrDash, write: writeBase64OrDash}
	keyUnlessNone  = &kind{measure: measureKeyUnlessNone, read: readBase64, write: writeBase64}
)

// These start with their sizes.
var (
	salt         = &kind{measure: measureCounted, read: oneWord(counted(appendSalt)), write: writeSalt}
	nextHash     = &kind{measure: measureNextHash, read: oneWord(counted(appendBase32)), write: writeNextHash}
	hostIdentity = &kind{measure: measureHostIdentity, read: readHostIdentity, write: writeHostIdentity}
)

func appendHex(dst, text []byte) ([]byte, error) {
	dst, err := hex.AppendDecode(dst, text)
	if err != nil {
		return nil, isNot(text, "an even number of hexadecimal digits")
	}
	return dst, nil
}

func readHex(r *Reader) error { return r.readRest(appendHex) }

func writeHex(w *writer, _, value []byte) {
	if len(value) == 0 {
		w.unportable()
		return
	}
	w.text = fmt.Appendf(w.next(), "%X", value)
}

// digest is hexadecimal data whose size follows from its type, the octet before it.
func digest(minSize int, sizes map[byte]int) *kind {
	measure := func(earlier, rest []byte) (int, error) {
		digestType := earlier[len(earlier)-1]
		if want, known := sizes[digestType]; known && len(rest) != want {
			return 0, fmt.Errorf("has %d octets, but one of type %d has %d", len(rest), digestType, want)
		}
		return exactly(max(minSize, len(rest)), rest)
	}
	return &kind{measure: measure, read: readHex, write: writeHex}
}

func appendBase64(dst, text []byte) ([]byte, error) {
	dst, err := base64.StdEncoding.AppendDecode(dst, text)
	if err != nil {
		return nil, isNot(text, "base64")
	}
	return dst, nil
}

func readBase64(r *Reader) error { return r.readRest(appendBase64) }

func writeBase64(w *writer, _, value []byte) {
	if len(value) == 0 {
		w.unportable()
		return
	}
	w.text = base64.StdEncoding.AppendEncode(w.next(), value)
}

func readBase64OrDash(r *Reader) error {
	if !r.more() {
		return errMissing
	}
	if r.tokens[0].Is("-") {
		r.tokens = r.tokens[1:]
		return nil
	}
	return readBase64(r)
}

func writeBase64OrDash(w *writer, _, value []byte) {
	if len(value) == 0 {
		w.word("-")
	} else {
		writeBase64(w, nil, value)
	}
}

// measureKeyUnlessNone knows the flags of a KEY that say that it has no key (RFC 2535 3.1.2).
func measureKeyUnlessNone(earlier, rest []byte) (int, error) {
	const noKey = 0xc0
	if earlier[0]&noKey == noKey {
		return 0, nil
	}
	return measureSome(nil, rest)
}

func appendSalt(dst, text []byte) ([]byte, error) {
	if string(text) == "-" {
		return dst, nil
	}
	return appendHex(dst, text)
}

func writeSalt(w *writer, _, value []byte) {
	if len(value) == 1 {
		w.word("-")
	} else {
		writeHex(w, nil, value[1:])
	}
}

var base32Hex = base32.HexEncoding.WithPadding(base32.NoPadding)

func appendBase32(dst, text []byte) ([]byte, error) {
	var buf [MaxLabelSize]byte
	start := len(dst)
	dst, err := base32Hex.AppendDecode(dst, appendUpper(buf[:0], text))
	// The library passes over digits that make no whole octet.
	if err != nil || base32Hex.EncodedLen(len(dst)-start) != len(text) {
		return nil, isNot(text, "base32hex")
	}
	return dst, nil
}

func measureNextHash(earlier, rest []byte) (int, error) {
	const (
		sha1, sha1Size = 1, 20
		maxSize        = 39 // more would not fit an owner's label
	)
	size, err := measureCounted(nil, rest)
	switch octets := size - 1; {
	case err != nil:
		return 0, err
	case octets == 0 || octets > maxSize || earlier[0] == sha1 && octets != sha1Size:
		return 0, fmt.Errorf("has %d octets, which hash algorithm %d cannot give", octets, earlier[0])
	}
	return size, nil
}

func writeNextHash(w *writer, _, value []byte) { w.text = base32Hex.AppendEncode(w.next(), value[1:]) }

// A HIP record's identity is the tag's size, the algorithm, the key's size, the tag and
// the key. Its text has the algorithm, the tag and the key (RFC 8005 5 and 6).
const identityHeadSize = 4

func readHostIdentity(r *Reader) error {
	r.data = append(r.data, 0)
	if err := uint8Field.read(r); err != nil {
		return err
	}
	r.data = append(r.data, 0, 0)
	if err := r.readWord(appendHex); err != nil {
		return err
	}
	tagSize := len(r.data) - identityHeadSize
	if err := r.readWord(appendBase64); err != nil {
		return err
	}
	if tagSize > math.MaxUint8 {
		return errors.New("has a tag of more than 255 octets")
	}
	r.data[0] = byte(tagSize)
	binary.BigEndian.PutUint16(r.data[2:], uint16(len(r.data)-identityHeadSize-tagSize))
	return nil
}

func measureHostIdentity(_, rest []byte) (int, error) {
	if len(rest) < identityHeadSize || rest[0] == 0 || bytes.Equal(rest[2:identityHeadSize], []byte{0, 0}) {
		return 0, errMissing
	}
	return exactly(identityHeadSize+int(rest[0])+int(binary.BigEndian.Uint16(rest[2:])), rest)
}

func writeHostIdentity(w *writer, _, value []byte) {
	keyAt := identityHeadSize + int(value[0])
	w.number(uint64(value[1]))
	writeHex(w, nil, value[identityHeadSize:keyAt])
	writeBase64(w, nil, value[keyAt:])
}
