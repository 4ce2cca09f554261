// Package service runs viewmerge publish: it opens the state, starts each zone's pipeline
// and the listeners, reloads, and answers viewmerge approve and viewmerge keys.
package service

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"viewmerge/internal/operate/admin"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/publish/archive"
	"viewmerge/internal/publish/handout"
	"viewmerge/internal/publish/pipeline"
	"viewmerge/internal/sys/logging"
	"viewmerge/internal/sys/socket"
	"viewmerge/internal/sys/version"
	"viewmerge/internal/transport/listen"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/zonefile"
)

// Options are what the command line adds to the configuration.
type Options struct {
	Adopt []zonefile.Source // signed zones to start from
	Log   io.Writer
}

// Service is a running publisher.
type Service struct {
	log      *slog.Logger
	logLevel slog.LevelVar
	started  time.Time

	archive *archive.Archive
	zones   []*pipeline.Zone
	server  *handout.Server
	admin   netip.AddrPort
	stop    context.CancelFunc
	running sync.WaitGroup

	mu      sync.Mutex
	config  *config.Publisher
	reloads status.Reloads
}

// settings are a configuration, with all that it names read.
type settings struct {
	handout *handout.Settings
	zones   []*pipeline.Settings
}

func load(path string) (*settings, error) {
	c, err := config.LoadPublisher(path)
	if err != nil {
		return nil, err
	}
	s := new(settings)
	for i := range c.Zones {
		zone, err := pipeline.NewSettings(&c.Zones[i])
		if err != nil {
			return nil, fmt.Errorf("%s: zone %s: %w", path, c.Zones[i].Name, err)
		}
		s.zones = append(s.zones, zone)
	}
	s.handout, err = handout.NewSettings(c)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return s, nil
}

// Check reads a configuration and the files that it names, and starts nothing.
func Check(path string) error {
	_, err := load(path)
	return err
}

