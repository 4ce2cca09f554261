package zonefile

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"viewmerge/internal/dns/address"
	"viewmerge/internal/dns/tsig"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

const (
	dialTimeout    = 5 * time.Second
	messageTimeout = 30 * time.Second
	// maxEmptyMessages keeps a server from holding a transfer open with nothing.
	maxEmptyMessages = 100
)

// TransferLocation is the Location of a zone on a server.
func TransferLocation(server netip.AddrPort, apex wire.Name) string {
	return (&url.URL{Scheme: "axfr", Host: server.String(), Path: "/" + apex.String()}).String()
}

func (s Source) parseURL() (server string, apex wire.Name, err error) {
	parsed, err := url.Parse(s.Location)
	if err != nil || parsed.Hostname() == "" || len(parsed.Path) < 2 && s.Origin == nil {
		return "", nil, errors.New("write a transfer as axfr://host[:port]/zone")
	}
	apex = s.Origin
	if len(parsed.Path) > 1 {
		apex, err = wire.ParseName(strings.TrimSuffix(parsed.Path[1:], "/"))
		if err != nil {
			return "", nil, err
		}
	}
	if s.Origin != nil && !s.Origin.Equal(apex) {
		return "", nil, fmt.Errorf("the zone is %s, not %s", s.Origin, apex)
	}
	port := parsed.Port()
	if port == "" {
		port = fmt.Sprint(address.DNSPort)
	}
	return net.JoinHostPort(parsed.Hostname(), port), apex, nil
}

// talk connects to the server and runs use, which ends early if ctx does.
func (s Source) talk(ctx context.Context, use func(*session) error) error {
	server, apex, err := s.parseURL()
	if err != nil {
		return fmt.Errorf("%s: %w", s.Location, err)
	}
	dialer := net.Dialer{Timeout: dialTimeout}
	conn, err := dialer.DialContext(ctx, "tcp", server)
	if err == nil {
		defer conn.Close()
		defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
		err = use(&session{conn: conn, in: bufio.NewReader(conn), apex: apex, key: s.TSIG})
	}
	if err != nil {
		return s.TSIG.withChoices(fmt.Errorf("%s: %w", s.Location, err))
	}
	return nil
}

// Server returns the address that a transfer's host name leads to.
func (s Source) Server(ctx context.Context) (server netip.AddrPort, err error) {
	err = s.talk(ctx, func(open *session) (err error) {
		server, err = netip.ParseAddrPort(open.conn.RemoteAddr().String())
		return err
	})
	return address.Unmap(server), err
}

// Serial asks a transfer's server for the zone's serial.
func (s Source) Serial(ctx context.Context) (serial uint32, err error) {
	err = s.talk(ctx, func(open *session) error {
		if err := open.ask(wire.TypeSOA); err != nil {
			return err
		}
		// The serial only says when to transfer, so it need not be signed.
		reply, err := open.receive(dialTimeout)
		if err != nil && !errors.Is(err, tsig.ErrUnsigned) {
			return err
		}
		soa := wire.Find(reply.Section(wire.Answer), open.apex, wire.TypeSOA)
		if soa == nil || reply.Flags&wire.FlagAA == 0 {
			return fmt.Errorf("the server has no SOA for %s; check the zone's name", open.apex)
		}
		serial = soa.Serial()
		return nil
	})
	return serial, err
}

func (s Source) transfer(ctx context.Context) (loaded *store.Zone, err error) {
	err = s.talk(ctx, func(open *session) error {
		loaded, err = s.build(ctx, open.apex, open.transfer)
		return err
	})
	return loaded, err
}

// transfer hands each record of an AXFR to add, with its data as it came (RFC 5936 2.2).
// The records are authentic only if it returns no error.
func (s *session) transfer(add func(wire.Record) error) error {
	if err := s.ask(wire.TypeAXFR); err != nil {
		return err
	}
	progress := axfr{apex: s.apex, add: add}
	for !progress.closed {
		message, err := s.receive(messageTimeout)
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.As(err, new(net.Error)) {
			return fmt.Errorf("the transfer was cut short before its closing SOA: %w", err)
		} else if err != nil {
			return err
		}
		if err := progress.take(message.Section(wire.Answer)); err != nil {
			return err
		}
	}
	if s.verifier != nil && !s.verifier.Settled() {
		return errors.New("the last message of the transfer has no TSIG")
	}
	return nil
}

// axfr follows the records of a transfer from its first SOA to its second.
type axfr struct {
	apex    wire.Name
	add     func(wire.Record) error
	opening *wire.Record
	closed  bool
	empty   int // messages
}

func (a *axfr) take(records []wire.Record) error {
	if a.opening == nil && (len(records) == 0 || records[0].Type != wire.TypeSOA || !records[0].Owner.Equal(a.apex)) {
		return fmt.Errorf("the reply does not start with the SOA of %s; check the zone's name, and that the server has it", a.apex)
	}
	if len(records) == 0 {
		a.empty++
	}
	if a.empty > maxEmptyMessages {
		return fmt.Errorf("more than %d messages of the transfer have no record", maxEmptyMessages)
	}
	for _, r := range records {
		switch {
		case a.closed:
			return errors.New("there are records after the closing SOA")
		case a.opening == nil:
			opening := r.Clone()
			a.opening = &opening
		case r.Type == wire.TypeSOA && r.Owner.Equal(a.apex):
			if r.Serial() != a.opening.Serial() {
				return fmt.Errorf("the transfer opens with serial %d and closes with %d", a.opening.Serial(), r.Serial())
			}
			a.closed = true
			continue
		}
		if err := a.add(r); err != nil {
			return err
		}
	}
	return nil
}
