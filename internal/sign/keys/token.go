package keys

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/hex"
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"slices"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/sign/hsm"
)

// A key in an HSM has a .private file too, with its CKA_ID in place of the secret.
var hsmLine = regexp.MustCompile(`(?m)^[ \t]*PKCS11-ID:[ \t]*(\S*)`)

func (p *Pair) parseHSMID(text string) (err error) {
	p.HSMID, err = hex.DecodeString(text)
	if err != nil || len(p.HSMID) == 0 {
		return errors.New("the PKCS11-ID is not hexadecimal; restore the file")
	}
	return nil
}

// Attach has the keys that are in an HSM sign with token, unless that is nil.
func Attach(pairs []*Pair, token *hsm.Token) {
	for _, p := range pairs {
		if p.HSMID != nil && token != nil {
			p.Private = hsm.Key{Token: token, ID: p.HSMID}
		}
	}
}

// CheckPrivate says why a key that should sign cannot.
func (p *Pair) CheckPrivate() error {
	switch {
	case p.Private != nil:
		return nil
	case p.HSMID != nil:
		return errors.New("the key is in an HSM, and none is named; viewmerge publish takes one in [zone.hsm], and viewmerge sign cannot use one")
	}
	return errors.New("the key is active but its .private file is missing; restore it")
}

func (o *Order) inToken() (key *dnssec.Key, privateText string, err error) {
	a := o.Algorithm
	if !a.isRSA() && a != ECDSAP256 {
		return nil, "", fmt.Errorf("a key of algorithm %d cannot be in an HSM; use ecdsap256sha256 or rsasha256", a.Number())
	}
	id, public, err := o.findOrGenerate()
	if err != nil {
		return nil, "", err
	}
	material := a.materialOf(public)
	if material == nil {
		return nil, "", fmt.Errorf("the HSM's key %q is not for algorithm %d; name its algorithm, which must be ecdsap256sha256 or rsasha256", o.Label, a.Number())
	}
	pair := Pair{Key: o.keyWith(material), Private: hsm.Key{Token: o.Token, ID: id}}
	privateText = fmt.Sprintf("Private-key-format: v1.3\nAlgorithm: %d (%s)\nPKCS11-ID: %x\n", a.Number(), dns.AlgorithmToString[a.Number()], id)
	return pair.Key, privateText, pair.Prove()
}

func (o *Order) findOrGenerate() (id []byte, public crypto.PublicKey, err error) {
	if o.Label != "" {
		return o.Token.Find(o.Label)
	}
	role := "zsk"
	if o.KSK {
		role = "ksk"
	}
	const suffixSize = 8
	order := hsm.Order{Label: fmt.Sprintf("%s%s.%s", o.Zone, role, rand.Text()[:suffixSize])}
	if o.Algorithm.isRSA() {
		order.RSABits = o.Algorithm.bits
	}
	return o.Token.Generate(order)
}

// materialOf gives a public key as a DNSKEY has it (RFC 3110 2, RFC 6605 4), or nil if it is of another kind.
func (a Algorithm) materialOf(public crypto.PublicKey) []byte {
	switch key := public.(type) {
	case *rsa.PublicKey:
		if exponent := big.NewInt(int64(key.E)).Bytes(); a.isRSA() {
			return slices.Concat([]byte{byte(len(exponent))}, exponent, key.N.Bytes())
		}
	case *ecdsa.PublicKey:
		if point, err := key.Bytes(); err == nil && a == ECDSAP256 && key.Curve == elliptic.P256() {
			return point[1:]
		}
	}
	return nil
}
