//go:build linux && integration

package interop

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

// keyShell starts each case with a KSK and a ZSK that are in use.
const keyShell = `set -e
mkdir keys other
p256() { dnssec-keygen -q -K keys -a ECDSAP256SHA256 "$@" example.; }
ed() { dnssec-keygen -q -K keys -a ED25519 "$@" example.; }
foreign() { echo other/$(dnssec-keygen -q -K other -a ECDSAP256SHA256 "$@" example.).key; }
ksk=$(p256 -f KSK); zsk=$(p256)
`

// keyRoles lists which keys a signed zone publishes, with which TTL, and what each signs.
func keyRoles(t *testing.T, path string) string {
	t.Helper()
	var lines []string
	for r := range dnstest.Zone(t, dnstest.Read(path)).Records() {
		switch r.Type {
		case wire.TypeDNSKEY:
			lines = append(lines, fmt.Sprintf("%s has flags %d and TTL %d", dnssec.ParseKey(&r), dnssec.ParseKey(&r).Flags, r.TTL))
		case wire.TypeCDS, wire.TypeCDNSKEY:
			lines = append(lines, r.Abridged())
		case wire.TypeRRSIG:
			sig := r.Signature()
			lines = append(lines, fmt.Sprintf("key %d (algorithm %d) signs %s", sig.KeyTag, sig.Algorithm, wire.TypeName(sig.Covered)))
		}
	}
	slices.Sort(lines)
	return strings.Join(slices.Compact(lines), "\n")
}

func TestKeyTimingMatchesDnssecSignzone(t *testing.T) {
	lab.NeedIsolated(t, "dnssec-signzone", "dnssec-keygen", "dnssec-settime", "dnssec-revoke", "dnssec-importkey", "dnssec-verify")
	t.Parallel()
	for name, script := range map[string]string{
		"as made":                          ``,
		"a successor is published":         `dnssec-settime -K keys -I +1d -D +9d $zsk; p256 -P now -A +1d`,
		"a successor has taken over":       `dnssec-settime -K keys -P -9d -A -9d -I -1d -D +9d $zsk; p256`,
		"a deleted key":                    `p256 -P -9d -A -9d -I -2d -D -1d`,
		"a new algorithm is published":     `ed -f KSK -P now -A +2d; ed -P now -A +2d`,
		"a new algorithm signs first":      `ed -f KSK -P +2d -A now; ed -P +2d -A now`,
		"only its ZSK signs first":         `ed -P +2d -A now`,
		"its ZSK signs and its KSK waits":  `ed -f KSK -P now -A +2d; ed`,
		"its KSK is not even published":    `ed -f KSK -P +2d -A +2d; ed -P +2d -A now`,
		"two algorithms":                   `ed -f KSK; ed`,
		"an old algorithm is inactive":     `ed -f KSK -P -9d -A -9d -I -1d -D +2d; ed -P -9d -A -9d -I -1d -D +2d`,
		"a ZSK signs before it is public":  `p256 -P +2d -A now`,
		"standby keys":                     `p256 -G; p256 -G -f KSK; ed -G`,
		"cleared times":                    `dnssec-settime -K keys -P none -A none $(p256)`,
		"cleared but for Inactive":         `dnssec-settime -K keys -P none -A none -I +1d $(p256)`,
		"only Activate":                    `dnssec-settime -K keys -P none $(p256); dnssec-settime -K keys -P none -A +1d $(p256)`,
		"only Publish":                     `dnssec-settime -K keys -A none $(p256)`,
		"dnssec-revoke":                    `dnssec-revoke -K keys $(p256 -f KSK)`,
		"dnssec-revoke -r":                 `dnssec-revoke -r -K keys $(p256 -f KSK)`,
		"a Revoke time":                    `p256 -f KSK -P -3d -A -3d -I -2d -R -1d`,
		"a revoked ZSK":                    `dnssec-revoke -r -K keys $(p256)`,
		"an imported key":                  `dnssec-importkey -K keys $(foreign)`,
		"imported keys that are published": `dnssec-importkey -K keys -P now $(foreign); dnssec-importkey -K keys -P now $(foreign -f KSK)`,
		"different TTLs":                   `dnssec-settime -K keys -L 7200 $ksk; dnssec-settime -K keys -L 600 $zsk`,
		"one key has a TTL":                `dnssec-settime -K keys -L 7200 $zsk`,
		"a standby key has the lowest TTL": `dnssec-settime -K keys -L 7200 $zsk; p256 -G -L 60`,
		"CDS and CDNSKEY":                  `dnssec-settime -K keys -P sync now -L 600 $ksk`,
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			source := dnstest.Write(t, filepath.Join(dir, "zone"), dnstest.Head+"signed NS ns\nsigned DS "+dnstest.DS+"\n")
			lab.Run(t, dir, "sh", "-c", keyShell+script)
			viewmerge(t, dir, "sign", source, "--keys", "keys", "--out", "ours")
			lab.Run(t, dir, "dnssec-verify", "-x", "-o", "example.", "ours")
			viewmerge(t, dir, "check", "--secure", "ours", "--legacy", source)
			lab.Run(t, dir, "dnssec-signzone", "-q", "-S", "-x", "-K", "keys", "-3", "-", "-A", "-o", "example.", "-f", "theirs", source)
			if ours, theirs := keyRoles(t, filepath.Join(dir, "ours")), keyRoles(t, filepath.Join(dir, "theirs")); ours != theirs {
				t.Errorf("ours:\n%s\ntheirs:\n%s", ours, theirs)
			}
		})
	}
}

// dnssec-signzone passes over such keys, but the first release signed with them.
func TestKeysFromAToolWithoutTimesSignAtOnce(t *testing.T) {
	lab.NeedIsolated(t, "ldns-keygen", "ldns-verify-zone")
	t.Parallel()
	dir := t.TempDir()
	keys := filepath.Join(dir, "keys")
	dnstest.Check(t, os.Mkdir(keys, 0o700))
	lab.Run(t, keys, "ldns-keygen", "-a", "ECDSAP256SHA256", "-k", "example.")
	viewmerge(t, dir, "sign", dnstest.File(t, dnstest.Registry), "--keys", "keys", "--out", "signed")
	lab.Run(t, dir, "ldns-verify-zone", "signed")
}
