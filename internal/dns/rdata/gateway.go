package rdata

import (
	"errors"
	"fmt"
)

// An IPSECKEY's gateway (RFC 4025 2.3) and an AMTRELAY's relay (RFC 8777 4.2) take the
// form that their records' second octet names.
const (
	noGateway = iota
	ipv4Gateway
	ipv6Gateway
	namedGateway

	// discoveryOptional shares that octet in an AMTRELAY, but is a word of its own in text.
	discoveryOptional = 0x80
)

var (
	gatewayKinds = [...]*kind{
		noGateway:    {measure: measureNothing, read: oneWord(appendNoGateway), write: writeNoGateway},
		ipv4Gateway:  ipv4,
		ipv6Gateway:  ipv6,
		namedGateway: domainName,
	}
	// An IPSECKEY's key could not be found behind an unknown gateway. A relay ends its record.
	unknownGateway = &kind{measure: refuseGateway, read: oneWord(appendNoGateway)}
	unknownRelay   = &kind{measure: measureAny, read: oneWord(appendNoGateway), write: writeGeneric}

	ipsecGateway = gateway(0xff, unknownGateway)
	relay        = gateway(0xff&^discoveryOptional, unknownRelay)
	relayType    = &kind{size: 1, read: readRelayType, write: writeRelayType}
)

// gateway picks its kind by the bits of the second octet that are in mask.
func gateway(mask byte, unknown *kind) *kind {
	pick := func(earlier []byte) *kind {
		if form := int(earlier[1] & mask); form < len(gatewayKinds) {
			return gatewayKinds[form]
		}
		return unknown
	}
	return &kind{
		measure: func(earlier, rest []byte) (int, error) { return pick(earlier).sizeOf(earlier, rest) },
		read:    func(r *Reader) error { return pick(r.data).read(r) },
		write:   func(w *writer, earlier, value []byte) { pick(earlier).write(w, earlier, value) },
	}
}

func measureNothing(_, _ []byte) (int, error) { return 0, nil }

func appendNoGateway(dst, text []byte) ([]byte, error) {
	if string(text) != "." {
		return nil, fmt.Errorf("must be a dot unless its type is 1, 2 or 3, not %s", Quote(text))
	}
	return dst, nil
}

func writeNoGateway(w *writer, _, _ []byte) { w.word(".") }

func refuseGateway(_, _ []byte) (int, error) { return 0, errors.New("has a type other than 0 to 3") }

func writeGeneric(w *writer, _, _ []byte) { w.generic = true }

func readRelayType(r *Reader) error {
	text, err := r.word()
	if err != nil {
		return err
	}
	discovery, ok := parseDecimal(text, 1)
	if !ok {
		return fmt.Errorf("must follow a discovery bit of 0 or 1, not %s", Quote(text))
	}
	if err := uint8Field.read(r); err != nil {
		return err
	}
	if r.data[1] >= discoveryOptional {
		return errors.New("is not from 0 to 127")
	}
	r.data[1] |= byte(discovery) * discoveryOptional
	return nil
}

func writeRelayType(w *writer, _, value []byte) {
	w.number(uint64(value[0] / discoveryOptional))
	w.number(uint64(value[0] &^ discoveryOptional))
}
