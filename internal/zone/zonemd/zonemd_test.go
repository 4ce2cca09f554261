package zonemd_test

import (
	"strings"
	"testing"

	"viewmerge/internal/zone/zonemd"
	"viewmerge/test/dnstest"
)

// The zone and the digest of RFC 8976 A.1.
const (
	simple = `$ORIGIN example.
@ 86400 SOA ns1 admin 2018031900 1800 900 604800 86400
@ 86400 NS ns1
@ 86400 NS ns2
ns1 3600 A 203.0.113.63
ns2 3600 AAAA 2001:db8::63
`
	digest = "c68090d90a7aed716bc459f9340e3d7c1370d4d24b7e2fc3a1ddc0b9a87153b9a9713b3c9ae5cc27777f98b8e730044c"
	right  = "@ 86400 ZONEMD 2018031900 1 1 " + digest + "\n"
)

func TestVerify(t *testing.T) {
	zeros := strings.Repeat("00", 48)
	for added, want := range map[string]string{
		"":                                              "",
		right:                                           "",
		right + "NS1 3600 A 203.0.113.63":               "",
		right + "@ ZONEMD 1 240 1 " + zeros:             "",
		"@ ZONEMD 2018031900 1 241 " + zeros:            "known scheme",
		right + "ns1 3600 A 203.0.113.64":               "does not match",
		right + "sub ZONEMD 1 1 1 " + zeros:             "does not match",
		right + "@ ZONEMD 7 1 1 " + zeros:               "two ZONEMD",
		"@ ZONEMD 2018031901 1 1 " + digest:             "serial 2018031901",
		"@ ZONEMD 2018031900 1 2 " + zeros + zeros[:32]: "does not match",
	} {
		err := zonemd.Verify(dnstest.Zone(t, simple+added))
		if want == "" {
			dnstest.Check(t, err)
		} else {
			dnstest.WantError(t, err, want)
		}
	}
}
