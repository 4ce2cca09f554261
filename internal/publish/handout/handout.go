// Package handout is the publisher's side towards its secondaries: it answers SOA queries,
// AXFR and IXFR, passes on a primary's NOTIFY, and sends NOTIFY itself.
package handout

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"

	"viewmerge/internal/dns/tsig"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/publish/pipeline"
	"viewmerge/internal/sys/pemfile"
	"viewmerge/internal/sys/udp"
	"viewmerge/internal/zone/zonefile"
)

// Settings are a configuration, with the keys and certificates that it names read.
type Settings struct {
	*config.Publisher
	tls     *tls.Config        // nil without a certificate
	entries map[string][]entry // by the zone's name
}

// entry is a [[zone.secondary]].
type entry struct {
	*config.Secondary
	key *tsig.Key // nil if none is required
}

// NewSettings reads the files.
func NewSettings(c *config.Publisher) (*Settings, error) {
	s := &Settings{Publisher: c, entries: map[string][]entry{}}
	for i := range c.Zones {
		zone := &c.Zones[i]
		for j := range zone.Secondaries {
			e := entry{Secondary: &zone.Secondaries[j]}
			if e.TSIG != "" {
				key, err := zonefile.ReadTSIGKey(e.TSIG, e.TSIGName)
				if err != nil {
					return nil, fmt.Errorf("zone %s: zone.secondary.tsig: %w", zone.Name, err)
				}
				e.key = key.Key
			}
			s.entries[string(zone.Name.Name)] = append(s.entries[string(zone.Name.Name)], e)
		}
	}
	return s, s.loadTLS()
}

// loadTLS has the settings of RFC 9103 7.1 and 7.2.
func (s *Settings) loadTLS() error {
	if s.TLS.Certificate == "" {
		return nil
	}
	pair, err := pemfile.LoadKeyPair(s.TLS.Certificate, s.TLS.Key)
	if err != nil {
		return fmt.Errorf("tls.certificate and tls.key: %w; give a matching pair in PEM format", err)
	}
	s.tls = &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS13, NextProtos: []string{"dot"}}
	s.tls.ClientCAs, err = pemfile.LoadAuthorities(s.TLS.ClientCA)
	if err != nil {
		return fmt.Errorf("tls.client_ca: %w", err)
	}
	if s.tls.ClientCAs != nil {
		s.tls.ClientAuth = tls.RequireAndVerifyClientCert
	}
	return nil
}

// Server hands out some zones.
type Server struct {
	log      *slog.Logger
	settings atomic.Pointer[Settings]
	zones    map[string]*zone // by name; it never changes

	addresses    []netip.AddrPort
	tlsAddresses []netip.AddrPort
	streams      []net.Listener
	poller       *udp.Poller
	connections  connections

	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
}

// Listen starts to answer. It sends no NOTIFY before Configure.
func Listen(settings *Settings, zones []*pipeline.Zone, log *slog.Logger) (*Server, error) {
	s := &Server{log: log, zones: map[string]*zone{}}
	s.ctx, s.stop = context.WithCancel(context.Background())
	s.settings.Store(settings)
	for _, z := range zones {
		s.zones[string(z.Apex())] = newZone(z)
	}
	var err error
	s.poller, err = udp.NewPoller(false)
	if err != nil {
		return nil, err
	}
	if err := s.bind(settings); err != nil {
		s.Close()
		return nil, err
	}
	s.running.Go(s.serveDatagrams)
	return s, nil
}

func (s *Server) bind(settings *Settings) error {
	for _, a := range settings.Listen {
		bound, err := s.bindPlain(a.AddrPort)
		if err != nil {
			return fmt.Errorf("listen: %w", err)
		}
		s.addresses = append(s.addresses, bound)
	}
	for _, a := range settings.TLS.Listen {
		bound, err := s.bindTLS(a.AddrPort)
		if err != nil {
			return fmt.Errorf("tls.listen: %w", err)
		}
		s.tlsAddresses = append(s.tlsAddresses, bound)
	}
	return nil
}

// Addresses lists where the server listens, with the ports that it has got.
func (s *Server) Addresses() (plain, overTLS []netip.AddrPort) { return s.addresses, s.tlsAddresses }

// Configure has the settings take effect, and tells each target of NOTIFY of each version.
func (s *Server) Configure(settings *Settings) {
	s.settings.Store(settings)
	for _, z := range s.zones {
		s.retarget(z, settings)
	}
}

func (s *Server) zoneOf(name wire.Name) *zone { return s.zones[string(wire.AppendLower(nil, name))] }

// Close also ends the transfers that are under way. Their clients start again.
func (s *Server) Close() {
	s.stop()
	for _, stream := range s.streams {
		_ = stream.Close() // it holds no data
	}
	s.poller.Wake()
	s.running.Wait()
	s.poller.Close()
}
