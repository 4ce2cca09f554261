package zonefile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/address"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

const (
	dialTimeout    = 5 * time.Second
	messageTimeout = 30 * time.Second
	tsigFudge      = 300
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

// session is a connection to the server of a transfer.
type session struct {
	conn    *dns.Conn
	apex    wire.Name
	key     *TSIGKey
	secrets map[string]string
}

// talk connects to the server and runs use, which ends early if ctx does.
func (s Source) talk(ctx context.Context, use func(*session) error) error {
	server, apex, err := s.parseURL()
	if err == nil {
		var conn net.Conn
		conn, err = (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", server)
		if err == nil {
			defer conn.Close()
			defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
			open := &session{conn: &dns.Conn{Conn: conn}, apex: apex, key: s.TSIG}
			if s.TSIG != nil {
				open.secrets = map[string]string{s.TSIG.Name: s.TSIG.Secret}
			}
			err = use(open)
		}
	}
	if err != nil {
		return fmt.Errorf("%s: %w", s.Location, err)
	}
	return nil
}

func (s *session) query(qtype uint16) *dns.Msg {
	query := new(dns.Msg).SetQuestion(s.apex.String(), qtype)
	query.RecursionDesired = false
	if s.key != nil {
		query.SetTsig(s.key.Name, s.key.Algorithm, tsigFudge, time.Now().Unix())
	}
	return query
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
		client := dns.Client{Net: "tcp", Timeout: dialTimeout, TsigSecret: open.secrets}
		reply, _, err := client.ExchangeWithConnContext(ctx, open.query(dns.TypeSOA), open.conn)
		if err != nil {
			return err
		}
		for _, rr := range reply.Answer {
			if soa, ok := rr.(*dns.SOA); ok && reply.Authoritative {
				serial = soa.Serial
				return nil
			}
		}
		return fmt.Errorf("no SOA in a reply with %s", wire.Rcode(reply.Rcode))
	})
	return serial, err
}

func (s Source) transfer(ctx context.Context) (loaded *store.Zone, err error) {
	err = s.talk(ctx, func(open *session) error {
		loaded, err = s.build(ctx, open.apex, open.receive)
		return err
	})
	return loaded, err
}

func (s *session) receive(add func(wire.Record) error) error {
	transfer := dns.Transfer{Conn: s.conn, ReadTimeout: messageTimeout, TsigSecret: s.secrets}
	messages, err := transfer.In(s.query(dns.TypeAXFR), "")
	if err != nil {
		return err
	}
	defer func() {
		_ = s.conn.Close() // unblocks the library's goroutine, which is then drained
		for range messages {
			continue
		}
	}()
	buf := make([]byte, 2*wire.MaxMessageSize)
	for message := range messages {
		if message.Error != nil {
			return explainTransferError(message.Error)
		}
		for _, rr := range message.RR {
			record, err := convert(buf, rr)
			if err == nil {
				err = add(record)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func explainTransferError(err error) error {
	var netErr net.Error
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.As(err, &netErr) {
		return fmt.Errorf("the transfer was cut short before its closing SOA: %w", err)
	}
	return fmt.Errorf("the transfer failed or was refused (%w); check the server's transfer rules and the TSIG key", err)
}
