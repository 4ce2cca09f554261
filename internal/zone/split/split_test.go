package split_test

import (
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
	view, report, err := split.Split(whole, extra)
	dnstest.Check(t, err)
	var kept []string
	for p := range view.Walk() {
		if p.Role != store.Authoritative || p.Has(wire.TypeDS) {
			kept = append(kept, strings.TrimSuffix(p.Owner.String(), ".example."))
		}
	}
	if want := []string{"apart", "first", "ns.first", "nic", "a.nic", "second", "ns.second", "signed", "a.ent.w"}; !slices.Equal(kept, want) {
		t.Errorf("kept %v, want %v", kept, want)
	}
	if report.Delegations != 10 || report.Secure != 2 || report.ForGlue != 3 || report.ForWildcard != 1 || report.OverruledDS != 1 || len(report.StrayDS) != 1 {
		t.Errorf("%+v", report)
	}
}
