package split_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/split"
	"viewmerge/internal/zone/store"
	"viewmerge/test/dnstest"
)

func TestWhichDelegationsAreKept(t *testing.T) {
	whole := dnstest.Zone(t, dnstest.Head+`
@         NS a.nic
nic       NS a.nic
a.nic     A  192.0.2.1
signed    NS ns.first
signed    DS `+dnstest.DS+`
first     NS ns.second
ns.first  A  192.0.2.2
second    NS ns.first
ns.second AAAA 2001:db8::1
dropped   NS ns.dropped
ns.dropped A 192.0.2.3
apart     NS ns.example.net.
on-hold   DS `+dnstest.DS+`
*.w       A  192.0.2.4
direct.w  NS ns.example.net.
a.ent.w   NS ns.example.net.
b.ent.w   NS ns.example.net.
a.co      NS ns.example.net.
`)
	extra, _ := whole.Set(dnstest.Name("signed.example."), wire.TypeDS)
	extra = append(extra, extra[0])
	extra[1].Owner = dnstest.Name("apart.example.")
	view := dnstest.Must(split.Split(whole, extra))
	report := view.Report
	var kept []string
	for p := range view.Zone.Walk() {
		if p.Role != store.Authoritative || p.Has(wire.TypeDS) {
			kept = append(kept, strings.TrimSuffix(p.Owner.String(), ".example."))
		}
	}
	if want := []string{"apart", "first", "ns.first", "nic", "a.nic", "second", "ns.second", "signed", "a.ent.w"}; !slices.Equal(kept, want) {
		t.Errorf("kept %v, want %v", kept, want)
	}
	if report.Delegations != 10 || report.Secure != 2 || report.ForGlue != 3 || report.ForWildcard != 1 || report.OverruledDS != 1 || len(report.StrayDS) != 1 {
		t.Errorf("got %+v, want 10 delegations: 2 secure, 3 for glue, 1 for a wildcard, 1 DS overruled and 1 stray", report)
	}
}

func TestKeysAreASignersOnlyAtTheApex(t *testing.T) {
	const keys = `
%[1]s DNSKEY 257 3 13 AAAA
%[1]s CDNSKEY 257 3 13 AAAA
%[1]s CDS ` + dnstest.DS + `
%[1]s NSEC3PARAM 1 0 0 -
%[1]s ZONEMD 1 1 240 000000000000000000000000
%[1]s TYPE65534 \# 1 00
`
	const proofs = "_signal NSEC example. CDS\n_signal RRSIG CDS 13 2 60 2 1 1 example. AAAA\n"
	below := dnstest.Head + fmt.Sprintf(keys, "_signal")
	view := dnstest.Must(split.Split(dnstest.Zone(t, below+proofs+fmt.Sprintf(keys, "@")), nil)).Zone
	if !view.Equal(dnstest.Zone(t, below)) {
		t.Errorf("got:\n%s", dnstest.Text(view))
	}
}
