package config

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"slices"
	"time"

	"viewmerge/internal/dns/address"
)

// Mirror is the keys of a view that is kept by zone transfer.
type Mirror struct {
	Primaries       []Primary   `toml:"primaries"`
	TSIG            string      `toml:"tsig"`
	TSIGName        string      `toml:"tsig_name"`
	TLS             TransferTLS `toml:"tls"`
	MaxSizeMB       int         `toml:"max_size_mb"`
	TransferTimeout Duration    `toml:"transfer_timeout"`
}

// TransferTLS is a view's [tls] table.
type TransferTLS struct {
	Name        string `toml:"name"` // on the primaries' certificates; TLS is off without it
	CA          string `toml:"ca"`
	Certificate string `toml:"certificate"`
	Key         string `toml:"key"`
}

// Primary is an address whose default port depends on whether TLS is used.
type Primary struct{ plain, overTLS netip.AddrPort }

// UnmarshalText implements encoding.TextUnmarshaler.
func (p *Primary) UnmarshalText(text []byte) (err error) {
	p.plain, err = address.Parse(string(text), address.DNSPort)
	p.overTLS, _ = address.Parse(string(text), TLSPort) // it fails alike
	return err
}

func defaultMirror() Mirror {
	return Mirror{MaxSizeMB: 4096, TransferTimeout: Duration{time.Hour}}
}

// IsMirror reports whether the view has primaries.
func (m *Mirror) IsMirror() bool { return len(m.Primaries) > 0 }

// PrimaryAddresses lists the primaries with their ports.
func (m *Mirror) PrimaryAddresses() []Address {
	addresses := make([]Address, len(m.Primaries))
	for i, p := range m.Primaries {
		addresses[i].AddrPort = p.plain
		if m.TLS.Name != "" {
			addresses[i].AddrPort = p.overTLS
		}
	}
	return addresses
}

func (m *Mirror) paths() []*string {
	return []*string{&m.TSIG, &m.TLS.CA, &m.TLS.Certificate, &m.TLS.Key}
}

func (c *Config) hasMirror() bool {
	return slices.ContainsFunc(c.Zones, func(z Zone) bool { return z.Secure.IsMirror() || z.Legacy.IsMirror() })
}

// checkStateDir makes nothing, since a dry run may be another user's.
func checkStateDir(path string) error {
	info, err := os.Stat(path)
	switch {
	case path == "", errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return fmt.Errorf("state_dir: %s: %w", path, errors.Unwrap(err))
	case !info.IsDir():
		return fmt.Errorf("state_dir: %s is not a directory; name one", path)
	}
	return nil
}

func (c *Config) checkMirror(key string, v *View) error {
	if !v.IsMirror() {
		return checkNoMirrorKey(key, &v.Mirror)
	}
	if v.File != "" {
		return fmt.Errorf("%s: has both primaries and file; keep one", key)
	}
	return cmp.Or(checkServers(key+".primaries", v.PrimaryAddresses(), c.Listen), v.Mirror.check(key, v.Source.Unmap()))
}

func checkTSIG(key, path, name string) error {
	switch {
	case path != "":
		return checkFile(key+".tsig", path)
	case name != "":
		return fmt.Errorf("%s.tsig_name: picks a key from a file; name that file in tsig", key)
	}
	return nil
}

func (m *Mirror) check(key string, source netip.Addr) error {
	tls := &m.TLS
	if tls.Name == "" && *tls != (TransferTLS{}) {
		return fmt.Errorf("%s.tls.name: missing; give the name on the primaries' certificates", key)
	}
	checkFileIf := func(needed bool, name, path string) error {
		if !needed {
			return nil
		}
		return checkFile(key+name, path)
	}
	mutual := tls.Certificate != "" || tls.Key != ""
	return cmp.Or(
		checkReach(key, source, m.PrimaryAddresses()),
		checkTSIG(key, m.TSIG, m.TSIGName),
		checkFileIf(tls.CA != "", ".tls.ca", tls.CA),
		checkFileIf(mutual, ".tls.certificate", tls.Certificate),
		checkFileIf(mutual, ".tls.key", tls.Key),
		inRange(key+".max_size_mb", m.MaxSizeMB, 1, 1<<20),
		inRange(key+".transfer_timeout", m.TransferTimeout.Duration, time.Second, 24*time.Hour),
	)
}

// checkNoMirrorKey refuses a key that would seem to protect a view, and do nothing.
func checkNoMirrorKey(key string, m *Mirror) error {
	var name string
	unset := defaultMirror()
	switch {
	case m.TSIG != "" || m.TSIGName != "":
		name = "tsig"
	case m.TLS != unset.TLS:
		name = "tls"
	case m.MaxSizeMB != unset.MaxSizeMB:
		name = "max_size_mb"
	case m.TransferTimeout != unset.TransferTimeout:
		name = "transfer_timeout"
	default:
		return nil
	}
	return fmt.Errorf("%s.%s: applies only to a mirror; add primaries, or remove it", key, name)
}
