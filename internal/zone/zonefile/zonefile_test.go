package zonefile_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"net"
	"path/filepath"
	"slices"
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

func TestIncludeIsRelativeToItsFile(t *testing.T) {
	dir := t.TempDir()
	dnstest.Write(t, filepath.Join(dir, "part"), rest+"bad A x\n")
	_, err := zonefile.Source{Location: dnstest.Write(t, filepath.Join(dir, "top"), soa+"$INCLUDE part\n")}.Load(t.Context())
	dnstest.WantError(t, err, "part:4:")
}

func TestErrorsGiveFileLineAndCause(t *testing.T) {
	for text, want := range map[string][]string{
		clean + "x A 192.0.2\n":                       {"file:5:", "bad A"},
		clean + "x NSEC3 1 1 0 - 9K":                  {"file:5:", "bad data"},
		clean + "x TXT \\# 0":                         {"file:5:", "bad data"},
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

func TestWrittenZonesReadBack(t *testing.T) {
	z := dnstest.Zone(t, clean+`
a\.b\032\(\;\"\$ TXT "\"quoted\" \000\255" ""
\$x TYPE999 \# 0
\@  TYPE998 \# 2 abcd
n NULL \# 1 00
n CAA 0 issue "ca.example.net"
n HTTPS 1 . alpn=h2
n LOC 52 22 23.000 N 4 53 32.000 E -2.00m
n NSEC n.example. TXT A
`)
	if !dnstest.Zone(t, dnstest.Text(z)).Equal(z) {
		t.Errorf("another zone from:\n%s", dnstest.Text(z))
	}
}

const secret = "c2VjcmV0LXNlY3JldC1zZWNyZXQ="

func transferServer(t *testing.T, records []dns.RR) string {
	t.Helper()
	listener := dnstest.Must(net.Listen("tcp", "127.0.0.1:0"))
	started := make(chan struct{})
	server := &dns.Server{Listener: listener, TsigSecret: map[string]string{"key.": secret}, NotifyStartedFunc: func() { close(started) }}
	server.Handler = dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		defer w.Close()
		if query.IsTsig() == nil || w.TsigStatus() != nil {
			_ = w.WriteMsg(new(dns.Msg).SetRcode(query, dns.RcodeRefused))
			return
		}
		messages := make(chan *dns.Envelope, len(records))
		for chunk := range slices.Chunk(records, 2) {
			messages <- &dns.Envelope{RR: chunk}
		}
		close(messages)
		_ = new(dns.Transfer).Out(w, query, messages)
	})
	go func() { _ = server.ActivateAndServe() }()
	<-started
	t.Cleanup(func() { dnstest.Check(t, server.Shutdown()) })
	return "axfr://" + listener.Addr().String() + "/Example"
}

func TestTransfer(t *testing.T) {
	var records []dns.RR
	for line := range strings.Lines(clean + soa) {
		records = append(records, dnstest.Must(dns.NewRR(line)))
	}
	key := &zonefile.TSIGKey{Name: "key.", Algorithm: dns.HmacSHA256, Secret: secret}
	whole := zonefile.Source{Location: transferServer(t, records), TSIG: key}
	if !dnstest.Must(whole.Load(t.Context())).Equal(dnstest.Zone(t, clean)) || dnstest.Must(whole.Serial(t.Context())) != 1 {
		t.Error("another zone or serial")
	}
	_, err := zonefile.Source{Location: whole.Location}.Load(t.Context())
	dnstest.WantError(t, err, "refused", "TSIG")
	_, err = zonefile.Source{Location: transferServer(t, records[:4]), TSIG: key}.Load(t.Context())
	dnstest.WantError(t, err, "cut short")
}

func TestTSIGKeyFiles(t *testing.T) {
	want := zonefile.TSIGKey{Name: "key.", Algorithm: dns.HmacSHA512, Secret: secret}
	for _, text := range []string{
		"# made by hand\r\nkey \"Key\" {\r\n\talgorithm HMAC-SHA512;\r\n\tsecret \"" + secret + "\";\r\n};\r\n",
		"key:\n  - id: key\n    algorithm: hmac-sha512\n    secret: " + secret,
		"key:\n name: \"key.\"\n algorithm: hmac-sha512\n secret: \"" + secret + "\"",
		"\ufeffhmac-sha512:key:" + secret,
	} {
		if got, err := zonefile.ReadTSIGKey(dnstest.File(t, text)); err != nil || *got != want {
			t.Errorf("%q: %+v, %v", text, got, err)
		}
	}
	_, err := zonefile.ReadTSIGKey(dnstest.File(t, "hmac-md5:key:"+secret))
	dnstest.WantError(t, err, "hmac-md5")
}

// FuzzLoad holds that a file either fails, or gives a zone that can be written,
// read back and queried.
func FuzzLoad(f *testing.F) {
	f.Add(dnstest.Registry)
	secure, _ := dnstest.Views(f, dnstest.Registry, dnstest.OptOut)
	f.Add(dnstest.Text(secure))
	path := filepath.Join(f.TempDir(), "zone")
	f.Fuzz(func(t *testing.T, text string) {
		if upper := strings.ToUpper(strings.ReplaceAll(text, "\x00", "")); strings.Contains(upper, "INCLUDE") || strings.Contains(upper, "GENERATE") {
			return // the one would read other files, and the other is slow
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
