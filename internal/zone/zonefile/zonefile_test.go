package zonefile_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/miekg/dns"
	"golang.org/x/text/encoding/unicode"

	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/zonefile"
	"viewmerge/test/dnstest"
)

const (
	soa   = "example. 7200 IN SOA ns.example. admin.example. 1 2 3 4 7200\n"
	rest  = "example. 7200 IN NS ns.example.\nd1.example. 7200 IN NS ns1.example.net.\nd2.example. 7200 IN NS ns2.example.net.\n"
	clean = soa + rest
	dig   = "\n; <<>> DiG 9.18 <<>> @192.0.2.1 example. AXFR\n;; global options: +cmd\n"
)

func load(t *testing.T, text string) (*store.Zone, error) {
	t.Helper()
	return zonefile.Source{Location: dnstest.File(t, text)}.Load(t.Context())
}

func zipped(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	dnstest.Must(w.Write([]byte(text)))
	dnstest.Must(0, w.Close())
	return out.String()
}

func utf16(order unicode.Endianness, mark unicode.BOMPolicy, text string) string {
	return dnstest.Must(unicode.UTF16(order, mark).NewEncoder().String(text))
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	want := dnstest.Zone(t, clean)
	included := dnstest.File(t, utf16(unicode.LittleEndian, unicode.UseBOM, rest))
	for name, text := range map[string]string{
		"BOM":              "\ufeff" + clean,
		"joined BOMs":      "\ufeff" + soa + "\ufeff" + rest,
		"CRLF":             strings.ReplaceAll(clean, "\n", "\r\n") + "\x1a",
		"CR":               strings.ReplaceAll(clean, "\n", "\r"),
		"no last newline":  strings.TrimSpace(clean),
		"UTF-16":           utf16(unicode.LittleEndian, unicode.UseBOM, clean),
		"UTF-16, no mark":  utf16(unicode.BigEndian, unicode.IgnoreBOM, clean),
		"gzip":             zipped(clean),
		"capitals":         strings.ToUpper(clean),
		"SOA last":         rest + soa,
		"duplicates":       clean + strings.ToUpper(rest),
		"a higher TTL":     clean + "d1.example. 9999 NS ns1.example.net.\n",
		"no TTL":           strings.ReplaceAll(clean, " 7200 IN", ""),
		"origin by SOA":    "@ 2h NS ns\nd1 NS ns1.example.net.\nd2 NS ns2.example.net.\n" + soa,
		"$GENERATE":        "$ORIGIN example.\n$TTL 2h\n@ SOA ns admin (1 2 3 ; c\n 4 2h)\n NS ns\n$GENERATE 1-2 d$ NS ns$.example.net.\n",
		"$INCLUDE":         soa + `$INCLUDE "` + included + "\"\n",
		"Latin-1 comment":  "; caf\xe9\n" + clean,
		"dig with its key": dig + clean + soa + "key. 0 ANY TSIG hmac-sha256. 1 300 32 AAAA 1 NOERROR 0\n;; XFR size: 5 records\n",
	} {
		if got, err := load(t, text); err != nil || !got.Equal(want) {
			t.Errorf("%s: error %v, or another zone", name, err)
		}
	}
}

