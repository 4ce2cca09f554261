package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
)

const (
	maxSecrets = 4
	maxNSID    = 128
)

func inRange[T cmp.Ordered](key string, value, low, high T) error {
	if value >= low && value <= high {
		return nil
	}
	return fmt.Errorf("%s: %v is out of range; use %v to %v", key, value, low, high)
}

func oneOf(key string, value *string, allowed ...string) error {
	*value = strings.ToLower(strings.TrimSpace(*value))
	if slices.Contains(allowed, *value) {
		return nil
	}
	return fmt.Errorf(`%s: %q is not allowed; use "%s"`, key, *value, strings.Join(allowed, `" or "`))
}

func (c *Config) check() error {
	limits := &c.Limits
	err := cmp.Or(
		inRange("workers", c.Workers, 0, 1024),
		inRange("batch_pause", c.BatchPause.Duration, 0, time.Millisecond),
		inRange("udp_size", c.UDPSize, wire.MinUDPSize, wire.MaxUDPSize),
		inRange("nsid: its length", len(c.NSID), 0, maxNSID),
		inRange("drain_delay", c.DrainDelay.Duration, 0, 10*time.Minute),
		oneOf("log.format", &c.Log.Format, "text", "json"),
		inRange("cache.size_mb", c.Cache.SizeMB, 0, 1<<20),
		inRange("cache.max_age", c.Cache.MaxAge.Duration, time.Second, 24*time.Hour),
		inRange("cache.serve_stale", c.Cache.ServeStale.Duration, 0, 7*24*time.Hour),
		inRange("ratelimit.responses_per_second", c.RateLimit.ResponsesPerSecond, 0, 10_000_000),
		inRange("ratelimit.slip", c.RateLimit.Slip, 0, 100),
		inRange("ratelimit.table_size", c.RateLimit.TableSize, 64, 1<<24),
		inRange("cookies.secrets: their number", len(c.Cookies.Secrets), 0, maxSecrets),
		inRange("limits.queries_in_flight", limits.QueriesInFlight, 4, 32768),
		inRange("limits.tcp_connections", limits.TCPConnections, 1, 65536),
		inRange("limits.tcp_connections_per_client", limits.TCPConnectionsPerClient, 1, 65536),
		inRange("limits.tcp_pipeline", limits.TCPPipeline, 1, 4096),
		inRange("limits.tcp_idle_timeout", limits.TCPIdleTimeout.Duration, 100*time.Millisecond, time.Hour),
		inRange("limits.tcp_write_timeout", limits.TCPWriteTimeout.Duration, 100*time.Millisecond, time.Hour),
		inRange("limits.transfers", limits.Transfers, 1, 4096),
		checkStateDir(c.StateDir),
		c.Admin.check(),
		checkListeners(c.Listen, &c.TLS),
		c.Forward.checkLists(),
		c.checkPool("forward", &c.Forward.Pool),
	)
	if err != nil {
		return err
	}
	return checkZones(c.Zones, func(z *Zone) Name { return z.Name }, c.checkZone)
}

func (f *Forward) checkLists() error {
	if len(f.Servers) == 0 && (f.Zones != nil || f.Allow != nil) {
		return errors.New("forward.servers: missing; add the servers that have those zones")
	}
	for _, zone := range f.Zones {
		if strings.HasPrefix(zone.String(), "*.") {
			return fmt.Errorf("forward.zones: %s is a wildcard; name the zone itself, which covers all below it", zone)
		}
	}
	return nil
}

var hostName = regexp.MustCompile(`^[\w.-]+$`)

func (a *Admin) check() error {
	for _, host := range a.Hosts {
		if _, err := netip.ParseAddr(host); err != nil && !hostName.MatchString(host) {
			return fmt.Errorf(`admin.hosts: %q is not a host's name; give one without scheme, port or wildcard, such as "localhost"`, host)
		}
	}
	return nil
}

func checkZones[Z any](zones []Z, nameOf func(*Z) Name, check func(*Z) error) error {
	if len(zones) == 0 {
		return errors.New("zone: there is none; add a [[zone]] table, or let viewmerge init write one")
	}
	seen := map[string]bool{}
	for i := range zones {
		name := nameOf(&zones[i])
		switch {
		case name.Name == nil:
			return fmt.Errorf(`zone.name: missing in [[zone]] number %d; add one, such as name = "example."`, i+1)
		case seen[string(name.Name)]:
			return fmt.Errorf("zone.name: %s is listed twice; remove one", name)
		}
		seen[string(name.Name)] = true
		if err := check(&zones[i]); err != nil {
			return fmt.Errorf("zone %s: %w", name, err)
		}
	}
	return nil
}

func checkListeners(listen []Address, tls *TLS) error {
	all := AddrPorts(listen)
	for _, a := range tls.Listen {
		all = append(all, a.AddrPort)
	}
	for i, a := range all {
		overlaps := func(b netip.AddrPort) bool {
			return a.Port() != 0 && a.Port() == b.Port() && a.Addr().Is4() == b.Addr().Is4() &&
				(a.Addr() == b.Addr() || a.Addr().IsUnspecified() || b.Addr().IsUnspecified())
		}
		if j := slices.IndexFunc(all[:i], overlaps); j >= 0 {
			return fmt.Errorf("listen: %s and %s overlap; remove one", all[j], a)
		}
	}
	if len(tls.Listen) == 0 && tls.Certificate == "" && tls.Key == "" {
		return nil
	}
	return cmp.Or(checkFile("tls.certificate", tls.Certificate), checkFile("tls.key", tls.Key))
}

