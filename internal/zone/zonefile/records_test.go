package zonefile_test

import (
	"bytes"
	"encoding/hex"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/rdata"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/zonefile"
	"viewmerge/test/dnstest"
)

func readOne(t *testing.T, typeAndData string) wire.Record {
	t.Helper()
	records, err := zonefile.ReadText("a "+typeAndData, true)
	dnstest.Check(t, err)
	return records[0]
}

// randomLines gives valid entries of every type.
func randomLines(each int) (lines []string) {
	random := rand.New(rand.NewPCG(1, 15))
	for _, mnemonic := range slices.Sorted(maps.Keys(dnstest.DataForms)) {
		for range each {
			lines = append(lines, "a"+dnstest.RandomLabel(random)+" "+mnemonic+" "+dnstest.RandomData(random, mnemonic))
		}
	}
	return lines
}

func randomRecords(t *testing.T) []wire.Record {
	t.Helper()
	records, err := zonefile.ReadText(strings.Join(randomLines(60), "\n"), true)
	dnstest.Check(t, err)
	return records
}

// test/interop holds all types against BIND. These are the ones that BIND lacks, and
// those that are easy to get wrong.
func TestDataInWireForm(t *testing.T) {
	for text, want := range map[string]string{
		`MD b.`:                               "016200",
		`CLA TCP-V4-V7 "a"`:                   "095443502d56342d5637" + "0161",
		`IPN 1.2`:                             "0000000100000002",
		`IPN 18446744073709551615`:            "ffffffffffffffff",
		`UID 258`:                             "00000102",
		`ISO \# 1 ab`:                         "ab",
		`AMTRELAY 10 1 1 192.0.2.1`:           "0a81c0000201",
		`CAA 0 issue "a\\b"`:                  "00056973737565615c62",
		`CERT IPIX 1 ECC-GOST AAAA`:           "000400010c000000",
		`DSYNC CDS NOTIFY 5300 .`:             "003b0114b400",
		`DNSKEY zone|KSK dnssec ed25519 AA==`: "0101030f00",
		`HTTPS 1 . ohttp no-default-alpn="" alpn="h3"`: "000100" + "00010003026833" + "00020000" + "00080000",
		`LOC 1 2 32.3 N 3 4 5 E 0m`:                    "00121613" + "8039416c" + "80a88888" + "00989680",
		`NXT . A 30`:                                   "00" + "40000002",
		`SIG 1 1 1 1 21060207062816 0 1 . AA==`:        "0001010100000001" + "0000000000000000" + "00010000",
		`WKS 192.0.2.1 tcp 0 9`:                        "c000020106" + "8040",
	} {
		if got := hex.EncodeToString(readOne(t, text).Data); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

// A zone that is only served must not be lost to one such record, but name servers
// would refuse a signed zone that has it.
func TestMalformedDataIsRefusedOnlyByAStrictReader(t *testing.T) {
	for text, cause := range map[string]string{
		`TLSA 3 1 1`:                    "the certificate data is missing",
		`SSHFP 1 2 ab`:                  "has 1 octets, but one of type 2 has 32",
		`CDS 1 13 2 ab`:                 "has 1 octets",
		`CDNSKEY 257 3 13`:              "the key is missing",
		`KEY 49152 3 8 AAAA`:            "after the last field",
		`CERT 1 1 1`:                    "the certificate is missing",
		`IPSECKEY 1 0 0 .`:              "the key is missing",
		`TXT \# 0`:                      "the text is missing",
		`TXT \# 2 0561`:                 "cut short",
		`CAA 0 is-sue x`:                "letters and digits",
		`X25 12`:                        "four or more digits",
		`NAPTR 1 1 u s "!a!b" .`:        "!EXPRESSION!REPLACEMENT!",
		`CSYNC \# 9 000000010001000100`: "bitmap",
		`APL \# 5 0001080100`:           "ends in a zero",
		`A6 \# 2 8100`:                  "more than 128 bits",
		`LOC \# 16 00a21613800000008000000000989680`: "power of ten",
		`SVCB 1 . port=1 port=2`:                     "port twice",
		`SVCB 1 . no-default-alpn`:                   "without alpn",
		`SVCB 1 . mandatory=port`:                    "port in mandatory",
		`SVCB 1 . alpn=h2,`:                          "bad alpn",
		`SVCB 1 . key3=a`:                            "bad port",
		`SVCB 1 . dohpath=/q`:                        "bad dohpath",
	} {
		_, err := zonefile.ReadText("a "+text, true)
		dnstest.WantError(t, err, "text:1: a.example. "+strings.Fields(text)[0], cause)
		records, err := zonefile.ReadText("a "+text, false)
		dnstest.Check(t, err)
		wantWrittenFaithfully(t, records[0])
	}
}

func wantWrittenFaithfully(t *testing.T, r wire.Record) {
	t.Helper()
	owner := string(rdata.AppendNameText(nil, r.Owner))
	for _, line := range []string{string(r.AppendLine(nil)), owner + " " + r.Brief()} {
		again, err := zonefile.ReadText(line, false)
		if err != nil || len(again) != 1 || again[0].Type != r.Type || !bytes.Equal(again[0].Owner, r.Owner) || !bytes.Equal(again[0].Data, r.Data) {
			t.Fatalf("%s %x was written as %q, which gives %v, %v", wire.TypeName(r.Type), r.Data, line, again, err)
		}
	}
}

// withDamage adds to the random records copies with an octet changed, and copies cut short.
func withDamage(t *testing.T) []wire.Record {
	t.Helper()
	random := rand.New(rand.NewPCG(1, 16))
	sound := randomRecords(t)
	all := slices.Clone(sound)
	for _, r := range sound {
		if len(r.Data) == 0 {
			continue
		}
		changed, cut := r.Clone(), r.Clone()
		changed.Data[random.IntN(min(24, len(r.Data)))] = byte(random.Uint32())
		cut.Data = cut.Data[:random.IntN(len(r.Data))]
		all = append(all, changed, cut)
	}
	return slices.DeleteFunc(all, func(r wire.Record) bool { return !wire.ValidData(r.Type, r.Data) })
}

// A transfer may bring any data, sound or not.
func TestAnyDataIsWrittenFaithfully(t *testing.T) {
	for _, r := range withDamage(t) {
		wantWrittenFaithfully(t, r)
	}
}

// printedByMiekg returns the text that miekg/dns gives r, and the data that it reads in that.
func printedByMiekg(r wire.Record) (text string, data []byte) {
	r.Owner = dnstest.Name("a.example.")
	rr, _, err := dns.UnpackRR(r.Append(nil), 0)
	if _, unknown := rr.(*dns.RFC3597); err != nil || unknown {
		return "", nil
	}
	again, err := dns.NewRR(rr.String())
	if err != nil || again == nil || again.String() != rr.String() {
		return "", nil
	}
	packed := make([]byte, dns.MaxMsgSize)
	end, err := dns.PackRR(again, packed, 0, nil, false)
	if err != nil {
		return "", nil
	}
	return rr.String(), packed[end-int(again.Header().Rdlength) : end]
}

// The first release wrote a record as miekg/dns prints it, if that read back alike. Its
// signed zones must go on meaning the same.
func TestWhatMiekgPrintsIsReadAlike(t *testing.T) {
	compared := map[uint16]bool{}
	for _, r := range withDamage(t) {
		text, want := printedByMiekg(r)
		// miekg/dns takes an NXT's bitmap for an NSEC's. The others were refused if malformed.
		wasRefused := slices.Contains([]uint16{wire.TypeRRSIG, wire.TypeDNSKEY, wire.TypeNSEC3}, r.Type) && rdata.Check(r.Type, want) != nil
		if len(want) == 0 || r.Type == wire.TypeNXT || wasRefused {
			continue
		}
		compared[r.Type] = true
		if ours, err := zonefile.ReadText(text, false); err != nil || !bytes.Equal(ours[0].Data, want) {
			t.Errorf("%s gives %v, %v; want %x", text, ours, err, want)
		}
	}
	if len(compared) < 60 {
		t.Errorf("only %d types were compared", len(compared))
	}
}

func TestTheWriterIsConservative(t *testing.T) {
	for text, want := range map[string]string{
		`MX 1 a\.b/c.`:                      "MX\t1 a\\046b\\047c.",
		`RESINFO a`:                         "TYPE261\t\\# 2 0161",
		`NSEC . A NULL CAA RESINFO`:         "NSEC\t. A TYPE10 CAA TYPE261",
		`RRSIG DSYNC 13 2 1 0 0 1 . AA==`:   "RRSIG\tTYPE66 13 2 1 19700101000000 19700101000000 1 . AA==",
		`HTTPS 1 . no-default-alpn alpn=h3`: "HTTPS\t1 . alpn=\"h3\" no-default-alpn",
		`SVCB 1 . dohpath=/{?dns}`:          "SVCB\t1 . key7=\"/{?dns}\"",
		`SVCB 1 . alpn=a\\,b`:               "TYPE64\t\\# 11 0001000001000403612c62",
		`CAA 0 Issue ""`:                    "TYPE257\t\\# 7 00054973737565",
		`CSYNC 1 0`:                         "TYPE62\t\\# 6 000000010000",
		`APL`:                               "TYPE42\t\\# 0",
	} {
		r := readOne(t, text)
		if got := string(r.AppendLine(nil)); got != "a.example.\t7\tIN\t"+want+"\n" {
			t.Errorf("%s is written as %q", text, got)
		}
	}
}

func TestCanonicalFormFoldsTheNamesOfOldTypesAlone(t *testing.T) {
	for text, want := range map[string]string{
		`NS B.`:                    `NS b.`,
		`SOA B. C. 65 66 67 68 69`: `SOA b. c. 65 66 67 68 69`,
		`NAPTR 65 66 U S "" B.`:    `NAPTR 65 66 "U" "S" "" b.`,
		`A6 120 ::41 B.`:           `A6 120 ::41 b.`,
		`NSAP-PTR B.`:              `NSAP-PTR b.`,
		`NXT B. A`:                 `NXT b. A`,
		`NSEC B. A`:                `NSEC B. A`,
		`HINFO B C`:                `HINFO "B" "C"`,
		`HTTPS 1 B.`:               `HTTPS 1 B.`,
		`IPSECKEY 1 3 1 B. QUFB`:   `IPSECKEY 1 3 1 B. QUFB`,
	} {
		r := readOne(t, text)
		rdata.Canonicalize(r.Type, r.Data)
		if r.Brief() != want {
			t.Errorf("%s gives %s, want %s", text, r.Brief(), want)
		}
	}
}

// FuzzReader holds that any text either fails, or gives records that the rest of the
// program can rely on and that are written as they were read.
func FuzzReader(f *testing.F) {
	for _, line := range randomLines(2) {
		f.Add(line)
	}
	f.Add("$ORIGIN a\n$TTL 1h\n@ IN SOA (a b 1 2 3 4 5) ; c\n TXT \"x\\\ny\"\n$GENERATE 1-9/2 h${1,3,n} 5 MX \"$ m$$\"")
	f.Fuzz(func(t *testing.T, text string) {
		if tooMuchForFuzzing(text) {
			return
		}
		records, _ := zonefile.ReadText(text, false) // those before an error count too
		for _, r := range records[:min(len(records), 20)] {
			if len(wire.LeadingName(r.Owner)) != len(r.Owner) || !wire.ValidData(r.Type, r.Data) {
				t.Fatalf("invalid: %q %d %x", r.Owner, r.Type, r.Data)
			}
			wantWrittenFaithfully(t, r)
		}
	})
}

// FuzzWriter starts from octets, as a transfer does.
func FuzzWriter(f *testing.F) {
	records, _ := zonefile.ReadText(strings.Join(randomLines(2), "\n"), true)
	for _, r := range records {
		f.Add(r.Type, r.Data[:min(len(r.Data), 200)])
	}
	f.Fuzz(func(t *testing.T, rtype uint16, data []byte) {
		if len(data) > rdata.MaxSize || wire.IsMetaType(rtype) || !wire.ValidData(rtype, data) {
			return
		}
		r := wire.Record{Owner: wire.Name{0}, Type: rtype, Data: bytes.Clone(data)}
		rdata.Canonicalize(r.Type, r.Data)
		wantWrittenFaithfully(t, r)
	})
}
