package proxy

import (
	"encoding/hex"
	"net/netip"
	"testing"
	"time"

	"viewmerge/test/dnstest"
)

// The figures are those of RFC 9018 A.1.
func TestInteroperableCookie(t *testing.T) {
	secrets := cookieSecrets{[16]byte(dnstest.Must(hex.DecodeString("e5e973e5a6b2a43f48e7dc849e37bfcf")))}
	client, made := netip.MustParseAddr("198.51.100.100"), time.Unix(1559731985, 0)
	option := secrets.appendOption(nil, dnstest.Must(hex.DecodeString("2464c4abcf10c957")), client, made)[4:]
	if got, want := hex.EncodeToString(option), "2464c4abcf10c957010000005cf79f111f8130c3eee29480"; got != want {
		t.Fatalf("got %s, want %s", got, want)
	}
	for name, right := range map[string]bool{
		"fresh":          secrets.valid(option, client, made.Add(time.Hour)),
		"rolled secret":  append(cookieSecrets{{1}}, secrets...).valid(option, client, made),
		"retired secret": !cookieSecrets{{1}}.valid(option, client, made),
		"old":            !secrets.valid(option, client, made.Add(time.Hour+time.Second)),
		"future":         !secrets.valid(option, client, made.Add(-301*time.Second)),
		"other client":   !secrets.valid(option, client.Next(), made),
	} {
		if !right {
			t.Errorf("%s: judged wrongly", name)
		}
	}
}
