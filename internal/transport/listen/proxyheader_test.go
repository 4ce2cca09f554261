package listen

import (
	"bytes"
	"testing"

	"viewmerge/test/dnstest"
)

func TestParseProxyHeader(t *testing.T) {
	local := []byte("\r\n\r\n\x00\r\nQUIT\n\x20\x00\x00\x00")
	for want, header := range map[string][]byte{"192.0.2.1": dnstest.ProxyHeader("192.0.2.1"), "2001:db8::1": dnstest.ProxyHeader("2001:db8::1"), "invalid IP": local} {
		if client, rest, err := ParseProxyHeader(append(header, "dns"...)); err != nil || client.String() != want || string(rest) != "dns" {
			t.Errorf("got %v, %q, %v; want %s", client, rest, err, want)
		}
		if _, _, err := ParseProxyHeader(header[:len(header)-1]); err == nil {
			t.Errorf("%s: a cut header was accepted", want)
		}
	}
}

func TestOnlyStreamsAndDatagramsAreProxied(t *testing.T) {
	for transport := range byte(16) {
		header := dnstest.ProxyHeader("192.0.2.1")
		header[13] = 0x10 | transport
		if _, _, err := ParseProxyHeader(header); (err == nil) != (transport == 1 || transport == 2) {
			t.Errorf("transport %d: %v", transport, err)
		}
	}
}

// FuzzProxyHeader holds that a stream and a datagram are read alike.
func FuzzProxyHeader(f *testing.F) {
	f.Add(append(dnstest.ProxyHeader("2001:db8::1"), "dns"...))
	f.Fuzz(func(t *testing.T, data []byte) {
		want, rest, wantErr := ParseProxyHeader(data)
		stream := bytes.NewReader(data)
		if got, err := readProxyHeader(stream); got != want || (err == nil) != (wantErr == nil) || err == nil && stream.Len() != len(rest) {
			t.Fatalf("got %v, %v; want %v, %v", got, err, want, wantErr)
		}
	})
}
