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
	"strings"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/hsm"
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

// ParseAlgorithm takes a name as people type it. It knows those that serve Opt-Out.
func ParseAlgorithm(name string) (Algorithm, error) {
	switch strings.NewReplacer("-", "", "_", "", "/", "", " ", "").Replace(strings.ToLower(name)) {
	case "ecdsap256sha256", "ecdsap256", "ecdsa", "13":
		return ECDSAP256, nil
	case "ed25519", "15":
		return Ed25519, nil
	case "rsasha256", "rsa", "8":
		return RSASHA256, nil
	}
	return Algorithm{}, fmt.Errorf("%q is not supported; use ecdsap256sha256, ed25519 or rsasha256", name)
}

// AlgorithmOf gives the kind of a key's successor: the same, and for RSA at least 2048 bits.
func AlgorithmOf(key *dnssec.Key) Algorithm {
	a := Algorithm{scheme: key.Scheme(), bits: 256}
	if key.OptIn() {
		a.alias = dnssec.OptInRSA
	}
	switch {
	case a.scheme == dns.ECDSAP384SHA384:
		a.bits = 384
	case a.isRSA():
		const step = 256 // rounds the exponent away
		a.bits = max(RSASHA256.bits, 8*len(key.Material())/step*step)
	}
	return a
}

// Number is the algorithm's in a DNSKEY.
func (a Algorithm) Number() uint8 {
	if a.alias != "" {
		return dns.PRIVATEDNS
	}
	return a.scheme
}

func (a Algorithm) isRSA() bool {
	return slices.Contains([]uint8{dns.RSASHA1, dns.RSASHA1NSEC3SHA1, dns.RSASHA256, dns.RSASHA512}, a.scheme)
}

// Order describes a new key.
type Order struct {
	Zone      wire.Name
	Algorithm Algorithm
	KSK       bool
	Standby   bool       // if not, it is published and active at once
	Token     *hsm.Token // nil for a private half in a file
	Label     string     // of a key that the token has already; empty to make one
}

// Make writes a new key to dir. It never overwrites a file.
func Make(dir string, order Order, now time.Time) (*Pair, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	existing, err := Load(dir, order.Zone)
	if err != nil {
		return nil, err
	}
	create := order.inFile
	if order.Token != nil {
		create = order.inToken
	}
	for range maxTagCollisions {
		key, privateText, err := create()
		if err != nil {
			return nil, err
		}
		// Other tools refuse tag 0, and equal tags cost validators work.
		if key.Tag != 0 && !slices.ContainsFunc(existing, func(p *Pair) bool { return p.Tag == key.Tag || p.SameMaterial(key) }) {
			return order.write(dir, key, privateText, now)
		}
		if order.Label != "" {
			return nil, fmt.Errorf("%s has the key %q already, or its tag %d cannot be used; name another", dir, order.Label, key.Tag)
		}
	}
	return nil, fmt.Errorf("%s has too many keys to find a free tag; move old keys away", dir)
}

// GeneratePair writes a zone's first KSK and ZSK as files.
func GeneratePair(dir string, zone wire.Name, algorithm Algorithm, now time.Time) ([]*Pair, error) {
	return MakePair(dir, Order{Zone: zone, Algorithm: algorithm}, now)
}

// MakePair writes a zone's first KSK and ZSK. It refuses to add a second
// pair, which would start to sign at once.
func MakePair(dir string, order Order, now time.Time) ([]*Pair, error) {
	if existing, err := Load(dir, order.Zone); err != nil {
		return nil, err
	} else if existing != nil {
		return nil, fmt.Errorf("%s has keys for %s already, and they are left alone; viewmerge ds prints their DS, or choose another directory", dir, order.Zone)
	}
	order.KSK = true
	ksk, err := Make(dir, order, now)
	if err != nil {
		return nil, err
	}
	order.KSK = false
	zsk, err := Make(dir, order, now)
	return []*Pair{ksk, zsk}, err
}

func (o *Order) inFile() (key *dnssec.Key, privateText string, err error) {
	standard := dns.DNSKEY{Algorithm: o.Algorithm.scheme}
	private, err := standard.Generate(o.Algorithm.bits)
	if err != nil {
		return nil, "", err
	}
	material, err := base64.StdEncoding.DecodeString(standard.PublicKey)
	if err != nil {
		return nil, "", err
	}
	privateText = standard.PrivateKeyString(private)
	if o.Algorithm.alias != "" {
		privateText = algorithmLine.ReplaceAllString(privateText, "Algorithm: 253 (PRIVATEDNS)")
	}
	return o.keyWith(material), privateText, nil
}

func (o *Order) keyWith(material []byte) *dnssec.Key {
	flags := uint16(dnssec.FlagZone)
	if o.KSK {
		flags |= dnssec.FlagSEP
	}
	data := slices.Concat(binary.BigEndian.AppendUint16(nil, flags), []byte{3, o.Algorithm.Number()}, []byte(o.Algorithm.alias), material)
	return dnssec.ParseKey(&wire.Record{Owner: o.Zone, Data: data})
}

// write makes the public file last and at once, since that is what makes a key known.
func (o *Order) write(dir string, key *dnssec.Key, privateText string, now time.Time) (*Pair, error) {
	base := filepath.Join(dir, fmt.Sprintf("K%s+%03d+%05d", url.PathEscape(key.Zone.String()), key.Algorithm, key.Tag))
	role := "zone-signing"
	if key.IsKSK() {
		role = "key-signing"
	}
	times := Times{Created: now}
	if !o.Standby {
		times[Publish] = now
		times[Activate] = now
	}
	publicText := fmt.Sprintf("; This is a %s key, keyid %d, for %s\n", role, key.Tag, key.Zone) + times.lines("; ")
	publicText += fmt.Sprintf("%s IN DNSKEY %d 3 %d %s\n", key.Zone, key.Flags, key.Algorithm, base64.StdEncoding.EncodeToString(key.Data[4:]))
	if _, err := os.Lstat(base + ".key"); err == nil {
		return nil, fmt.Errorf("%s.key is there already", base)
	}
	if err := textfile.Create(base+".private", privateText+times.lines(""), 0o600); err != nil {
		return nil, err
	}
	if err := textfile.Inherit(base + ".private"); err != nil {
		return nil, errors.Join(err, os.Remove(base+".private"))
	}
	if err := textfile.ReplaceText(base+".key", publicText); err != nil {
		return nil, errors.Join(err, os.Remove(base+".private"))
	}
	if err := textfile.Inherit(base + ".key"); err != nil {
		return nil, err
	}
	pair, err := readPublic(base + ".key")
	if err != nil {
		return nil, err
	}
	err = pair.readPrivate()
	Attach([]*Pair{pair}, o.Token)
	return pair, err
}

// usableSigner refuses the keys that miekg/dns returns for a file that lacks
// fields, which would panic when they sign.
func usableSigner(private crypto.PrivateKey) (Private, error) {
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