func checkFile(key, path string) error {
	if path == "" {
		return fmt.Errorf("%s: missing; name a file", key)
	}
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return fmt.Errorf("%s: %s: %w; a relative path starts at the configuration's directory", key, path, errors.Unwrap(err))
	case !info.Mode().IsRegular():
		return fmt.Errorf("%s: %s is not a regular file; name one", key, path)
	}
	return nil
}

func (c *Config) checkZone(z *Zone) error {
	err := cmp.Or(
		c.checkView("zone.legacy", z.Name.Name, &z.Legacy, true),
		c.checkView("zone.secure", z.Name.Name, &z.Secure, z.Mode != Legacy),
		inRange("zone.canary_percent", z.CanaryPercent, 0, 100),
		inRange("zone.samples_per_second", z.SamplesPerSecond, 0, 1000),
		inRange("zone.min_samples", z.MinSamples, 1, 1_000_000_000),
		inRange("zone.difference_grace", z.DifferenceGrace.Duration, 0, 24*time.Hour),
		inRange("zone.parent_check_interval", z.ParentCheckInterval.Duration, 100*time.Millisecond, 24*time.Hour),
		checkServers("zone.parent_servers", z.ParentServers, nil),
		oneOf("zone.transfer.view", &z.Transfer.View, "legacy", "secure"),
	)
	for i := range z.IgnoreDifferences {
		err = cmp.Or(err, oneOf("zone.ignore_differences", &z.IgnoreDifferences[i], status.DifferenceKinds...))
	}
	if err == nil && len(z.Transfer.Allow) > 0 && len(z.TransferView().Servers) == 0 {
		return fmt.Errorf("zone.transfer.view: transfers are relayed to servers, and the %s view has none; give it servers, or choose the other view", z.Transfer.View)
	}
	return err
}

// TransferView is the view that transfers are relayed to.
func (z *Zone) TransferView() *View {
	if z.Transfer.View == "secure" {
		return &z.Secure
	}
	return &z.Legacy
}

func (c *Config) checkView(key string, apex wire.Name, v *View, needed bool) error {
	guardErr := v.Guard.check(key, apex)
	if v.File == "" && !v.IsMirror() {
		guardErr = v.checkUnused(key)
	}
	if err := cmp.Or(c.checkMirror(key, v), guardErr); err != nil {
		return err
	}
	switch {
	case v.File != "" && len(v.Servers) > 0:
		return fmt.Errorf("%s: has both servers and file; keep one", key)
	case v.File != "":
		return checkFile(key+".file", v.File)
	case !v.Given() && needed:
		return fmt.Errorf("%s: missing; add a [%s] table with servers, primaries or file", key, key)
	}
	return c.checkPool(key, &v.Pool)
}

func (c *Config) checkPool(key string, p *Pool) error {
	p.Source = p.Source.Unmap()
	if err := checkReach(key, p.Source, p.Servers); err != nil {
		return err
	}
	return cmp.Or(
		checkServers(key+".servers", p.Servers, c.Listen),
		inRange(key+".timeout", p.Timeout.Duration, 50*time.Millisecond, 30*time.Second),
		inRange(key+".max_queries_per_second", p.MaxQueriesPerSecond, 0, 100_000_000),
	)
}

func checkReach(key string, source netip.Addr, servers []Address) error {
	for _, server := range servers {
		if source.IsValid() && source.Is4() != server.Addr().Is4() {
			return fmt.Errorf("%s.source: %s cannot reach %s; use one address family in a pool", key, source, server)
		}
	}
	return nil
}

// checkServers also refuses those of them that are at one of our own addresses.
func checkServers(key string, servers, own []Address) error {
	for i, server := range servers {
		switch {
		case server.Port() == 0 || server.Addr().IsUnspecified() || server.Addr().IsMulticast():
			return fmt.Errorf("%s: %s is not the address of one server; name the server's own address and port", key, server)
		case slices.Contains(servers[:i], server):
			return fmt.Errorf("%s: %s is listed twice; remove one", key, server)
		case server.isAmong(own):
			return fmt.Errorf("%s: %s is the proxy itself, so queries would loop; move the name server to another address or port", key, server)
		}
	}
	return inRange(key+": their number", len(servers), 0, MaxServers)
}

// isAmong reports whether one of these listeners would get what is sent to a.
func (a Address) isAmong(listeners []Address) bool {
	return slices.ContainsFunc(listeners, func(listen Address) bool {
		return listen == a || listen.Port() == a.Port() && listen.Addr().IsUnspecified() &&
			listen.Addr().Is4() == a.Addr().Is4() && isLocal(a.Addr())
	})
}

func isLocal(addr netip.Addr) bool {
	return addr.IsLoopback() || addr.IsUnspecified() || slices.Contains(machineAddresses(), addr.WithZone(""))
}

// CheckReload refuses a change that takes a restart.
func (c *Config) CheckReload(next *Config) error {
	return checkUnchanged(next.Path, map[string]bool{
		"listen":       slices.Equal(c.Listen, next.Listen),
		"workers":      c.Workers == next.Workers,
		"admin.listen": c.Admin.Listen == next.Admin.Listen,
		"admin.hosts":  reflect.DeepEqual(c.Admin.Hosts, next.Admin.Hosts),
		"tls.listen":   slices.Equal(c.TLS.Listen, next.TLS.Listen),
		"state_dir":    c.StateDir == next.StateDir || !c.hasMirror(),
		"log.format":   c.Log.Format == next.Log.Format,
	})
}

func checkUnchanged(path string, sameByKey map[string]bool) error {
	for key, same := range sameByKey {
		if !same {
			return fmt.Errorf("%s: %s: a reload cannot change this; restart, or put the old value back", path, key)
		}
	}
	return nil
}
