package transfer

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"viewmerge/internal/dns/tsig"
	"viewmerge/internal/dns/wire"
)

// Offer is what a server says of its version of the zone.
type Offer struct {
	Serial uint32
	// Age is how many seconds of the SOA's EXPIRE have passed at the server. It is 0 at
	// a primary, and at a secondary that does not tell (RFC 7314).
	Age uint32

	way way // in which it was got
}

// way is how a server is asked. The zero value suits most.
type way struct {
	byIXFR bool // it allows transfers, and no queries
	noEDNS bool
}

// QuerySerial asks with a plain SOA query.
func (c *Client) QuerySerial(ctx context.Context) (uint32, error) {
	offer, err := c.askEitherTransport(ctx, Offer{way: way{noEDNS: true}})
	return offer.Serial, err
}

// AskSerial asks a primary in the way that has given last, which may be zero, and finds another if it must.
func (c *Client) AskSerial(ctx context.Context, last Offer) (Offer, error) {
	for {
		offer, err := c.askEitherTransport(ctx, last)
		refused, _ := errors.AsType[refusal](err)
		switch rcode := refused.rcode; {
		case (rcode == wire.FormErr || rcode == wire.NotImp) && !last.way.noEDNS: // RFC 6891 7
			last.way.noEDNS = true
		case rcode == wire.Refused && !last.way.byIXFR:
			last.way.byIXFR = true
		default:
			return offer, err
		}
	}
}

// askEitherTransport tries TCP whatever is wrong with UDP, and so reports only what no lost or
// forged datagram explains.
func (c *Client) askEitherTransport(ctx context.Context, last Offer) (Offer, error) {
	if c.TLS == nil && !last.way.byIXFR {
		if offer, err := c.askOver(ctx, "udp", last); err == nil {
			return offer, nil
		}
	}
	return c.askOver(ctx, "tcp", last)
}

func (c *Client) askOver(ctx context.Context, protocol string, last Offer) (offer Offer, err error) {
	err = c.talk(ctx, protocol, func(_ context.Context, s *session) error {
		s.patience = min(s.patience, connectTimeout)
		if err := s.send(s.packSerialQuery(last)); err != nil {
			return err
		}
		offer, err = s.readOffer()
		return err
	})
	if err == nil {
		offer.way = last.way
	}
	return offer, err
}

// packSerialQuery gives an IXFR the server's last serial, so that its reply is one SOA unless the zone has changed.
func (s *session) packSerialQuery(last Offer) []byte {
	const bareSOASize = 2 + 20 // two root names, and the numbers
	var packet []byte
	if last.way.byIXFR {
		bare := wire.Record{Owner: s.Apex, Type: wire.TypeSOA, Data: make([]byte, bareSOASize)}
		packet = s.packQuery(wire.TypeIXFR, new(bare.WithSerial(last.Serial)))
	} else {
		packet = s.packQuery(wire.TypeSOA, nil)
	}
	if last.way.noEDNS {
		return packet
	}
	return wire.AppendEDNS(packet, wire.AppendOption(nil, wire.OptionExpire, nil))
}

func (s *session) readOffer() (Offer, error) {
	reply, err := s.receive()
	if s.UnsignedSerial && errors.Is(err, tsig.ErrUnsigned) {
		err = nil
	}
	switch silent := errors.As(err, new(readError)); {
	case silent && s.TLS != nil: // under TLS 1.3, a client hears of its refusal only now
		return Offer{}, fmt.Errorf("no reply to the SOA query: %w; check that the server accepts this client's certificate", err)
	case silent:
		return Offer{}, fmt.Errorf("no reply to the SOA query: %w", err)
	case err != nil:
		return Offer{}, err
	}
	soa := wire.Find(reply.Section(wire.Answer), s.Apex, wire.TypeSOA)
	if soa == nil || reply.Flags&wire.FlagAA == 0 && s.query.Type == wire.TypeSOA {
		return Offer{}, fmt.Errorf("the server has no SOA for %s; check the zone's name", s.Apex)
	}
	offer := Offer{Serial: soa.Serial()}
	if left := reply.Option(s.packet, wire.OptionExpire); len(left) == 4 {
		offer.Age = soa.ExpireTimer() - min(binary.BigEndian.Uint32(left), soa.ExpireTimer())
	}
	return offer, nil
}