// Start returns once the stored versions are handed out. A zone that has none gets its first in the background.
func Start(ctx context.Context, path string, options Options) (*Service, error) {
	set, err := load(path)
	if err != nil {
		return nil, err
	}
	s := &Service{config: set.handout.Publisher, started: time.Now()}
	s.logLevel.Set(s.config.Log.Level.Level)
	s.log = logging.Limited(logging.New(options.Log, s.config.Log.Format, &s.logLevel))
	s.archive, err = archive.Open(s.config.StateDir)
	if err != nil {
		return nil, err
	}
	var background context.Context
	background, s.stop = context.WithCancel(context.WithoutCancel(ctx))
	err = s.listen(background, set)
	if err == nil {
		err = s.openZones(ctx, options.Adopt)
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	s.server.Configure(set.handout)
	listen.WarnOfAbsent(s.log, s.config.OwnAddresses())
	s.logReady()
	return s, nil
}

func (s *Service) listen(ctx context.Context, set *settings) (err error) {
	for _, zone := range set.zones {
		stored, err := s.archive.Zone(zone.Name.Name)
		if err != nil {
			return err
		}
		s.zones = append(s.zones, pipeline.NewZone(zone, stored, s.config.StateDir, s.log.With("zone", zone.Name.String())))
	}
	s.server, err = handout.Listen(set.handout, s.zones, s.log)
	if err != nil {
		return err
	}
	if err := s.serveControl(ctx); err != nil {
		return err
	}
	return s.serveAdmin(ctx)
}

func (s *Service) serveAdmin(ctx context.Context) error {
	if !s.config.Admin.Listen.IsValid() {
		return nil
	}
	listener, err := socket.ListenTCP("tcp", s.config.Admin.Listen.AddrPort)
	if err != nil {
		return fmt.Errorf("admin.listen: %w", err)
	}
	bound, _ := listener.Addr().(*net.TCPAddr)
	s.admin = bound.AddrPort()
	hosts := s.config.Admin.Hosts
	s.running.Go(func() { admin.Serve(ctx, listener, hosts, s.Report, s.log) })
	return nil
}

func (s *Service) openZones(ctx context.Context, adopt []zonefile.Source) error {
	adopted, err := s.loadAdopted(ctx, adopt)
	if err != nil {
		return err
	}
	for _, z := range s.zones {
		if err := z.Open(ctx, adopted[z]); err != nil {
			return fmt.Errorf("zone %s: %w", z.Apex(), err)
		}
	}
	for _, z := range s.zones {
		secondaries := pipeline.Secondaries{
			Highest: func(ctx context.Context) *uint32 { return s.server.HighestSerial(ctx, z.Apex()) },
			Serial:  func(address netip.AddrPort) (uint32, bool) { return s.server.SerialOf(z.Apex(), address) },
		}
		if err := z.Start(secondaries); err != nil {
			return fmt.Errorf("zone %s: %w", z.Apex(), err)
		}
	}
	return nil
}

func (s *Service) loadAdopted(ctx context.Context, sources []zonefile.Source) (map[*pipeline.Zone]*store.Zone, error) {
	adopted := map[*pipeline.Zone]*store.Zone{}
	for _, source := range sources {
		if len(s.zones) == 1 {
			source.Origin = s.zones[0].Apex()
		}
		signed, err := source.Load(ctx)
		if err != nil {
			return nil, fmt.Errorf("--adopt: %w", err)
		}
		i := slices.IndexFunc(s.zones, func(z *pipeline.Zone) bool { return z.Apex().Equal(signed.Apex()) })
		if i < 0 || adopted[s.zones[i]] != nil {
			return nil, fmt.Errorf("--adopt: %s holds the zone %s, which the configuration lacks, or another --adopt has too", source.Location, signed.Apex())
		}
		adopted[s.zones[i]] = signed
	}
	return adopted, nil
}

func (s *Service) logReady() {
	plain, overTLS := s.server.Addresses()
	for _, address := range plain {
		s.log.Info("listening", "address", address)
	}
	for _, address := range overTLS {
		s.log.Info("listening", "tls", address)
	}
	if s.admin.IsValid() {
		s.log.Info("status page", "url", "http://"+s.admin.String()+"/")
	}
	s.log.Info("ready", "version", version.String())
}

// Reload reads the configuration again. On any error the old one stays.
func (s *Service) Reload() error {
	set, err := s.loadAgain()
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil {
		s.reloads.Failed++
		s.reloads.LastError = err.Error()
		s.log.Error("reload failed; the old configuration stays", "error", err)
		return err
	}
	s.config = set.handout.Publisher
	s.logLevel.Set(s.config.Log.Level.Level)
	for i, z := range s.zones {
		z.Configure(set.zones[i])
	}
	s.server.Configure(set.handout)
	listen.WarnOfAbsent(s.log, s.config.OwnAddresses())
	s.reloads.Succeeded++
	s.reloads.LastError = ""
	s.log.Info("reloaded")
	return nil
}

// CheckReload says why Reload would fail.
func (s *Service) CheckReload() error {
	_, err := s.loadAgain()
	return err
}

func (s *Service) loadAgain() (*settings, error) {
	s.mu.Lock()
	present := s.config
	s.mu.Unlock()
	set, err := load(present.Path)
	if err != nil {
		return nil, err
	}
	return set, present.CheckReload(set.handout.Publisher)
}

// Report is the state of the publisher.
func (s *Service) Report() *status.Report {
	s.mu.Lock()
	reloads, own := s.reloads, s.config.OwnAddresses()
	s.mu.Unlock()
	r := &status.Report{Version: version.String(), Time: time.Now().UTC(), Started: s.started.UTC(), Ready: true, Zones: []status.Zone{}, Reloads: reloads}
	r.AbsentAddresses = listen.Absent(own)
	open, refused := s.server.Connections()
	r.TCPConnections = open
	r.Drops = map[string]uint64{"tcp_refused": refused}
	for _, z := range s.zones {
		published := s.server.Report(z.Apex())
		r.Published = append(r.Published, published)
		if published.Time.IsZero() {
			r.Unready(published.Name + " has no version yet")
		}
	}
	return r
}

// Close stops the publisher. All that any client has seen is stored already.
func (s *Service) Close() error {
	s.stop()
	if s.server != nil {
		s.server.Close()
	}
	for _, z := range s.zones {
		z.Close()
	}
	s.running.Wait()
	return s.archive.Close()
}
