package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"reflect"
	"slices"
	"time"

	"viewmerge/internal/sys/textfile"
	"viewmerge/internal/zone/edition"
)

const maxSecondaries = 1024

func (p *Publisher) check() error {
	switch {
	case p.StateDir == "":
		return errors.New(`state_dir: missing; name a directory, such as state_dir = "state", since every version is stored before it is handed out`)
	case p.TLS.ClientCA != "" && len(p.TLS.Listen) == 0:
		return errors.New("tls.client_ca: applies only to tls.listen; add that, or remove it")
	}
	limits := &p.Limits
	err := cmp.Or(
		oneOf("log.format", &p.Log.Format, "text", "json"),
		inRange("limits.tcp_connections", limits.TCPConnections, 1, 65536),
		inRange("limits.tcp_connections_per_client", limits.TCPConnectionsPerClient, 1, 65536),
		inRange("limits.tcp_idle_timeout", limits.TCPIdleTimeout.Duration, 100*time.Millisecond, time.Hour),
		inRange("limits.tcp_write_timeout", limits.TCPWriteTimeout.Duration, 100*time.Millisecond, time.Hour),
		inRange("limits.transfer_timeout", limits.TransferTimeout.Duration, time.Second, 24*time.Hour),
		checkStateDir(p.StateDir),
		p.Admin.check(),
		checkListeners(p.Listen, &p.TLS.TLS),
	)
	if err != nil {
		return err
	}
	return cmp.Or(checkZones(p.Zones, func(z *PublishedZone) Name { return z.Name }, p.checkZone), p.checkFiles())
}

func (p *Publisher) checkZone(z *PublishedZone) error {
	z.Refresh.Duration = cmp.Or(z.Refresh.Duration, z.Validity.Duration/2)
	switch {
	case z.Keys == "":
		return errors.New("zone.keys: missing; name the directory that viewmerge keygen has filled")
	case len(z.Secondaries) == 0 && z.Files == Files{}:
		return errors.New("zone.secondary: there is none, so nobody would get the zone; add a [[zone.secondary]] or a [zone.files] table")
	case len(z.Secondaries) > 0 && len(p.Listen) == 0 && len(p.TLS.Listen) == 0:
		return errors.New(`listen: missing, so no secondary could fetch the zone; add an address, such as listen = ["192.0.2.9"]`)
	}
	err := cmp.Or(
		p.checkSource(&z.Source),
		z.Source.Guard.check("zone.source", z.Name.Name),
		z.Policy.check(),
		z.HSM.check(),
		checkServers("zone.parent_servers", z.ParentServers, nil),
		inRange("zone.parent_check_interval", z.ParentCheckInterval.Duration, 100*time.Millisecond, 24*time.Hour),
		inRange("zone.audit_interval", z.AuditInterval.Duration, time.Second, 30*24*time.Hour),
		inRange("zone.veto_timeout", z.VetoTimeout.Duration, time.Second, 24*time.Hour),
		inRange("zone.journal_mb", z.JournalMB, 1, 1<<20),
		inRange("zone.secondary: their number", len(z.Secondaries), 0, maxSecondaries),
	)
	for i := 0; i < len(z.Secondaries) && err == nil; i++ {
		err = p.checkSecondary(&z.Secondaries[i], z.Secondaries[:i])
		if err != nil && len(z.Secondaries) > 1 {
			return fmt.Errorf("[[zone.secondary]] number %d: %w", i+1, err)
		}
	}
	return err
}

func (p *Publisher) checkSource(s *Source) error {
	const key = "zone.source"
	s.From = s.From.Unmap()
	switch {
	case s.IsMirror() && s.File != "":
		return fmt.Errorf("%s: has both primaries and file; keep one", key)
	case s.IsMirror():
		return cmp.Or(p.checkOthers(key+".primaries", s.PrimaryAddresses()), s.Mirror.check(key, s.From))
	case s.File == "":
		return fmt.Errorf("%s: missing; add a [%s] table with primaries or file", key, key)
	}
	return checkNoMirrorKey(key, &s.Mirror)
}

func (p *Publisher) checkOthers(key string, servers []Address) error {
	for _, server := range servers {
		if server.isAmong(p.Listen) {
			return fmt.Errorf("%s: %s is the publisher itself; name the other server", key, server)
		}
	}
	return checkServers(key, servers, nil)
}

