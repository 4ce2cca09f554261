package keys

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/rdata"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/textfile"
)

// maxTagCollisions bounds the search for a key whose tag is not yet taken.
const maxTagCollisions = 16

// Algorithm is a kind of key that Generate makes.
type Algorithm struct {
	scheme uint8
	bits   int
	alias  string
}

// The algorithms. OptIn is 5.optin.verisignlabs.com; the others serve NSEC3 Opt-Out.
var (
	ECDSAP256 = Algorithm{scheme: dns.ECDSAP256SHA256, bits: 256}
	Ed25519   = Algorithm{scheme: dns.ED25519, bits: 256}
	RSASHA256 = Algorithm{scheme: dns.RSASHA256, bits: 2048}
	OptIn     = Algorithm{scheme: dns.RSASHA1, bits: 2048, alias: dnssec.OptInRSA}
)

// Generate writes a new key to dir, active from now. It never overwrites a file.
func Generate(dir string, zone wire.Name, algorithm Algorithm, ksk bool, now time.Time) (*Pair, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	existing, err := Load(dir, zone)
	if err != nil {
		return nil, err
	}
	for range maxTagCollisions {
		key, privateText, err := algorithm.generate(zone, ksk)
		if err != nil {
			return nil, err
		}
		// Other tools refuse tag 0, and equal tags cost validators work.
		if key.Tag != 0 && !slices.ContainsFunc(existing, func(p *Pair) bool { return p.Tag == key.Tag }) {
			return write(dir, key, privateText, now)
		}
	}
	return nil, fmt.Errorf("%s has too many keys to find a free tag; move old keys away", dir)
}

// GeneratePair writes a zone's first KSK and ZSK. It refuses to add a second
// pair, which would start to sign at once.
func GeneratePair(dir string, zone wire.Name, algorithm Algorithm, now time.Time) ([]*Pair, error) {
	if existing, err := Load(dir, zone); err != nil {
		return nil, err
	} else if existing != nil {
		return nil, fmt.Errorf("%s has keys for %s already, and they are left alone; viewmerge ds prints their DS, or choose another directory", dir, zone)
	}
	ksk, err := Generate(dir, zone, algorithm, true, now)
	if err != nil {
		return nil, err
	}
	zsk, err := Generate(dir, zone, algorithm, false, now)
	return []*Pair{ksk, zsk}, err
}

func (a Algorithm) generate(zone wire.Name, ksk bool) (key *dnssec.Key, privateText string, err error) {
	standard := dns.DNSKEY{Algorithm: a.scheme}
	private, err := standard.Generate(a.bits)
	if err != nil {
		return nil, "", err
	}
	material, err := base64.StdEncoding.DecodeString(standard.PublicKey)
	if err != nil {
		return nil, "", err
	}
	flags := uint16(dnssec.FlagZone)
	number := a.scheme
	privateText = standard.PrivateKeyString(private)
	if ksk {
		flags |= dnssec.FlagSEP
	}
	if a.alias != "" {
		number = dns.PRIVATEDNS
		privateText = algorithmLine.ReplaceAllString(privateText, "Algorithm: 253 (PRIVATEDNS)")
	}
	data := slices.Concat(binary.BigEndian.AppendUint16(nil, flags), []byte{3, number}, []byte(a.alias), material)
	return dnssec.ParseKey(&wire.Record{Owner: zone, Data: data}), privateText, nil
}

func write(dir string, key *dnssec.Key, privateText string, now time.Time) (*Pair, error) {
	base := filepath.Join(dir, fmt.Sprintf("K%s+%03d+%05d", url.PathEscape(key.Zone.String()), key.Algorithm, key.Tag))
	role := "zone-signing"
	if key.IsKSK() {
		role = "key-signing"
	}
	publicText := fmt.Sprintf("; This is a %s key, keyid %d, for %s\n", role, key.Tag, key.Zone)
	for _, event := range []string{"Created", "Publish", "Activate"} {
		line := fmt.Sprintf("%s: %s\n", event, now.UTC().Format(rdata.TimeLayout))
		privateText, publicText = privateText+line, publicText+"; "+line
	}
	publicText += fmt.Sprintf("%s IN DNSKEY %d 3 %d %s\n", key.Zone, key.Flags, key.Algorithm, base64.StdEncoding.EncodeToString(key.Data[4:]))
	if err := textfile.Create(base+".private", privateText, 0o600); err != nil {
		return nil, err
	}
	if err := textfile.Create(base+".key", publicText, 0o644); err != nil {
		return nil, errors.Join(err, os.Remove(base+".private"))
	}
	pair, err := readPublic(base + ".key")
	if err != nil {
		return nil, err
	}
	return pair, pair.readPrivate()
}

// usableSigner refuses the keys that miekg/dns returns for a file that lacks
// fields, which would panic when they sign.
func usableSigner(private crypto.PrivateKey) (crypto.Signer, error) {
	switch key := private.(type) {
	case *rsa.PrivateKey:
		if key.D != nil && len(key.Primes) == 2 && key.Primes[0] != nil && key.Primes[1] != nil {
			key.Precompute()
			return key, nil
		}
	case *ecdsa.PrivateKey:
		return key, nil
	case ed25519.PrivateKey:
		if len(key) == ed25519.PrivateKeySize {
			return key, nil
		}
	}
	return nil, errors.New("the private key is incomplete; restore the file")
}
