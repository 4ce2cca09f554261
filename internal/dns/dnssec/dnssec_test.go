package dnssec_test

import (
	"crypto"
	"crypto/dsa" //nolint:staticcheck // RFC 4956 defines an alias for it
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha1"
	"errors"
	"math/big"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/keys"
	"viewmerge/test/dnstest"
)

func TestSignaturesAgreeWithMiekg(t *testing.T) {
	now := time.Now()
	theirs := []dns.RR{dnstest.Must(dns.NewRR("Mail.Example. 60 MX 2 B.Example.")), dnstest.Must(dns.NewRR("Mail.Example. 60 MX 1 a.example."))}
	ours := []wire.Record{dnstest.Pack(theirs[0]), dnstest.Pack(theirs[1])}
	for algorithm, bits := range map[uint8]int{dns.RSASHA1NSEC3SHA1: 512, dns.RSASHA256: 1024, dns.RSASHA512: 1024, dns.ECDSAP256SHA256: 256, dns.ECDSAP384SHA384: 384, dns.ED25519: 256} {
		public := &dns.DNSKEY{Hdr: dns.RR_Header{Name: "example.", Rrtype: dns.TypeDNSKEY, Class: dns.ClassINET}, Flags: 257, Protocol: 3, Algorithm: algorithm}
		var private crypto.Signer
		for private == nil || public.KeyTag() == 0 {
			private, _ = dnstest.Must(public.Generate(bits)).(crypto.Signer)
		}
		record := dnstest.Pack(public)
		key := dnssec.ParseKey(&record)
		for _, digest := range []uint8{dns.SHA1, dns.SHA256, dns.SHA384} {
			if !key.MatchesDS(dnstest.Pack(public.ToDS(digest)).Data) {
				t.Errorf("algorithm %d: DS of type %d does not match", algorithm, digest)
			}
		}
		pair := &keys.Pair{Key: key, Private: private}
		made := dnstest.Must(pair.Sign(ours, now, now.Add(time.Hour)))
		rrsig, _ := dnstest.Must(dns.NewRR(made.String())).(*dns.RRSIG)
		dnstest.Check(t, rrsig.Verify(public, theirs))
		dnstest.Check(t, rrsig.Sign(private, theirs))
		signatures := []wire.Record{dnstest.Pack(rrsig)}
		for _, c := range []struct {
			rrset []wire.Record
			at    time.Time
			want  error
		}{{ours, now, nil}, {ours[:1], now, dnssec.ErrBadSignature}, {ours, now.Add(2 * time.Hour), dnssec.ErrExpired}, {ours, now.Add(-time.Hour), dnssec.ErrNotYetValid}} {
			if _, err := (dnssec.KeySet{key}).Verify(c.rrset, signatures, c.at); !errors.Is(err, c.want) {
				t.Errorf("algorithm %d: got %v, want %v", algorithm, err, c.want)
			}
		}
	}
}

func TestOnlyALoneAsteriskIsAWildcard(t *testing.T) {
	if wire.SignedLabels(dnstest.Name("*x.example.")) != 2 || wire.SignedLabels(dnstest.Name("*.example.")) != 1 {
		t.Error("wrong label count")
	}
}

var address = []wire.Record{{Owner: dnstest.Name("example."), Type: wire.TypeA, TTL: 60, Data: []byte{192, 0, 2, 1}}}

// signedDigest is RFC 4034 3.1.8.1, worked out apart from the package.
func signedDigest(sig *wire.Signature) []byte {
	digest := sha1.Sum(address[0].Append(sig.AppendFields(nil)))
	return digest[:]
}

func TestOptInKeysAndSignaturesStartWithTheAlgorithmsName(t *testing.T) {
	key, now := dnstest.Keys(t, address[0].Owner, dnstest.OptIn)[0], time.Now()
	record := dnstest.Must(key.Sign(address, now, now))
	sig, size := record.Signature(), len(dnssec.OptInRSA)
	if sig.Algorithm != 253 || wire.Name(key.Data[4:4+size]).String() != "5.optin.verisignlabs.com." || string(sig.Value[:size]) != dnssec.OptInRSA {
		t.Fatalf("key %x, signature %x", key.Data, sig.Value)
	}
	private, _ := key.Private.(*rsa.PrivateKey)
	dnstest.Check(t, rsa.VerifyPKCS1v15(&private.PublicKey, crypto.SHA1, signedDigest(&sig), sig.Value[size:]))
}

func TestDSAIsValidatedOnlyUnderItsOptInAlias(t *testing.T) {
	var private dsa.PrivateKey
	dnstest.Check(t, dsa.GenerateParameters(&private.Parameters, rand.Reader, dsa.L1024N160))
	dnstest.Check(t, dsa.GenerateKey(&private, rand.Reader))
	octets := func(n *big.Int, size int) []byte { return n.FillBytes(make([]byte, size)) }
	material := slices.Concat([]byte{8}, octets(private.Q, 20), octets(private.P, 128), octets(private.G, 128), octets(private.Y, 128))
	key := dnssec.ParseKey(&wire.Record{Owner: address[0].Owner, Data: slices.Concat([]byte{1, 1, 3, 253}, []byte(dnssec.OptInDSA), material)})
	sig := wire.Signature{Covered: wire.TypeA, Algorithm: 253, Labels: 1, OriginalTTL: 60, Expiration: 9, KeyTag: key.Tag, Signer: key.Zone}
	r, s, err := dsa.Sign(rand.Reader, &private, signedDigest(&sig))
	dnstest.Check(t, err)
	sig.Value = slices.Concat([]byte(dnssec.OptInDSA), []byte{8}, octets(r, 20), octets(s, 20))
	dnstest.Check(t, key.Verify(&sig, address, time.Unix(1, 0)))
	if plain := dnssec.ParseKey(&wire.Record{Owner: key.Zone, Data: slices.Concat([]byte{1, 1, 3, dns.DSA}, material)}); plain.Usable() || !key.OptIn() {
		t.Error("only the alias may be used")
	}
}
