// Package config reads and checks the configuration file.
package config

import (
	"net/netip"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/zonefile"
)

const (
	// DefaultTimeout bounds one exchange with a pool of servers, retries included.
	DefaultTimeout = 1500 * time.Millisecond
	// DefaultParentCheckInterval spaces the questions for the DS.
	DefaultParentCheckInterval = 10 * time.Second
	// MaxServers bounds any list of servers.
	MaxServers = 64
)

// Config is a whole, checked configuration. docs/configuration.md explains each key.
type Config struct {
	Path string `toml:"-"`

	Listen     []Address `toml:"listen"`
	Workers    int       `toml:"workers"`
	BatchPause Duration  `toml:"batch_pause"`
	UDPSize    int       `toml:"udp_size"`
	NSID       string    `toml:"nsid"`
	DrainDelay Duration  `toml:"drain_delay"`
	StateDir   string    `toml:"state_dir"`

	Log           Log           `toml:"log"`
	Admin         Admin         `toml:"admin"`
	Cache         Cache         `toml:"cache"`
	RateLimit     RateLimit     `toml:"ratelimit"`
	Cookies       Cookies       `toml:"cookies"`
	Limits        Limits        `toml:"limits"`
	TLS           TLS           `toml:"tls"`
	ProxyProtocol ProxyProtocol `toml:"proxy_protocol"`
	Forward       Forward       `toml:"forward"`
	Zones         []Zone        `toml:"-"`
}

// Log is the [log] table.
type Log struct {
	Level  Level  `toml:"level"`
	Format string `toml:"format"`
}

// Admin is the [admin] table.
type Admin struct {
	Listen AdminAddress `toml:"listen"`
	Hosts  []string     `toml:"hosts"` // nil for any name
}

// Cache is the [cache] table.
type Cache struct {
	SizeMB     int      `toml:"size_mb"`
	MaxAge     Duration `toml:"max_age"`
	ServeStale Duration `toml:"serve_stale"`
}

// RateLimit is the [ratelimit] table.
type RateLimit struct {
	ResponsesPerSecond int      `toml:"responses_per_second"`
	Slip               int      `toml:"slip"`
	Exempt             Networks `toml:"exempt"`
	LogOnly            bool     `toml:"log_only"`
	TableSize          int      `toml:"table_size"`
}

// Cookies is the [cookies] table.
type Cookies struct {
	Enabled bool     `toml:"enabled"`
	Secrets []Secret `toml:"secrets"`
}

// Limits is the [limits] table.
type Limits struct {
	QueriesInFlight         int      `toml:"queries_in_flight"`
	TCPConnections          int      `toml:"tcp_connections"`
	TCPConnectionsPerClient int      `toml:"tcp_connections_per_client"`
	TCPPipeline             int      `toml:"tcp_pipeline"`
	TCPIdleTimeout          Duration `toml:"tcp_idle_timeout"`
	TCPWriteTimeout         Duration `toml:"tcp_write_timeout"`
	Transfers               int      `toml:"transfers"`
}

// TLS is the [tls] table.
type TLS struct {
	Listen      []TLSAddress `toml:"listen"`
	Certificate string       `toml:"certificate"`
	Key         string       `toml:"key"`
}

// ProxyProtocol is the [proxy_protocol] table.
type ProxyProtocol struct {
	From Networks `toml:"from"`
}

// Pool is a list of servers, and how to ask them.
type Pool struct {
	Servers             []Address  `toml:"servers"`
	Source              netip.Addr `toml:"source"`
	Timeout             Duration   `toml:"timeout"`
	MaxQueriesPerSecond int        `toml:"max_queries_per_second"`
}

// Forward is the [forward] table. A list that is nil allows all.
type Forward struct {
	Pool
	Zones []Name   `toml:"zones"`
	Allow Networks `toml:"allow"`
}

// View is a [zone.secure] or [zone.legacy] table.
type View struct {
	Pool
	Mirror
	Guard
	File        string `toml:"file"`
	FillQueries bool   `toml:"fill_queries"`
}

// Given reports whether the view has servers, a file or primaries.
func (v *View) Given() bool { return len(v.Servers) > 0 || v.File != "" || v.IsMirror() }

// Locations lists where a view that is no mirror can be read whole, as package zonefile takes them.
func (v *View) Locations(apex wire.Name) []string {
	if v.File != "" {
		return []string{v.File}
	}
	var transfers []string
	for _, server := range v.Servers {
		transfers = append(transfers, zonefile.TransferLocation(server.AddrPort, apex))
	}
	return transfers
}

// Zone is a [[zone]] table.
type Zone struct {
	Name   Name `toml:"name"`
	Mode   Mode `toml:"mode"`
	Subset bool `toml:"subset"`

	CanaryPercent       float64   `toml:"canary_percent"`
	CanaryNetworks      Networks  `toml:"canary_networks"`
	SamplesPerSecond    int       `toml:"samples_per_second"`
	MinSamples          int       `toml:"min_samples"`
	DifferenceGrace     Duration  `toml:"difference_grace"`
	IgnoreDifferences   []string  `toml:"ignore_differences"`
	ParentServers       []Address `toml:"parent_servers"`
	ParentCheckInterval Duration  `toml:"parent_check_interval"`
	IgnoreParentDS      bool      `toml:"ignore_parent_ds"`

	Secure   View     `toml:"secure"`
	Legacy   View     `toml:"legacy"`
	Transfer Transfer `toml:"transfer"`
}

// Transfer is a [zone.transfer] table.
type Transfer struct {
	Allow Networks `toml:"allow"`
	View  string   `toml:"view"`
}

// DefaultBatchPause is batch_pause where a file does not set it.
const DefaultBatchPause = 150 * time.Microsecond

// DefaultLimits is the [limits] table where a file has none.
func DefaultLimits() Limits {
	return Limits{
		QueriesInFlight: 4096, TCPConnections: 2048, TCPConnectionsPerClient: 256, TCPPipeline: 256,
		TCPIdleTimeout: Duration{10 * time.Second}, TCPWriteTimeout: Duration{5 * time.Second}, Transfers: 32,
	}
}

func defaults() Config {
	loopback := Networks{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")}
	return Config{
		BatchPause: Duration{DefaultBatchPause},
		UDPSize:    wire.DefaultUDPSize,
		Log:        Log{Format: "text"},
		Cache:      Cache{SizeMB: 256, MaxAge: Duration{time.Minute}},
		RateLimit:  RateLimit{ResponsesPerSecond: 200, Slip: 2, Exempt: loopback, TableSize: 1 << 16},
		Cookies:    Cookies{Enabled: true},
		Limits:     DefaultLimits(),
		Forward:    Forward{Pool: defaultPool()},
	}
}

func defaultPool() Pool { return Pool{Timeout: Duration{DefaultTimeout}} }

func defaultView() View {
	return View{Pool: defaultPool(), Mirror: defaultMirror(), Guard: DefaultGuard(), FillQueries: true}
}

func defaultZone() Zone {
	return Zone{
		Mode: Merge, SamplesPerSecond: 25, MinSamples: 1000, DifferenceGrace: Duration{30 * time.Second}, ParentCheckInterval: Duration{DefaultParentCheckInterval},
		Secure: defaultView(), Legacy: defaultView(), Transfer: Transfer{View: "legacy"},
	}
}
