package rdata

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// A LOC is a version, three precisions, two angles and an altitude (RFC 1876 2). All
// arithmetic is on integers, since a float would round a value to its neighbour.
const (
	locationSize = 16
	anglesAt     = 4

	equator          = 1 << 31 // and the prime meridian, in thousandths of a second of arc
	perMinute        = 60 * 1000
	perDegree        = 60 * perMinute
	seaLevel         = 100_000 * 100 // in centimetres
	largestPrecision = 90_000_000 * 100
)

var location = &kind{measure: measureLocation, read: readLocation, write: writeLocation}

// axis is latitude or longitude.
type axis struct {
	positive, negative string
	maxDegrees         int64
}

var (
	axes = [...]axis{{"N", "S", 90}, {"E", "W", 180}}
	// defaultPrecisions are 1 m, 10 km and 10 m.
	defaultPrecisions = []byte{0x12, 0x16, 0x13}

	errLocation = errors.New("is not like 52 22 23.5 N 4 53 32 E -2m, with up to three sizes after it")
)

// parseScaled reads a decimal fraction as a multiple of its last possible place.
func parseScaled(text []byte, places int, limit uint64) (uint64, bool) {
	whole, fraction, _ := bytes.Cut(text, []byte("."))
	significant := bytes.TrimRight(fraction, "0")
	if len(whole)+len(fraction) == 0 || len(significant) > places {
		return 0, false
	}
	padding := bytes.Repeat([]byte("0"), places-len(significant))
	return parseDecimal(bytes.Join([][]byte{whole, significant, padding}, nil), limit)
}

func parseCentimetres(text []byte, limit uint64) (uint64, bool) {
	if last := len(text) - 1; last > 0 && text[last]|0x20 == 'm' {
		text = text[:last]
	}
	return parseScaled(bytes.TrimPrefix(text, []byte("+")), 2, limit)
}

func readLocation(r *Reader) error {
	r.data = append(r.data, 0)
	r.data = append(r.data, defaultPrecisions...)
	for _, a := range axes {
		if err := a.read(r); err != nil {
			return err
		}
	}
	if err := r.readWord(appendAltitude); err != nil {
		return err
	}
	for i := 1; i < anglesAt && r.more(); i++ {
		text, err := r.word()
		centimetres, ok := parseCentimetres(text, largestPrecision+99)
		if err != nil || !ok {
			return errLocation
		}
		// A precision is one digit and a power of ten. Further digits are dropped.
		var power byte
		for ; centimetres > 9; centimetres /= 10 {
			power++
		}
		r.data[i] = byte(centimetres)<<4 | power
	}
	return nil
}

// read takes degrees, perhaps minutes and seconds, and a direction.
func (a axis) read(r *Reader) error {
	var angle int64
	for part := 0; ; part++ {
		text, err := r.word()
		if err != nil {
			return err
		}
		negative := bytes.EqualFold(text, []byte(a.negative))
		if part > 0 && (negative || bytes.EqualFold(text, []byte(a.positive))) {
			if negative {
				angle = -angle
			}
			r.data = binary.BigEndian.AppendUint32(r.data, uint32(equator+angle))
			return nil
		}
		value, ok := parseAnglePart(text, part)
		angle += int64(value)
		if !ok || angle > a.maxDegrees*perDegree {
			return errLocation
		}
	}
}

// parseAnglePart reads the degrees, minutes or seconds of an angle.
func parseAnglePart(text []byte, part int) (value uint64, ok bool) {
	switch part {
	case 0:
		value, ok = parseDecimal(text, 180)
		return value * perDegree, ok
	case 1:
		value, ok = parseDecimal(text, 59)
		return value * perMinute, ok
	case 2:
		return parseScaled(text, 3, perMinute-1)
	}
	return 0, false
}

func appendAltitude(dst, text []byte) ([]byte, error) {
	if depth, below := bytes.CutPrefix(text, []byte("-")); below {
		if centimetres, ok := parseCentimetres(depth, seaLevel); ok {
			return appendInteger(dst, seaLevel-centimetres, 4), nil
		}
	} else if centimetres, ok := parseCentimetres(text, math.MaxUint32-seaLevel); ok {
		return appendInteger(dst, seaLevel+centimetres, 4), nil
	}
	return nil, errLocation
}

// angleOf returns the latitude for 0, and the longitude for 1.
func angleOf(value []byte, i int) int64 {
	return int64(binary.BigEndian.Uint32(value[anglesAt+4*i:])) - equator
}

func measureLocation(_, rest []byte) (int, error) {
	if len(rest) > 0 && rest[0] != 0 {
		return len(rest), nil // a later version may have any form
	}
	if len(rest) < locationSize {
		return 0, errMissing
	}
	for _, precision := range rest[1:anglesAt] {
		digit, power := precision>>4, precision&0xf
		if digit > 9 || power > 9 || digit == 0 && power > 0 {
			return 0, errors.New("has a size that is not one digit and a power of ten")
		}
	}
	for i, a := range axes {
		if angle := angleOf(rest, i); max(angle, -angle) > a.maxDegrees*perDegree {
			return 0, fmt.Errorf("has an angle of more than %d degrees", a.maxDegrees)
		}
	}
	return locationSize, nil
}

func writeLocation(w *writer, _, value []byte) {
	if value[0] != 0 {
		w.generic = true
		return
	}
	for i, a := range axes {
		angle, direction := angleOf(value, i), a.positive
		if angle < 0 {
			angle, direction = -angle, a.negative
		}
		thousandths := angle % perMinute
		w.word(fmt.Sprintf("%d %d %d.%03d %s", angle/perDegree, angle%perDegree/perMinute, thousandths/1000, thousandths%1000, direction))
	}
	w.metres(int64(binary.BigEndian.Uint32(value[locationSize-4:])) - seaLevel)
	for _, precision := range value[1:anglesAt] {
		centimetres := int64(precision >> 4)
		for range precision & 0xf {
			centimetres *= 10
		}
		w.metres(centimetres)
	}
}

func (w *writer) metres(centimetres int64) {
	sign := ""
	if centimetres < 0 {
		sign, centimetres = "-", -centimetres
	}
	w.word(fmt.Sprintf("%s%d.%02dm", sign, centimetres/100, centimetres%100))
}
