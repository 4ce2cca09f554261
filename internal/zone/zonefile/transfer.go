package zonefile

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"viewmerge/internal/dns/address"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/transfer"
)

// transferTimeout keeps a server from holding a command for ever.
const transferTimeout = 12 * time.Hour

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

// Client returns one for a transfer's server.
func (s Source) Client() (*transfer.Client, error) {
	server, apex, err := s.parseURL()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.Location, err)
	}
	client := &transfer.Client{Apex: apex, KeySetting: "--tsig", UnsignedSerial: true, Timeout: transferTimeout, Progress: s.Progress}
	client.Dial = func(ctx context.Context, protocol string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, protocol, server)
	}
	if s.TSIG != nil {
		client.Key = s.TSIG.Key
	}
	return client, nil
}

// talk runs use with a client for the server, and names the server in its error.
func (s Source) talk(use func(*transfer.Client) error) error {
	client, err := s.Client()
	if err != nil {
		return err
	}
	if err := use(client); err != nil {
		return s.TSIG.withChoices(fmt.Errorf("%s: %w", s.Location, err))
	}
	return nil
}

// Server returns the address that a transfer's host name leads to.
func (s Source) Server(ctx context.Context) (server netip.AddrPort, err error) {
	err = s.talk(func(client *transfer.Client) error {
		conn, err := client.Connect(ctx, "tcp")
		if err != nil {
			return err
		}
		defer conn.Close()
		server, err = netip.ParseAddrPort(conn.RemoteAddr().String())
		return err
	})
	return address.Unmap(server), err
}

func (s Source) transfer(ctx context.Context) (*store.Zone, error) {
	var result transfer.Result
	err := s.talk(func(client *transfer.Client) (err error) {
		result, err = client.Whole(ctx)
		return err
	})
	return result.Zone, err
}
