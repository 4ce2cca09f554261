// Package primaries makes the transfer clients that a configuration describes.
package primaries

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/sys/pemfile"
	"viewmerge/internal/transport/upstream"
	"viewmerge/internal/zone/source"
	"viewmerge/internal/zone/transfer"
	"viewmerge/internal/zone/zonefile"
)

// Open reads the key and the certificates, and makes a client for each primary. keySetting
// names the key in messages.
func Open(m *config.Mirror, apex wire.Name, network upstream.Network, from netip.Addr, keySetting string) ([]source.Primary, error) {
	model := transfer.Client{Apex: apex, KeySetting: keySetting, Timeout: m.TransferTimeout.Duration, MaxSize: int64(m.MaxSizeMB) << 20}
	if m.TSIG != "" {
		key, err := zonefile.ReadTSIGKey(m.TSIG, m.TSIGName)
		if err != nil {
			return nil, fmt.Errorf("tsig: %w", err)
		}
		model.Key = key.Key
	}
	var primaries []source.Primary
	for _, primary := range config.AddrPorts(m.PrimaryAddresses()) {
		client := model
		client.Dial = func(ctx context.Context, protocol string) (net.Conn, error) {
			return network.Dial(ctx, protocol, primary, from)
		}
		if m.TLS.Name != "" {
			client.TLS = transfer.TLSConfig(m.TLS.Name)
			if err := loadCertificates(&m.TLS, client.TLS); err != nil {
				return nil, err
			}
		}
		primaries = append(primaries, source.Primary{Name: primary.String(), Notifier: primary.Addr(), Client: &client})
	}
	return primaries, nil
}

func loadCertificates(t *config.TransferTLS, into *tls.Config) (err error) {
	into.RootCAs, err = pemfile.LoadAuthorities(t.CA)
	if err != nil {
		return fmt.Errorf("tls.ca: %w", err)
	}
	if t.Certificate == "" {
		return nil
	}
	pair, err := pemfile.LoadKeyPair(t.Certificate, t.Key)
	if err != nil {
		return fmt.Errorf("tls.certificate and tls.key: %w; give a matching pair in PEM format", err)
	}
	into.Certificates = []tls.Certificate{pair}
	return nil
}
