// Package dnstest holds what tests share: zones, a mock name server, a client
// and a load generator. All of it stays on loopback.
package dnstest

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/rdata"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/zone/split"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/zonefile"
)

// Head is the apex of the zone "example.".
const Head = `$ORIGIN example.
$TTL 3600
@ SOA ns hostmaster 1 7200 900 604800 3600
@ NS ns
ns A 192.0.2.53
`

// BriefTTL is the TTL of the records after BriefHead. Its SOA's MINIMUM is longer, so that a test can tell them apart.
const (
	BriefTTL     = 2 * time.Second
	BriefMinimum = 3 * time.Second
)

// BriefHead is the apex of a zone that real resolvers soon forget.
func BriefHead(origin, server string, serial int) string {
	soa := fmt.Sprintf("@ SOA %s admin.invalid. %d 60 60 600 %.0f", server, serial, BriefMinimum.Seconds())
	return fmt.Sprintf("$ORIGIN %s\n$TTL %.0f\n%s\n@ NS %s\n", origin, BriefTTL.Seconds(), soa, server)
}

// DS is the data of some DS record.
const DS = "1 13 2 0000000000000000000000000000000000000000000000000000000000000001"

// Registry is a zone with one delegation of each common shape.
const Registry = Head + `
signed NS ns.signed
signed DS ` + DS + `
ns.signed A 192.0.2.1
unsigned NS ns.unsigned
ns.unsigned A 192.0.2.2
hosted NS ns.example.net.
shop.co NS ns.example.net.
*.wild TXT "wildcard"
shop.wild NS ns.example.net.
www CNAME www.unsigned
`

// Check ends the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Must returns value, and panics on an error, which no test expects of it.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// WantError fails unless err mentions every part.
func WantError(t testing.TB, err error, parts ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error; want one with %q", parts)
	}
	WantText(t, err.Error(), parts...)
}

// WantText fails unless text holds every part.
func WantText(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

// Eventually fails unless condition comes true in time.
func Eventually(t testing.TB, within time.Duration, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(within); !condition(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("not within %v: %s", within, what)
		}
	}
}

// Pack converts a record of miekg/dns.
func Pack(rr dns.RR) wire.Record {
	packed := make([]byte, dns.Len(rr)+1)
	end := Must(dns.PackRR(rr, packed, 0, nil, false))
	header := rr.Header()
	return wire.Record{Owner: wire.LeadingName(packed), Type: header.Rrtype, TTL: header.Ttl, Data: packed[end-int(header.Rdlength) : end]}
}

// Name parses a name.
func Name(text string) wire.Name { return Must(wire.ParseName(text)) }

// Write puts text at path in one step, and returns path.
func Write(t testing.TB, path, text string) string {
	t.Helper()
	Check(t, os.WriteFile(path+".new", []byte(text), 0o600))
	Check(t, os.Rename(path+".new", path))
	return path
}

// Read returns a file's text.
func Read(path string) string { return string(Must(os.ReadFile(path))) }

// File writes text to a new temporary file.
func File(t testing.TB, text string) string {
	t.Helper()
	return Write(t, filepath.Join(t.TempDir(), "file"), text)
}

// Zone loads a master file's text.
func Zone(t testing.TB, text string) *store.Zone {
	t.Helper()
	z, err := zonefile.Source{Location: File(t, text)}.Load(t.Context())
	Check(t, err)
	return z
}

// Text writes a zone as a master file.
func Text(z *store.Zone) string {
	var text strings.Builder
	Must(0, zonefile.Write(context.Background(), &text, z.Records()))
	return text.String()
}

// Edit returns a copy of z in which edit has changed, or refused, each record.
func Edit(z *store.Zone, edit func(*wire.Record) (keep bool)) *store.Zone {
	builder := store.NewBuilder(z.Apex())
	for r := range z.Records() {
		r = r.Clone()
		if edit(&r) {
			Must(0, builder.Add(r))
		}
	}
	return Must(builder.Finish())
}

// Union returns secure plus what whole has at the names that secure lacks.
func Union(secure, whole *store.Zone) *store.Zone {
	builder := store.NewBuilder(secure.Apex())
	Must(0, builder.Add(slices.Collect(secure.Records())...))
	for r := range whole.Records() {
		if node, _ := secure.Find(r.Owner); node.Empty() {
			Must(0, builder.Add(r))
		}
	}
	return Must(builder.Finish())
}

// Style is a way to sign.
type Style string

// The styles. Only the first two may hide delegations.
const (
	OptOut       Style = "opt-out"
	OptIn        Style = "opt-in"
	PlainNSEC3   Style = "nsec3"
	PlainNSEC    Style = "nsec"
	IllegalOptIn Style = "opt-in-with-standard-algorithm"
)

var (
	keyCacheLock sync.Mutex
	keyCache     = map[string][]*keys.Pair{}
)

