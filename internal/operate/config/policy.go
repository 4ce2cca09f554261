package config

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/BurntSushi/toml"
)

// What a policy publishes as CDS and CDNSKEY.
const (
	CDSAlways = "always"
	CDSNever  = "never"
	CDSDelete = "delete" // asks the parent to remove the DS (RFC 8078 4)
)

// DefaultHSMSessions is how many signatures an HSM is asked for at once.
const DefaultHSMSessions = 8

// Policy is a [zone.policy] table.
type Policy struct {
	IsSet bool `toml:"-"` // if not, the times in the key files rule

	ZSKLifetime      Duration `toml:"zsk_lifetime"`
	KSKLifetime      Duration `toml:"ksk_lifetime"`
	PropagationDelay Duration `toml:"propagation_delay"`
	DNSKEYTTL        Duration `toml:"dnskey_ttl"`
	CDS              string   `toml:"cds"`
	ParentCommand    string   `toml:"parent_command"`
	OfflineKSK       bool     `toml:"offline_ksk"`
}

func defaultPolicy() Policy {
	return Policy{ZSKLifetime: Duration{90 * 24 * time.Hour}, PropagationDelay: Duration{time.Hour}, DNSKEYTTL: Duration{time.Hour}, CDS: CDSAlways}
}

// hasPolicy also finds a table with no key.
func hasPolicy(meta *toml.MetaData, zone toml.Primitive) bool {
	var table struct {
		Policy *struct{} `toml:"policy"`
	}
	return meta.PrimitiveDecode(zone, &table) == nil && table.Policy != nil
}

func (p *Policy) check() error {
	const key, day = "zone.policy.", 24 * time.Hour
	lifetime := func(name string, value Duration) error {
		if value.Duration == 0 {
			return nil
		}
		return inRange(key+name, value.Duration, time.Second, 24000*day)
	}
	err := cmp.Or(
		lifetime("zsk_lifetime", p.ZSKLifetime),
		lifetime("ksk_lifetime", p.KSKLifetime),
		inRange(key+"propagation_delay", p.PropagationDelay.Duration, 0, 30*day),
		inRange(key+"dnskey_ttl", p.DNSKEYTTL.Duration, time.Second, 7*day),
		oneOf(key+"cds", &p.CDS, CDSAlways, CDSNever, CDSDelete),
	)
	switch {
	case err != nil:
		return err
	case p.DNSKEYTTL.Duration%time.Second != 0:
		return fmt.Errorf("%sdnskey_ttl: %v is not a whole number of seconds", key, p.DNSKEYTTL)
	case p.OfflineKSK && p.KSKLifetime.Duration != 0:
		return errors.New(key + `ksk_lifetime: an offline KSK is rolled by hand; set it to "0s"`)
	case p.OfflineKSK && p.CDS == CDSDelete:
		return errors.New(key + `cds: "delete" needs the KSK's signature, so it does not go with offline_ksk; use "never", and tell the parent yourself`)
	}
	return nil
}

// HSM is a [zone.hsm] table.
type HSM struct {
	Module        string `toml:"module"`
	Token         string `toml:"token"`
	PINFile       string `toml:"pin_file"`
	PINCredential string `toml:"pin_credential"`
	Sessions      int    `toml:"sessions"`
}

// IsSet reports whether the zone has an HSM.
func (h *HSM) IsSet() bool { return h.Module != "" }

func (h *HSM) check() error {
	const key = "zone.hsm."
	switch {
	case *h == HSM{Sessions: DefaultHSMSessions}:
		return nil
	case !filepath.IsAbs(h.Module):
		return errors.New(key + `module: give the whole path of the PKCS#11 library, such as "/usr/lib/softhsm/libsofthsm2.so"`)
	case h.Token == "":
		return errors.New(key + "token: missing; give the token's label")
	case (h.PINFile == "") == (h.PINCredential == ""):
		return errors.New("zone.hsm: give one of pin_file and pin_credential")
	case h.PINCredential != "" && filepath.Base(h.PINCredential) != h.PINCredential:
		return errors.New(key + "pin_credential: give the name that LoadCredential= has in the unit, not a path")
	}
	return inRange(key+"sessions", h.Sessions, 1, 256)
}

// PINPath is where the PIN is. A credential is only there for the process that systemd has started.
func (h *HSM) PINPath() (string, error) {
	if h.PINCredential == "" {
		return h.PINFile, nil
	}
	dir := os.Getenv("CREDENTIALS_DIRECTORY")
	if dir == "" {
		return "", fmt.Errorf("zone.hsm.pin_credential: this process has no credentials; add LoadCredential=%s:FILE to its unit, or use pin_file", h.PINCredential)
	}
	return filepath.Join(dir, h.PINCredential), nil
}
