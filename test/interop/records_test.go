//go:build linux && integration

package interop

import (
	"encoding/binary"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"viewmerge/internal/dns/rdata"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/zonefile"
	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

var recordSeed = flag.Uint64("seed", 1, "for the random records")

const recordsOfEachType = 25

// randomRecords gives a zone in which each record has a name of its own.
func randomRecords(leftOut ...string) string {
	random := rand.New(rand.NewPCG(*recordSeed, 14))
	var text strings.Builder
	text.WriteString(dnstest.Head)
	for _, mnemonic := range slices.Sorted(maps.Keys(dnstest.DataForms)) {
		for i := 0; i < recordsOfEachType && !slices.Contains(leftOut, mnemonic); i++ {
			owner := fmt.Sprintf("%s%d%s", mnemonic, i, dnstest.RandomLabel(random))
			switch mnemonic {
			case "NSEC3":
				owner = fmt.Sprintf("%032d", i)
			case "DS", "NS":
				fmt.Fprintf(&text, "%s 60 NS ns.invalid.\n%[1]s 60 DS %s\n", owner, dnstest.DS)
			}
			ttlAndClass := []string{"60", "IN 1m", "60 class1"}[random.IntN(3)]
			fmt.Fprintf(&text, "%s %s %s %s\n", owner, ttlAndClass, mnemonic, dnstest.RandomData(random, mnemonic))
		}
	}
	return text.String()
}

// octets is a set of records, each with its data in hexadecimal.
type octets map[string]bool

func (set octets) add(r wire.Record) error {
	set[fmt.Sprintf("%s %d %s %x", wire.AppendLower(nil, r.Owner), r.TTL, wire.TypeName(r.Type), r.Data)] = true
	return nil
}

func octetsOf(z *store.Zone) octets {
	set := octets{}
	for r := range z.Records() {
		dnstest.Must(0, set.add(r))
	}
	return set
}

func wantSameOctets(t *testing.T, what string, got, want octets) {
	t.Helper()
	var differences []string
	for mark, pair := range map[string][2]octets{"extra": {got, want}, "missing": {want, got}} {
		for record := range pair[0] {
			if !pair[1][record] {
				differences = append(differences, record+" is "+mark)
			}
		}
	}
	if len(differences) > 0 || len(want) < 3 {
		slices.Sort(differences)
		t.Errorf("%s: %d differences in %d records:\n%s", what, len(differences), len(want), strings.Join(differences[:min(200, len(differences))], "\n"))
	}
}

var compileZone = strings.Fields("named-compilezone -i none -k ignore -n ignore -m ignore -r ignore")

// readByBIND takes BIND's reading from its raw format, so that none of our text code is in it.
func readByBIND(t *testing.T, path string) octets {
	t.Helper()
	const (
		fileHeadSize                    = 24
		typeAt, ttlAt, countAt, ownerAt = 6, 10, 14, 18
	)
	out := filepath.Join(t.TempDir(), "raw")
	lab.Run(t, filepath.Dir(path), slices.Concat(compileZone, []string{"-F", "raw", "-o", out, "example.", path})...)
	set := octets{}
	for raw := []byte(dnstest.Read(out))[fileHeadSize:]; len(raw) > 0; raw = raw[binary.BigEndian.Uint32(raw):] {
		rest := raw[ownerAt:]
		next := func() []byte {
			field := rest[2:][:binary.BigEndian.Uint16(rest)]
			rest = rest[2+len(field):]
			return field
		}
		r := wire.Record{Owner: next(), Type: binary.BigEndian.Uint16(raw[typeAt:]), TTL: binary.BigEndian.Uint32(raw[ttlAt:])}
		for range binary.BigEndian.Uint32(raw[countAt:]) {
			r.Data = next()
			dnstest.Check(t, set.add(r))
		}
	}
	return set
}

// readByUs gives the records as the reader yields them, before the store folds any name.
func readByUs(t *testing.T, path string) octets {
	t.Helper()
	set := octets{}
	dnstest.Check(t, zonefile.EachRecord(path, dnstest.Name("example."), 0, set.add))
	return set
}

func TestEveryTypeOfBINDHasRandomRecords(t *testing.T) {
	t.Parallel()
	// A zone has one SOA. BIND refuses MD and MF in a primary, and does not know the others.
	others := []string{"SOA", "MD", "MF", "CLA", "IPN", "UNECE", "ISO"}
	for rtype := range 1 << 16 {
		name := rdata.TypeName(uint16(rtype))
		inZones := !strings.HasPrefix(name, "TYPE") && !wire.IsMetaType(uint16(rtype))
		if inZones && dnstest.DataForms[name] == nil && !slices.Contains(others, name) {
			t.Errorf("dnstest.DataForms lacks %s", name)
		}
	}
}

func TestRandomRecordsAreReadAsBINDReadsThem(t *testing.T) {
	t.Parallel()
	lab.Need(t, "named-compilezone")
	source := dnstest.File(t, randomRecords())
	want := readByBIND(t, source)
	wantSameOctets(t, "our reading", readByUs(t, source), want)
	_, err := zonefile.Source{Location: source, Strict: true}.Load(t.Context())
	dnstest.Check(t, err)

	for _, style := range []string{"full", "relative"} {
		dump := filepath.Join(t.TempDir(), style)
		lab.Run(t, "", slices.Concat(compileZone, []string{"-s", style, "-o", dump, "example.", source})...)
		wantSameOctets(t, "our reading of BIND's "+style+" dump", readByUs(t, dump), want)
	}
}

// misreadByLDNS lists the types whose data ldns 1.8 cuts short, in any text form.
var misreadByLDNS = []string{"NSAP-PTR", "SINK"}

// foldAsNSD overlooks letter case in the types whose names NSD 4.6 folds although it
// must not, in any text form.
func foldAsNSD(r *wire.Record) (keep bool) {
	if slices.Contains([]string{"SVCB", "HTTPS", "LP", "IPSECKEY"}, wire.TypeName(r.Type)) {
		r.Data = wire.AppendLower(nil, r.Data)
	}
	return true
}

func TestRandomRecordsSurviveWriterServersAndTransfer(t *testing.T) {
	t.Parallel()
	lab.NeedIsolated(t, "named-compilezone", "ldns-read-zone", "named", "knotd", "nsd")
	whole := dnstest.Zone(t, randomRecords())
	written := dnstest.File(t, dnstest.Text(whole))
	wantSameOctets(t, "BIND's reading", readByBIND(t, written), octetsOf(whole))

	forLDNS := dnstest.Zone(t, randomRecords(misreadByLDNS...))
	generic := lab.Run(t, "", "ldns-read-zone", "-U", "SOA", dnstest.File(t, dnstest.Text(forLDNS)))
	generic = strings.ReplaceAll(generic, `"`, `\"`) // which ldns fails to escape in a name
	wantSameOctets(t, "ldns's reading", readByUs(t, dnstest.File(t, generic)), octetsOf(forLDNS))

	keyFile := dnstest.File(t, "hmac-sha256:"+lab.KeyName+":"+lab.KeySecret)
	key := dnstest.Must(zonefile.ReadTSIGKey(keyFile, ""))
	for name, start := range lab.NameServers {
		t.Run(name, func(t *testing.T) {
			server := start(t, lab.NewAddress(t), lab.ZoneFile{Origin: "example.", Path: written})
			source := zonefile.Source{Location: zonefile.TransferLocation(server.Address, whole.Apex()), TSIG: key}
			transferred, err := source.Load(t.Context())
			dnstest.Check(t, err)
			got, want := transferred, whole
			if name == "nsd" {
				got = dnstest.Edit(got, foldAsNSD)
				want = dnstest.Edit(want, foldAsNSD)
			}
			wantSameOctets(t, "the transfer", octetsOf(got), octetsOf(want))
			if serial, err := dnstest.Must(source.Client()).QuerySerial(t.Context()); err != nil || serial != whole.Serial() {
				t.Errorf("serial %d, %v", serial, err)
			}
		})
	}
}

func TestRandomRecordsAreSignedSoThatPeersVerifyThem(t *testing.T) {
	t.Parallel()
	lab.Need(t, "named-compilezone", "dnssec-verify", "ldns-verify-zone", "kzonecheck", "nsd-checkzone")
	signAllBut := func(leftOut ...string) *signed {
		return sign(t, "example.", randomRecords(append(leftOut, "RRSIG", "NSEC", "NSEC3")...))
	}
	// BIND holds any DNSKEY below the apex to be bogus, whoever has signed it.
	lab.Run(t, "", "dnssec-verify", "-q", "-o", "example.", signAllBut("DNSKEY").secure)
	lab.Run(t, "", "ldns-verify-zone", signAllBut(misreadByLDNS...).secure)
	// Knot's checker also wants glue, and digest types that it knows.
	lab.Run(t, "", "kzonecheck", "-d", "off", "-o", "example.", signAllBut("NS", "DS").secure)

	s := signAllBut()
	lab.Run(t, "", "nsd-checkzone", "example.", s.secure)
	output := readByBIND(t, s.secure)
	for record := range octetsOf(dnstest.Zone(t, dnstest.Read(s.source))) {
		if !output[record] {
			t.Errorf("the signed zone lacks %s", record)
		}
	}
}
