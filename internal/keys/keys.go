// Package keys reads and makes DNSSEC keys in BIND's file format.
package keys

import (
	"crypto"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dnssec"
	"viewmerge/internal/textfile"
	"viewmerge/internal/wire"
	"viewmerge/internal/zonefile"
)

// TimeLayout is how key files and RRSIGs write a time, in UTC.
const TimeLayout = "20060102150405"

// dsTTL only fills the field; the parent chooses its own.
const dsTTL = 3600

// Pair is a key with what its private file holds.
type Pair struct {
	*dnssec.Key
	Private crypto.Signer // nil if there is no private file; the key is then only published
	Path    string        // of the public file
	TTL     uint32        // 0 if the file gives none
	timing  map[string]time.Time
}

var (
	publicFileName = regexp.MustCompile(`^K.*\+\d{3}\+\d{5}\.key$`)
	timingLine     = regexp.MustCompile(`(?m)^;?[ \t]*(Publish|Activate|Revoke|Inactive|Delete|SyncPublish|SyncDelete):[ \t]*(\S*)`)
	algorithmLine  = regexp.MustCompile(`(?m)^Algorithm:.*$`)
)

// Load reads the keys of a zone from dir, or of every zone if zone is nil. A
// directory that does not exist has no keys.
func Load(dir string, zone wire.Name) ([]*Pair, error) {
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var pairs []*Pair
	for _, entry := range entries {
		if !publicFileName.MatchString(entry.Name()) {
			continue
		}
		pair, err := readPublic(filepath.Join(dir, entry.Name()))
		if err != nil {
			return nil, err
		}
		if zone != nil && !pair.Zone.Equal(zone) {
			continue
		}
		if err := pair.readPrivate(); err != nil {
			return nil, err
		}
		pairs = append(pairs, pair)
	}
	return pairs, nil
}

func readPublic(path string) (*Pair, error) {
	pair := &Pair{Path: path, timing: map[string]time.Time{}}
	err := zonefile.EachRecord(path, wire.Name{0}, 0, func(r wire.Record) error {
		if r.Type == wire.TypeDNSKEY {
			pair.Key, pair.TTL = dnssec.ParseKey(&r), r.TTL
		}
		return nil
	})
	if err == nil && pair.Key == nil {
		err = fmt.Errorf("%s: no DNSKEY record; restore the file or move it away", path)
	}
	return pair, err
}

