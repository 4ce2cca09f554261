package zonefile

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	"viewmerge/internal/dns/rdata"
	"viewmerge/internal/dns/wire"
)

// head is what stands between a record's owner and its data.
type head struct {
	rtype  uint16
	ttl    uint32
	hasTTL bool
}

var otherClasses = []string{"CH", "CHAOS", "CS", "HS", "HESIOD", "NONE", "ANY"}

// readHead takes a TTL and a class, each optional and in either order, and the type.
func readHead(tokens []rdata.Token) (h head, rest []rdata.Token, err error) {
	hasClass := false
	for i := range tokens {
		text := tokens[i].Text
		switch {
		case tokens[i].Quoted:
			return h, nil, fmt.Errorf("the type is missing before the text %s", rdata.Quote(text))
		case !h.hasTTL && '0' <= text[0] && text[0] <= '9':
			h.hasTTL = true
			h.ttl, err = rdata.ParsePeriod(text)
			if err != nil {
				return h, nil, fmt.Errorf("the TTL %w; or is the type missing?", err)
			}
		case !hasClass && isClassIN(text):
			hasClass = true
		default:
			h.rtype, err = parseType(text)
			return h, tokens[i+1:], err
		}
	}
	return h, nil, errors.New("not a whole record: the type and the data are missing")
}

// parseType tells a class that is not served from an unknown type.
func parseType(text []byte) (uint16, error) {
	rtype, err := rdata.ParseType(text)
	if err == nil && rtype != wire.TypeANY {
		return rtype, nil
	}
	_, isNumbered := classNumber(text)
	if isNumbered || slices.ContainsFunc(otherClasses, func(class string) bool { return isKeyword(text, class) }) {
		return 0, fmt.Errorf("the class is %s, but only class IN is supported", rdata.Quote(text))
	}
	return 0, fmt.Errorf(`%w; check its spelling, or write it as TYPE123 \# LENGTH HEX`, err)
}

func isClassIN(text []byte) bool {
	if isKeyword(text, "IN") {
		return true
	}
	number, _ := classNumber(text)
	return number == uint64(wire.ClassIN)
}

// classNumber reads the form CLASS1 (RFC 3597 5).
func classNumber(text []byte) (number uint64, ok bool) {
	const prefix = "CLASS"
	if len(text) <= len(prefix) || !isKeyword(text[:len(prefix)], prefix) {
		return 0, false
	}
	number, err := strconv.ParseUint(string(text[len(prefix):]), 10, 16)
	return number, err == nil
}

// ttls gives a TTL to the records that have none. As in BIND, what an included file
// sets holds after it too.
type ttls struct {
	usual  uint32
	fixed  bool // by $TTL or by the SOA; otherwise each record passes its own on
	stated bool // some record has had a TTL
}

func (t *ttls) fix(ttl uint32) {
	t.usual = ttl
	t.fixed = true
}

// of returns the TTL of the next record.
func (t *ttls) of(h head, record *wire.Record) uint32 {
	switch {
	case h.hasTTL && t.fixed:
		return h.ttl
	case h.hasTTL:
		t.usual = h.ttl
		t.stated = true
	case record.Type == wire.TypeSOA && !t.fixed && !t.stated:
		t.fix(record.Minimum()) // its meaning before RFC 2308
	}
	return t.usual
}