func TestErrorsGiveFileLineAndCause(t *testing.T) {
	for text, want := range map[string][]string{
		clean + "x A 192.0.2\n":         {"file:5:", "not an IPv4 address"},
		clean + "x NSEC3 1 1 0 - 9K":    {"file:5:", "bad data"},
		clean + "x MX \\# 4 0001c00c":   {"file:5:", "bad data"},
		clean + "x A \\# 3 c000020101":  {"file:5:", "given as 3, but 5 octets follow"},
		clean + "x HINFO \\# x":         {"file:5:", "length is missing"},
		clean + "x 60 IN SPFF a":        {"file:5:", `"SPFF" is not a known record type`},
		clean + "x FOO a":               {"file:5:", `"FOO" is not a known record type`},
		clean + "x 192.0.2.1":           {"file:5:", "is the type missing?"},
		clean + "x TYPE999 a":           {"file:5:", `write \# LENGTH HEX`},
		clean + "x CLASS3 TXT a":        {"file:5:", "class IN"},
		clean + "x MX 1 a b":            {"file:5:", `"b" comes after the last field`},
		clean + "x MX 65536 a":          {"file:5:", `the preference "65536" is not a number from 0 to 65535`},
		clean + "x TXT a)":              {"file:5:", "never opened"},
		clean + "x TXT (a\nb\n\"c\n)":   {"file:5:", "quotation mark"},
		clean + "x TXT \u201ca b\u201d": {"file:5:", `\u201c`, "straight"},
		clean + "x TXT \"\\256\"":       {"file:5:", "bad escape"},
		clean + "a..b TXT a":            {"file:5:", "empty label"},
		clean + "x RRSIG A 13 2 60 20300101000000 20200101000000 1 example.": {"file:5:", "signature is missing"},
		clean + "x RRSIG A 13 2 60 20300230000000 20200101000000 1 . AAAA":   {"file:5:", "expiration"},
		clean + "$GENERATE 2-1 a$ TXT a":                                     {"file:5:", "range"},
		clean + "$GENERATE 1-2 a${0,1,q} TXT a":                              {"file:5:", "OFFSET"},
		clean + "$GENERATE 255-256 a$ A 192.0.2.$":                           {"file:5:", "a256.example. A", "192.0.2.256"},
		clean + "$TTL":                                {"file:5:", "write $TTL TIME"},
		clean + "$FOO":                                {"file:5:", "not a directive"},
		clean + "x NS ns.example.net.\u00a0":          {"file:5:", `\u00a0`, "not plain ASCII"},
		clean + "ns":                                  {"file:5:"},
		clean + "x A":                                 {"file:5:"},
		clean + "x.example.":                          {"file:5:"},
		clean + "x TXT (a\n":                          {"file:5:", "parenthesis"},
		clean + "x.other. A 192.0.2.1\n":              {"file:5:", "outside the zone"},
		clean + "x CH TXT a\n":                        {"file:5:", "class IN"},
		clean + "d1 DS 1 13 2 abc\n":                  {"file:5:", "bad data"},
		clean + "@ DNSKEY 257 3 13 !!\n":              {"file:5:", "base64"},
		clean + "b\u00fccher NS ns\n":                 {"file:5:", "xn--"},
		clean + "x CNAME a\nx A 192.0.2.1\n":          {"file:6:", "no other data"},
		clean + strings.Replace(soa, " 1 ", " 2 ", 1): {"file:5:", "only one"},
		clean + "$INCLUDE nowhere\n":                  {"file:5:", "nowhere"},
		"@ 60 SOA ns admin 1 2 3 4 5\n":               {"file:1:", "--origin"},
		dig + clean:                                   {"closing SOA"},
		zipped(clean)[:60]:                            {"file", "unexpected EOF"},
		rest:                                          {"no SOA"},
		"":                                            {"no SOA"},
	} {
		_, err := load(t, text)
		dnstest.WantError(t, err, want...)
	}
}

var longRange = regexp.MustCompile(`(?is)generate.*-\d{4}`)

// tooMuchForFuzzing reports whether text may read other files, or take seconds.
func tooMuchForFuzzing(text string) bool {
	text = strings.ReplaceAll(text, "\x00", "")
	return strings.Contains(strings.ToUpper(text), "INCLUDE") || longRange.MatchString(text) || strings.HasPrefix(text, "\x1f\x8b")
}

// FuzzLoad holds that a file either fails, or gives a zone that can be written,
// read back and queried.
func FuzzLoad(f *testing.F) {
	f.Add(dnstest.Registry)
	secure, _ := dnstest.Views(f, dnstest.Registry, dnstest.OptOut)
	f.Add(dnstest.Text(secure))
	path := filepath.Join(f.TempDir(), "zone")
	f.Fuzz(func(t *testing.T, text string) {
		if tooMuchForFuzzing(text) {
			return
		}
		z, err := zonefile.Source{Location: dnstest.Write(t, path, text)}.Load(context.Background())
		if err != nil {
			return
		}
		again, err := zonefile.Source{Location: dnstest.Write(t, path, dnstest.Text(z))}.Load(context.Background())
		if err != nil || !again.Equal(z) {
			t.Fatalf("error %v, or another zone, from:\n%s", err, dnstest.Text(z))
		}
		_ = z.CheckSecureView() // either result is fine; it must not panic
		for p := range z.Walk() {
			new(store.Responder).Append(nil, z, p.Owner, dns.TypeMX, true)
		}
	})
}