func (p *Pair) readPrivate() error {
	path := strings.TrimSuffix(p.Path, ".key") + ".private"
	text, err := textfile.ReadFile(path)
	publicOnly := errors.Is(err, fs.ErrNotExist)
	if publicOnly {
		path = p.Path // its comments repeat the timing
		text, err = textfile.ReadFile(path)
	}
	if err != nil {
		return err
	}
	for _, match := range timingLine.FindAllStringSubmatch(text, -1) {
		if p.timing[match[1]], err = time.Parse(TimeLayout, match[2]); err != nil {
			return fmt.Errorf("%s: %s time %q is not of the form YYYYMMDDHHMMSS", path, match[1], match[2])
		}
	}
	if publicOnly {
		return nil
	}
	if err := p.parsePrivate(text); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// parsePrivate has miekg/dns read the file as one of the algorithm that a
// private algorithm stands for, and proves the result with a signature.
func (p *Pair) parsePrivate(text string) error {
	if !p.Usable() || p.Scheme() == dns.DSA {
		return fmt.Errorf("cannot sign with algorithm %d; use 8, 10, 13, 14, 15, or 253 as 5.optin.verisignlabs.com", p.Algorithm)
	}
	var fields []string
	for line := range strings.Lines(algorithmLine.ReplaceAllString(text, fmt.Sprint("Algorithm: ", p.Scheme()))) {
		if line = strings.Join(strings.Fields(line), " "); line != "" {
			fields = append(fields, line+"\n")
		}
	}
	standard := dns.DNSKEY{Algorithm: p.Scheme(), PublicKey: base64.StdEncoding.EncodeToString(p.Material())}
	private, err := standard.NewPrivateKey(strings.Join(fields, ""))
	if err != nil {
		return fmt.Errorf("not a private key in BIND's format: %w", err)
	}
	if p.Private, err = usableSigner(private); err != nil {
		return err
	}
	now, rrset := time.Now(), []wire.Record{p.Record(0)}
	rrsig, err := p.Sign(p.Private, rrset, now, now)
	if err == nil {
		sig := rrsig.Signature()
		err = p.Verify(&sig, rrset, now)
	}
	if err != nil {
		return fmt.Errorf("does not belong to the public key in %s; restore the pair", filepath.Base(p.Path))
	}
	return nil
}

func (p *Pair) reached(event string, now time.Time) bool {
	at, set := p.timing[event]
	return set && !now.Before(at)
}

// Published reports whether the key belongs in the DNSKEY RRset. A file without
// timing is in use at once.
func (p *Pair) Published(now time.Time) bool {
	started := p.reached("Publish", now) || p.reached("Activate", now) || p.untimed()
	return started && !p.reached("Delete", now)
}

// Active reports whether the key signs.
func (p *Pair) Active(now time.Time) bool {
	return p.Published(now) && (p.reached("Activate", now) || p.untimed()) && !p.reached("Inactive", now) && !p.Revoked(now)
}

func (p *Pair) untimed() bool { return p.timing["Publish"].IsZero() && p.timing["Activate"].IsZero() }

// Revoked reports whether the key is published as revoked (RFC 5011).
func (p *Pair) Revoked(now time.Time) bool {
	return p.Flags&dnssec.FlagRevoke != 0 || p.reached("Revoke", now)
}

// Announced reports whether the key belongs in CDS and CDNSKEY (RFC 7344).
func (p *Pair) Announced(now time.Time) bool {
	return p.Published(now) && p.reached("SyncPublish", now) && !p.reached("SyncDelete", now)
}

// IsKSK reports whether the key is meant to be named by a DS.
func (p *Pair) IsKSK() bool { return p.Flags&dnssec.FlagSEP != 0 }

// At returns the pair as it is published at now: with the revoke flag, and so
// another tag, once it is revoked.
func (p *Pair) At(now time.Time) *Pair {
	if !p.Revoked(now) {
		return p
	}
	record := p.Record(0)
	record.Data = append(binary.BigEndian.AppendUint16(nil, p.Flags|dnssec.FlagRevoke), p.Data[2:]...)
	revoked := *p
	revoked.Key = dnssec.ParseKey(&record)
	return &revoked
}

// NextEvent returns the first time after now at which a key changes state, or
// the zero time.
func NextEvent(pairs []*Pair, now time.Time) (next time.Time) {
	for _, p := range pairs {
		for _, at := range p.timing {
			if at.After(now) && (next.IsZero() || at.Before(next)) {
				next = at
			}
		}
	}
	return next
}

// DS gives the DS records for the parents: one for each KSK that is not retired,
// or for each key where a zone has no KSK.
func DS(pairs []*Pair, now time.Time) []wire.Record {
	var records []wire.Record
	for _, p := range pairs {
		hasKSK := slices.ContainsFunc(pairs, func(other *Pair) bool { return other.IsKSK() && other.Zone.Equal(p.Zone) })
		if (p.IsKSK() || !hasKSK) && !p.Revoked(now) && !p.reached("Delete", now) {
			records = append(records, p.DS(dsTTL))
		}
	}
	return records
}

// DSText gives the DS records as lines of a master file.
func DSText(pairs []*Pair, now time.Time) string {
	var text strings.Builder
	for _, ds := range DS(pairs, now) {
		text.WriteString(strings.ReplaceAll(ds.String(), "\t", " ") + "\n")
	}
	return text.String()
}