func (p *Publisher) checkSecondary(s *Secondary, earlier []Secondary) error {
	const key = "zone.secondary"
	s.NotifySource = s.NotifySource.Unmap()
	switch {
	case s.Gets == "":
		return fmt.Errorf(`%s.gets: missing; use "whole" for a stock server, or "secure" for a proxy`, key)
	case len(s.Allow) == 0:
		return fmt.Errorf(`%s.allow: missing; list who may transfer, such as allow = ["198.51.100.0/24"]`, key)
	case s.RequireTLS && len(p.TLS.Listen) == 0:
		return fmt.Errorf("%s.require_tls: there is no tls.listen; add one", key)
	}
	for _, target := range s.Notify {
		if slices.ContainsFunc(earlier, func(other Secondary) bool { return slices.Contains(other.Notify, target) }) {
			return fmt.Errorf("%s.notify: %s is in an earlier entry too; remove one", key, target)
		}
		if s.NotifySource.IsValid() && s.NotifySource.Is4() != target.Addr().Is4() {
			return fmt.Errorf("%s.notify_source: %s cannot reach %s; use one address family in an entry", key, s.NotifySource, target)
		}
	}
	return cmp.Or(
		oneOf(key+".gets", (*string)(&s.Gets), string(edition.Whole), string(edition.Secure)),
		p.checkOthers(key+".notify", s.Notify),
		checkTSIG(key, s.TSIG, s.TSIGName),
	)
}

// checkFiles keeps a written file from replacing a source, or another written file.
func (p *Publisher) checkFiles() error {
	taken := []string{p.Path}
	for i := range p.Zones {
		taken = append(taken, p.Zones[i].Source.File)
	}
	for i := range p.Zones {
		for _, path := range []string{p.Zones[i].Files.Whole, p.Zones[i].Files.Secure} {
			same := func(other string) bool {
				return filepath.Clean(path) == filepath.Clean(other) || textfile.SameFile(path, other)
			}
			if path != "" && slices.ContainsFunc(taken, same) {
				return fmt.Errorf("zone %s: zone.files: %s is used for something else too; name another file", p.Zones[i].Name, path)
			}
			taken = append(taken, path)
		}
	}
	return nil
}

// NotifySource is the address that a target expects NOTIFY from: the one that it transfers from.
// It is zero where the system should choose.
func (p *Publisher) NotifySource(s *Secondary, target netip.Addr) netip.Addr {
	if s.NotifySource.IsValid() {
		return s.NotifySource
	}
	for _, listen := range p.Listen {
		own := listen.Addr()
		if own.Is4() == target.Is4() && !own.IsUnspecified() && own.IsLoopback() == target.IsLoopback() {
			return own
		}
	}
	return netip.Addr{}
}

// CheckReload refuses a change that takes a restart.
func (p *Publisher) CheckReload(next *Publisher) error {
	sameZones := func(same func(a, b PublishedZone) bool) bool {
		return len(p.Zones) != len(next.Zones) || slices.EqualFunc(p.Zones, next.Zones, same)
	}
	return checkUnchanged(next.Path, map[string]bool{
		"listen":            slices.Equal(p.Listen, next.Listen),
		"admin.listen":      p.Admin.Listen == next.Admin.Listen,
		"admin.hosts":       reflect.DeepEqual(p.Admin.Hosts, next.Admin.Hosts),
		"tls.listen":        slices.Equal(p.TLS.Listen, next.TLS.Listen),
		"state_dir":         p.StateDir == next.StateDir,
		"log.format":        p.Log.Format == next.Log.Format,
		"the list of zones": slices.EqualFunc(p.Zones, next.Zones, func(a, b PublishedZone) bool { return a.Name.Equal(b.Name.Name) }),
		"zone.hsm":          sameZones(func(a, b PublishedZone) bool { return a.HSM == b.HSM }),
		"zone.files":        sameZones(func(a, b PublishedZone) bool { return a.Files == b.Files }),
		"zone.source.file":  sameZones(func(a, b PublishedZone) bool { return a.Source.File == b.Source.File }),
	})
}
