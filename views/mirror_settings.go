package views

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/serve/backend"
	"viewmerge/internal/serve/config"
	"viewmerge/internal/serve/upstream"
	"viewmerge/internal/sys/textfile"
	"viewmerge/internal/zone/mirror"
	"viewmerge/internal/zone/transfer"
	"viewmerge/internal/zone/zonefile"
)

// mirrorOptions makes the state directory, if this process is to write there.
func mirrorOptions(spec *backend.Spec) (mirror.Options, error) {
	options := mirror.Options{Apex: spec.Zone, Secure: spec.Secure, ReadOnly: spec.ReadOnly, Log: spec.Log}
	if spec.StateDir == "" || spec.Offline {
		return options, nil
	}
	options.File = filepath.Join(spec.StateDir, stateFileName(spec.Zone, spec.Secure))
	if spec.ReadOnly {
		return options, nil
	}
	if err := os.MkdirAll(spec.StateDir, 0o750); err != nil {
		return options, fmt.Errorf("state_dir: %w; make the directory, and let this user write there", err)
	}
	return options, nil
}

// stateFileName is part of the state directory's format.
func stateFileName(apex wire.Name, secure bool) string {
	const longest = 150 // leaves room for the names of drafts
	zone := url.QueryEscape(apex.String())
	switch {
	case apex.IsRoot():
		zone = "@."
	case len(zone) > longest:
		zone = fmt.Sprintf("%x.", sha256.Sum256(apex))
	}
	if secure {
		return zone + "secure.copy"
	}
	return zone + "legacy.copy"
}

// mirrorSettings reads the key and the certificates.
func mirrorSettings(spec *backend.Spec) (mirror.Settings, error) {
	view := &spec.Settings
	model := transfer.Client{
		Apex: spec.Zone, KeySetting: "the view's tsig",
		Timeout: view.TransferTimeout.Duration, MaxSize: int64(view.MaxSizeMB) << 20,
	}
	if view.TSIG != "" {
		key, err := zonefile.ReadTSIGKey(view.TSIG, view.TSIGName)
		if err != nil {
			return mirror.Settings{}, fmt.Errorf("tsig: %w", err)
		}
		model.Key = key.Key
	}
	network := spec.Network
	if network == nil {
		network = upstream.System{}
	}
	settings, source := mirror.Settings{MaxLoss: view.MaxLoss}, view.Source
	for _, primary := range config.AddrPorts(view.PrimaryAddresses()) {
		client := model
		client.Dial = func(ctx context.Context, protocol string) (net.Conn, error) {
			return network.Dial(ctx, protocol, primary, source)
		}
		if view.TLS.Name != "" {
			client.TLS = transfer.TLSConfig(view.TLS.Name) // one each, since it holds the session
			if err := errors.Join(loadAuthorities(client.TLS, view.TLS.CA), loadIdentity(client.TLS, &view.TLS)); err != nil {
				return mirror.Settings{}, err
			}
		}
		settings.Primaries = append(settings.Primaries, mirror.Primary{Address: primary, Client: &client})
	}
	return settings, nil
}

func loadAuthorities(c *tls.Config, path string) error {
	if path == "" {
		return nil // the system's
	}
	text, err := textfile.ReadFile(path)
	if err != nil {
		return fmt.Errorf("tls.ca: %w", err)
	}
	c.RootCAs = x509.NewCertPool()
	if !c.RootCAs.AppendCertsFromPEM([]byte(text)) {
		return fmt.Errorf("tls.ca: %s has no certificate in PEM format", path)
	}
	return nil
}

func loadIdentity(c *tls.Config, files *config.TransferTLS) error {
	if files.Certificate == "" {
		return nil
	}
	pair, err := config.LoadKeyPair(files.Certificate, files.Key)
	if err != nil {
		return fmt.Errorf("tls.certificate and tls.key: %w; give a matching pair in PEM format", err)
	}
	c.Certificates = []tls.Certificate{pair}
	return nil
}
