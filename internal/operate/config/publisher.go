package config

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/BurntSushi/toml"

	"viewmerge/internal/zone/edition"
)

// Publisher is the whole, checked configuration of viewmerge publish. docs/publisher-configuration.md explains each key.
type Publisher struct {
	Path string `toml:"-"`

	Listen   []Address `toml:"listen"`
	StateDir string    `toml:"state_dir"`

	Log    Log             `toml:"log"`
	Admin  Admin           `toml:"admin"`
	Limits PublisherLimits `toml:"limits"`
	TLS    PublisherTLS    `toml:"tls"`
	Zones  []PublishedZone `toml:"-"`
}

// PublisherLimits is a publisher's [limits] table.
type PublisherLimits struct {
	TCPConnections          int      `toml:"tcp_connections"`
	TCPConnectionsPerClient int      `toml:"tcp_connections_per_client"`
	TCPIdleTimeout          Duration `toml:"tcp_idle_timeout"`
	TCPWriteTimeout         Duration `toml:"tcp_write_timeout"`
	TransferTimeout         Duration `toml:"transfer_timeout"`
}

// PublisherTLS is a publisher's [tls] table.
type PublisherTLS struct {
	TLS
	ClientCA string `toml:"client_ca"`
}

// PublishedZone is a publisher's [[zone]] table.
type PublishedZone struct {
	Name     Name     `toml:"name"`
	Keys     string   `toml:"keys"`
	Validity Duration `toml:"validity"`
	Refresh  Duration `toml:"refresh"`
	ZONEMD   bool     `toml:"zonemd"`
	Anchor   string   `toml:"anchor"`

	ParentServers       []Address `toml:"parent_servers"`
	ParentCheckInterval Duration  `toml:"parent_check_interval"`
	AuditInterval       Duration  `toml:"audit_interval"`
	Veto                string    `toml:"veto"`
	VetoTimeout         Duration  `toml:"veto_timeout"`
	JournalMB           int       `toml:"journal_mb"`

	Policy      Policy      `toml:"policy"`
	HSM         HSM         `toml:"hsm"`
	Source      Source      `toml:"source"`
	Files       Files       `toml:"files"`
	Secondaries []Secondary `toml:"secondary"`
}

// Source is a [zone.source] table.
type Source struct {
	Mirror
	Guard
	File string     `toml:"file"`
	From netip.Addr `toml:"source"`
}

// Files is a [zone.files] table.
type Files struct {
	Whole  string `toml:"whole"`
	Secure string `toml:"secure"`
}

// Secondary is a [[zone.secondary]] table.
type Secondary struct {
	Gets         edition.Form `toml:"gets"`
	Allow        Networks     `toml:"allow"`
	Notify       []Address    `toml:"notify"`
	NotifySource netip.Addr   `toml:"notify_source"`
	TSIG         string       `toml:"tsig"`
	TSIGName     string       `toml:"tsig_name"`
	RequireTLS   bool         `toml:"require_tls"`
}

// GivesWhole reports whether anything takes the zone's whole form.
func (z *PublishedZone) GivesWhole() bool {
	for _, s := range z.Secondaries {
		if s.Gets == edition.Whole {
			return true
		}
	}
	return z.Files.Whole != ""
}

func publisherDefaults() Publisher {
	return Publisher{
		Log: Log{Format: "text"},
		Limits: PublisherLimits{
			TCPConnections: 1024, TCPConnectionsPerClient: 32,
			TCPIdleTimeout: Duration{10 * time.Second}, TCPWriteTimeout: Duration{time.Minute}, TransferTimeout: Duration{4 * time.Hour},
		},
	}
}

func defaultPublishedZone() PublishedZone {
	return PublishedZone{
		Validity: Duration{14 * 24 * time.Hour}, ParentCheckInterval: Duration{DefaultParentCheckInterval},
		AuditInterval: Duration{time.Hour}, VetoTimeout: Duration{10 * time.Minute}, JournalMB: 256,
		Anchor: "anchor.ds", Policy: defaultPolicy(), HSM: HSM{Sessions: DefaultHSMSessions}, Source: Source{Mirror: defaultMirror(), Guard: DefaultGuard()},
	}
}

// LoadPublisher reads and checks a file. An error names the file and the key.
func LoadPublisher(path string) (*Publisher, error) {
	text, err := readText(path)
	if err != nil {
		return nil, err
	}
	return ParsePublisher(path, text)
}

// ParsePublisher is LoadPublisher for the text of the file at path.
func ParsePublisher(path, text string) (*Publisher, error) {
	file := struct {
		Publisher
		Zones []toml.Primitive `toml:"zone"`
	}{Publisher: publisherDefaults()}
	meta, err := toml.Decode(text, &file)
	if err != nil {
		return nil, decodeError(path, err, true)
	}
	if hasKey(&meta, "zone.legacy") {
		return nil, fmt.Errorf("%s has zone.legacy, so it is a proxy's configuration; give it to viewmerge serve", path)
	}
	p := &file.Publisher
	p.Path = path
	p.Zones, err = decodeZones(path, &meta, file.Zones, defaultPublishedZone)
	if err != nil {
		return nil, err
	}
	for i, table := range file.Zones {
		p.Zones[i].Policy.IsSet = hasPolicy(&meta, table)
	}
	resolveBeside(path, p.paths())
	if err := p.check(); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return p, nil
}

func isPublisher(text string) bool {
	meta, _ := toml.Decode(text, new(struct{})) // whoever parses it reports the error
	return (hasKey(&meta, "zone.keys") || hasKey(&meta, "zone.source")) && !hasKey(&meta, "zone.legacy")
}

// hasKey also finds a table that only dotted keys bring in.
func hasKey(meta *toml.MetaData, wanted string) bool {
	for _, key := range meta.Keys() {
		if len(key) >= 2 && key[:2].String() == wanted {
			return true
		}
	}
	return false
}

// Daemon is how a command reaches a proxy or a publisher.
type Daemon struct {
	IsPublisher bool
	Admin       Admin
	StateDir    string
}

// LoadDaemon reads the file of either.
func LoadDaemon(path string) (Daemon, error) {
	text, err := readText(path)
	if err != nil {
		return Daemon{}, err
	}
	if isPublisher(text) {
		p, err := ParsePublisher(path, text)
		if err != nil {
			return Daemon{}, err
		}
		return Daemon{IsPublisher: true, Admin: p.Admin, StateDir: p.StateDir}, nil
	}
	c, err := Parse(path, text)
	if err != nil {
		return Daemon{}, err
	}
	return Daemon{Admin: c.Admin, StateDir: c.StateDir}, nil
}

func (p *Publisher) paths() []*string {
	paths := []*string{&p.StateDir, &p.TLS.Certificate, &p.TLS.Key, &p.TLS.ClientCA}
	for i := range p.Zones {
		z := &p.Zones[i]
		paths = append(paths, &z.Keys, &z.Anchor, &z.HSM.PINFile, &z.Source.File, &z.Files.Whole, &z.Files.Secure)
		paths = append(paths, z.Source.paths()...)
		for j := range z.Secondaries {
			paths = append(paths, &z.Secondaries[j].TSIG)
		}
	}
	return paths
}