// NewKey writes a key to dir, active from now.
func NewKey(dir string, zone wire.Name, algorithm keys.Algorithm, ksk bool, now time.Time) *keys.Pair {
	return Must(keys.Make(dir, keys.Order{Zone: zone, Algorithm: algorithm, KSK: ksk}, now))
}

// Signing gives the default options for view, with the keys used as their times say.
func Signing(view *store.Zone, pairs []*keys.Pair, now time.Time) signer.Options {
	return signer.Options{Ring: Must(signer.NewKeyring(pairs, view.SOA().TTL, now)), Now: now, Validity: signer.DefaultValidity}
}

// Keys returns one key for a zone and style, the same one throughout the process.
func Keys(t testing.TB, apex wire.Name, style Style) []*keys.Pair {
	t.Helper()
	algorithm, id := keys.ECDSAP256, apex.String()
	if style == OptIn {
		algorithm, id = keys.OptIn, id+string(style)
	}
	keyCacheLock.Lock()
	defer keyCacheLock.Unlock()
	if keyCache[id] == nil {
		keyCache[id] = []*keys.Pair{NewKey(t.TempDir(), bytes.Clone(apex), algorithm, true, time.Unix(0, 0))}
	}
	return keyCache[id]
}

// Anchor is the DS for Keys.
func Anchor(t testing.TB, apex wire.Name, style Style) []wire.Record {
	t.Helper()
	return keys.DS(Keys(t, apex, style), time.Now())
}

// Sign signs all of view.
func Sign(t testing.TB, view *store.Zone, style Style) *store.Zone {
	t.Helper()
	chainStyle := OptOut
	if style == OptIn || style == PlainNSEC || style == IllegalOptIn {
		chainStyle = OptIn
	}
	options := Signing(view, Keys(t, view.Apex(), chainStyle), time.Now())
	signed := Must(signer.Sign(t.Context(), view, options)).Zone
	if style == chainStyle {
		return signed
	}
	return Resign(t, Edit(signed, func(r *wire.Record) bool {
		switch {
		case r.Type == wire.TypeDNSKEY:
			r.Data = Keys(t, view.Apex(), style)[0].Data
		case r.Type == wire.TypeNSEC3:
			r.Data[1] = 0
		case r.Type == wire.TypeNSEC && style == PlainNSEC:
			Untag(view, r)
		}
		return true
	}), style, time.Now().Add(signer.DefaultValidity))
}

// Untag sets the NSEC bit in an Opt-In NSEC of z.
func Untag(z *store.Zone, nsec *wire.Record) {
	next := nsec.Target()
	node, _ := z.Find(nsec.Owner)
	types := []uint16{wire.TypeNSEC, wire.TypeRRSIG}
	for _, rtype := range append(node.Types(), wire.TypeDNSKEY) {
		if denial.Bitmap(nsec.Data[len(next):]).Has(rtype) {
			types = append(types, rtype)
		}
	}
	nsec.Data = rdata.AppendBitmap(bytes.Clone(next), types)
}

// Resign replaces every signature of z, and leaves its chain as it is.
func Resign(t testing.TB, z *store.Zone, style Style, expiration time.Time) *store.Zone {
	t.Helper()
	key := Keys(t, z.Apex(), style)[0]
	builder := store.NewBuilder(z.Apex())
	for r := range z.Records() {
		if r.Type != wire.TypeRRSIG {
			Check(t, builder.Add(r))
		}
	}
	for _, set := range z.SetsToSign() {
		rrset, _ := set.Set(set.Type)
		Check(t, builder.Add(Must(key.Sign(rrset, time.Now().AddDate(-1, 0, 0), expiration))))
	}
	return Must(builder.Finish())
}

// Views splits and signs a whole zone.
func Views(t testing.TB, text string, style Style) (secure, legacy *store.Zone) {
	t.Helper()
	legacy = Zone(t, text)
	return Sign(t, Must(split.Split(legacy, nil)).Zone, style), legacy
}

// WithSerial gives text that starts with Head another serial.
func WithSerial(text, serial string) string {
	return strings.Replace(text, "hostmaster 1 ", "hostmaster "+serial+" ", 1)
}

// Churning is a registry that has other records in each version, so that no two can be mistaken.
func Churning(t testing.TB, serial int) *store.Zone {
	t.Helper()
	more := fmt.Sprintf("$GENERATE 1-200 d$ NS ns\nv%d NS ns\nd%d DS %s\n", serial, 1+serial%200, DS)
	return Zone(t, WithSerial(Registry, fmt.Sprint(serial))+more)
}

// SecureDelegations is the text of a zone that has so many, and no others.
func SecureDelegations(count int) string {
	return Head + fmt.Sprintf("$GENERATE 1-%d d$ NS ns\n$GENERATE 1-%[1]d d$ DS %s\n", count, DS)
}
