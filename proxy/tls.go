package proxy

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"viewmerge/internal/operate/config"
	"viewmerge/internal/sys/pemfile"
	"viewmerge/internal/sys/watch"
)

// certificate follows its files, so that a renewal needs no reload.
type certificate struct {
	files config.TLS

	mu      sync.Mutex
	pair    *tls.Certificate
	watched watch.Files
}

func loadCertificate(c *config.Config) (*certificate, error) {
	if c.TLS.Certificate == "" {
		return nil, nil //nolint:nilnil // TLS is optional
	}
	loaded := &certificate{files: c.TLS, watched: watch.Files{Eager: true}}
	if err := loaded.refresh(); err != nil {
		return nil, fmt.Errorf("%s: tls.certificate and tls.key: %w; give a matching pair in PEM format", c.Path, err)
	}
	return loaded, nil
}

func (c *certificate) refresh() error {
	now := time.Now()
	if !c.watched.IsDue(now) {
		return nil
	}
	return c.watched.Read(now, func(reading *watch.Reading) error {
		reading.Note(c.files.Certificate)
		reading.Note(c.files.Key)
		pair, err := pemfile.LoadKeyPair(c.files.Certificate, c.files.Key)
		if err == nil {
			c.pair = &pair
		}
		return err
	})
}

func (c *certificate) current(log *slog.Logger) *tls.Certificate {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.refresh(); err != nil {
		log.Warn("cannot load the changed certificate; the old one stays", "error", err)
	}
	return c.pair
}

func (s *Server) newTLSConfig() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS12,
		NextProtos: []string{"dot"}, // RFC 9539 3.2
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
			return s.settings.Load().certificate.current(s.log), nil
		},
	}
}
