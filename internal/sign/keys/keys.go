// Package keys reads and makes DNSSEC keys in BIND's file format.
package keys

import (
	"cmp"
	"crypto"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/textfile"
	"viewmerge/internal/zone/zonefile"
)

// dsTTL only fills the field; the parent chooses its own.
const dsTTL = 3600

// Private is the part of crypto.Signer that a key needs.
type Private interface {
	Sign(random io.Reader, digest []byte, options crypto.SignerOpts) ([]byte, error)
}

// Pair is a key with what its private file holds.
type Pair struct {
	*dnssec.Key
	Private Private // nil if the key can only be published
	HSMID   []byte  // if the private half is in an HSM; Attach then sets Private
	Path    string  // of the public file
	TTL     uint32  // 0 if the file gives none

	timing   Times
	external bool // from dnssec-importkey: someone else has the private half
}

var (
	publicFileName = regexp.MustCompile(`^K.*\+\d{3}\+\d{5}\.key$`)
	externalLine   = regexp.MustCompile(`(?m)^[ \t]*External:`)
	algorithmLine  = regexp.MustCompile(`(?m)^Algorithm:.*$`)
)

// Load reads the keys of a zone from dir, or of every zone if zone is nil. A
// directory that does not exist has no keys. If a key cannot be read, the error
// comes with all the others.
func Load(dir string, zone wire.Name) (pairs []*Pair, fault error) {
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for _, entry := range entries {
		if !publicFileName.MatchString(entry.Name()) {
			continue
		}
		pair, err := readPublic(filepath.Join(dir, entry.Name()))
		if err == nil && zone != nil && !pair.Zone.Equal(zone) {
			continue
		}
		if err == nil {
			err = pair.readPrivate()
		}
		if err == nil {
			pairs = append(pairs, pair)
		}
		fault = cmp.Or(fault, err)
	}
	return withoutRevokedOriginals(pairs), fault
}

// Extensions are those of the files that Load reads.
var Extensions = []string{".key", ".private"}

// NoneError is for a directory without keys for a zone, or for any if that is nil.
func NoneError(dir string, zone wire.Name, hasSigned bool) error {
	problem := dir + " has no keys"
	if zone != nil {
		problem += " for " + zone.String()
	}
	if hasSigned {
		return fmt.Errorf("%s; check the path, or restore the keys that have signed the zone, since new ones would not match the parent's DS", problem)
	}
	return fmt.Errorf("%s; check the path or restore them, or, only if the parent has no DS yet, make them with viewmerge keygen", problem)
}

// withoutRevokedOriginals leaves out the files that dnssec-revoke keeps of a key
// as it was before.
func withoutRevokedOriginals(pairs []*Pair) []*Pair {
	isRevoked := func(p *Pair) bool { return p.Flags&dnssec.FlagRevoke != 0 }
	return slices.DeleteFunc(slices.Clone(pairs), func(p *Pair) bool {
		return !isRevoked(p) && slices.ContainsFunc(pairs, func(other *Pair) bool { return isRevoked(other) && other.SameMaterial(p.Key) })
	})
}

func readPublic(path string) (*Pair, error) {
	pair := &Pair{Path: path, timing: Times{}}
	err := zonefile.EachRecord(path, wire.Name{0}, 0, func(r wire.Record) error {
		if r.Type == wire.TypeDNSKEY {
			pair.Key = dnssec.ParseKey(&r)
			pair.TTL = r.TTL
		}
		return nil
	})
	if err == nil && pair.Key == nil {
		err = fmt.Errorf("%s: no DNSKEY record; restore the file or move it away", path)
	}
	return pair, err
}

func (p *Pair) readPrivate() error {
	path := p.privatePath()
	text, err := textfile.ReadFile(path)
	publicOnly := errors.Is(err, fs.ErrNotExist)
	if publicOnly {
		path = p.Path // its comments repeat the timing
		text, err = textfile.ReadFile(path)
	}
	if err != nil {
		return err
	}
	if err := p.readTiming(text); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	p.external = externalLine.MatchString(text)
	if publicOnly || p.external {
		return nil
	}
	if match := hsmLine.FindStringSubmatch(text); match != nil {
		err = p.parseHSMID(match[1])
	} else {
		err = p.parsePrivate(text)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

func (p *Pair) privatePath() string { return strings.TrimSuffix(p.Path, ".key") + ".private" }

// Find returns the pair for a key, or nil.
func Find(pairs []*Pair, key *dnssec.Key) *Pair {
	for _, p := range pairs {
		if p.SameMaterial(key) {
			return p
		}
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
		line = strings.Join(strings.Fields(line), " ")
		if line != "" {
			fields = append(fields, line+"\n")
		}
	}
	standard := dns.DNSKEY{Algorithm: p.Scheme(), PublicKey: base64.StdEncoding.EncodeToString(p.Material())}
	private, err := standard.NewPrivateKey(strings.Join(fields, ""))
	if err != nil {
		return fmt.Errorf("not a private key in BIND's format: %w", err)
	}
	p.Private, err = usableSigner(private)
	if err != nil {
		return err
	}
	if p.Prove() != nil {
		return fmt.Errorf("does not belong to the public key in %s; restore the pair", filepath.Base(p.Path))
	}
	return nil
}

// DS gives the DS records for the parents: one for each KSK that is not retired,
// or for each key where a zone has no KSK.
func DS(pairs []*Pair, now time.Time) []wire.Record {
	var records []wire.Record
	for _, p := range pairs {
		hasKSK := slices.ContainsFunc(pairs, func(other *Pair) bool { return other.IsKSK() && other.Zone.Equal(p.Zone) })
		if (p.IsKSK() || !hasKSK) && !p.Revoked(now) && !p.Reached(Delete, now) {
			records = append(records, p.DS(dsTTL))
		}
	}
	return records
}

// DSText gives the DS records as lines of a master file.
func DSText(pairs []*Pair, now time.Time) string { return Lines(DS(pairs, now)) }

// DSOf gives the DS records of some keys.
func DSOf(set dnssec.KeySet) (records []wire.Record) {
	for _, key := range set {
		records = append(records, key.DS(dsTTL))
	}
	return records
}

// Lines gives records as lines of a master file.
func Lines(records []wire.Record) string {
	var text strings.Builder
	for _, r := range records {
		text.WriteString(strings.ReplaceAll(r.String(), "\t", " ") + "\n")
	}
	return text.String()
}

// Public returns the public halves.
func Public(pairs []*Pair) (set dnssec.KeySet) {
	for _, p := range pairs {
		set = append(set, p.Key)
	}
	return set
}
