package config

import (
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"viewmerge/internal/dns/address"
	"viewmerge/internal/dns/wire"
)

// Default ports.
const (
	AdminPort = 8053
	TLSPort   = 853
)

// Address is a DNS address, port 53 by default.
type Address struct{ netip.AddrPort }

// UnmarshalText implements encoding.TextUnmarshaler.
func (a *Address) UnmarshalText(text []byte) (err error) {
	a.AddrPort, err = address.Parse(string(text), address.DNSPort)
	return err
}

// AddrPorts unwraps addresses.
func AddrPorts(addresses []Address) []netip.AddrPort {
	plain := make([]netip.AddrPort, len(addresses))
	for i, a := range addresses {
		plain[i] = a.AddrPort
	}
	return plain
}

// TLSAddress is a DNS over TLS address.
type TLSAddress struct{ netip.AddrPort }

// UnmarshalText implements encoding.TextUnmarshaler.
func (a *TLSAddress) UnmarshalText(text []byte) (err error) {
	a.AddrPort, err = address.Parse(string(text), TLSPort)
	return err
}

// AdminAddress is an HTTP address. Empty means none.
type AdminAddress struct{ netip.AddrPort }

// UnmarshalText implements encoding.TextUnmarshaler.
func (a *AdminAddress) UnmarshalText(text []byte) (err error) {
	if len(text) > 0 {
		a.AddrPort, err = address.Parse(strings.Replace(string(text), "localhost", "127.0.0.1", 1), AdminPort)
	}
	return err
}

// Networks is a list of prefixes or single addresses.
type Networks address.Networks

// UnmarshalTOML implements toml.Unmarshaler, whose signature this is.
func (n *Networks) UnmarshalTOML(value any) error {
	items, ok := value.([]any)
	if !ok {
		return errors.New(`write a list, such as ["192.0.2.0/24"]`)
	}
	*n = Networks{} // an empty list differs from none
	for _, item := range items {
		network, err := address.ParseNetwork(fmt.Sprint(item))
		if err != nil {
			return err
		}
		*n = append(*n, network)
	}
	return nil
}

// Contains reports whether addr is in any of the networks.
func (n Networks) Contains(addr netip.Addr) bool { return address.Networks(n).Contains(addr) }

// Name is a domain name, in lower case.
type Name struct{ wire.Name }

// UnmarshalText implements encoding.TextUnmarshaler.
func (n *Name) UnmarshalText(text []byte) (err error) {
	n.Name, err = wire.ParseTypedName(string(text))
	return err
}

// Duration is written with a unit, from ms to d. It also serves as a flag.
type Duration struct{ time.Duration }

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Duration) UnmarshalText(text []byte) error { return d.Set(string(text)) }

// Set parses text.
func (d *Duration) Set(text string) (err error) {
	text = strings.ToLower(strings.ReplaceAll(text, " ", ""))
	if number, inDays := strings.CutSuffix(text, "d"); inDays {
		if days, err := strconv.ParseUint(number, 10, 16); err == nil {
			text = fmt.Sprint(24*days, "h")
		}
	}
	d.Duration, err = time.ParseDuration(text)
	if err != nil || d.Duration < 0 {
		return fmt.Errorf(`%q is not a duration; write it with a unit, such as "500ms", "2s" or "14d"`, text)
	}
	return nil
}

// Type names the kind of flag.
func (*Duration) Type() string { return "duration" }

// String gives whole days as such.
func (d Duration) String() string {
	if day := 24 * time.Hour; d.Duration >= day && d.Duration%day == 0 {
		return fmt.Sprintf("%dd", d.Duration/day)
	}
	return d.Duration.String()
}

// Secret is a cookie secret of 128 bits.
type Secret [16]byte

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Secret) UnmarshalText(text []byte) error {
	decoded, err := hex.DecodeString(strings.TrimSpace(string(text)))
	if err != nil || len(decoded) != len(s) {
		return errors.New("a secret is 32 hexadecimal digits; make one with: openssl rand -hex 16")
	}
	*s = Secret(decoded)
	return nil
}

// Level is a log level.
type Level struct{ slog.Level }

// UnmarshalText implements encoding.TextUnmarshaler.
func (l *Level) UnmarshalText(text []byte) error {
	if l.Level.UnmarshalText([]byte(strings.Replace(strings.ToLower(string(text)), "warning", "warn", 1))) != nil {
		return fmt.Errorf(`%q is not a level; use "debug", "info", "warn" or "error"`, text)
	}
	return nil
}

// Mode is a zone's stage of rollout.
type Mode string

// The modes, in the order of a rollout.
const (
	Legacy Mode = "legacy"
	Shadow Mode = "shadow"
	Canary Mode = "canary"
	Merge  Mode = "merge"
)

// UnmarshalText implements encoding.TextUnmarshaler.
func (m *Mode) UnmarshalText(text []byte) error {
	*m = Mode(strings.ToLower(strings.TrimSpace(string(text))))
	switch *m {
	case Legacy, Shadow, Canary, Merge:
		return nil
	}
	return fmt.Errorf(`%q is not a mode; use "legacy", "shadow", "canary" or "merge"`, text)
}
