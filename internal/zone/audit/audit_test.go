package audit_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/audit"
	"viewmerge/internal/zone/store"
	"viewmerge/test/dnstest"
)

func findings(t *testing.T, secure, legacy *store.Zone, options audit.Options) []string {
	t.Helper()
	if options.Now.IsZero() {
		options.Now = time.Now()
	}
	var found []string
	for _, f := range dnstest.Must(audit.Check(t.Context(), secure, legacy, options)).Findings {
		found = append(found, f.Severity+" "+f.Kind+" "+f.Name)
		if f.Problem == "" || f.Effect == "" || f.Remedy == "" {
			t.Errorf("incomplete: %+v", f)
		}
	}
	return found
}

func TestViewsThatDisagree(t *testing.T) {
	const signed = "d NS ns.d\nd DS " + dnstest.DS + "\nns.d A 192.0.2.1\n"
	for _, c := range []struct {
		secure, legacy string
		subset         bool
		want           string
	}{
		{signed, signed + "plain NS ns", true, ""},
		{signed, "d NS ns.d\nns.d A 192.0.2.1", true, ""}, // the legacy view holds no DS at all
		{"", "x TXT a", false, "error legacy_only_data x.example."},
		{"", "x CDS " + dnstest.DS, false, "error legacy_only_data x.example."},
		{"x DNSKEY 256 3 13 AAAA", "x DNSKEY 257 3 13 AAAA", false, "error data_differs x.example."},
		{"x CDNSKEY 257 3 13 AAAA", "", true, "error false_subset x.example."},
		{"", "@ CDS " + dnstest.DS, true, ""},
		{"x TXT b", "x TXT a", false, "error data_differs x.example."},
		{"", "@ NS ns.example.net.", false, "error ns_differs example."},
		{signed, signed + "d NS ns", false, "error ns_differs d.example."},
		{signed, signed + "ns.d AAAA 2001:db8::1", false, "error glue_differs ns.d.example."},
		{signed, strings.Replace(signed, "DS 1 ", "DS 2 ", 1), false, "error ds_differs d.example."},
		{"", signed, false, "error ds_differs d.example."},
		{"x TXT a", "", true, "error false_subset x.example."},
		{"x TXT a", "", false, "warning secure_only_data x.example."},
		{"ns.d A 192.0.2.1", "d NS ns.d\nns.d A 192.0.2.1", false, "error hidden_delegation d.example., error orphan_glue ns.d.example."},
		{"* TXT a", "* TXT a\na.co NS ns\nb.co NS ns", true, "error wildcard_hides_empty_non_terminal co.example."},
		{"", "d NS ns.sibling\nsibling NS ns", true, "warning missing_glue d.example."},
		{"", "d NS ns.d", true, "warning missing_glue d.example."},
		{"", "d DS " + dnstest.DS, true, "warning stray_ds d.example."},
	} {
		for _, style := range []dnstest.Style{dnstest.OptOut, dnstest.OptIn} {
			secure := dnstest.Sign(t, dnstest.Zone(t, dnstest.Head+c.secure), style)
			if got := strings.Join(findings(t, secure, dnstest.Zone(t, dnstest.Head+c.legacy), audit.Options{Subset: c.subset}), ", "); got != c.want {
				t.Errorf("%s, %q against %q: got %q, want %q", style, c.secure, c.legacy, got, c.want)
			}
		}
	}
}

func TestFaultsInSigning(t *testing.T) {
	sound, legacy := dnstest.Views(t, dnstest.Registry, dnstest.OptOut)
	styled := func(style dnstest.Style) *store.Zone {
		secure, _ := dnstest.Views(t, dnstest.Registry, style)
		return secure
	}
	without := func(owner wire.Name, rtype uint16) *store.Zone {
		return dnstest.Edit(sound, func(r *wire.Record) bool { return !r.Owner.Equal(owner) || r.Type != rtype && r.SetType() != rtype })
	}
	link, _ := sound.Link(dnstest.Name("wild.example."))
	for _, c := range []struct {
		secure  *store.Zone
		options audit.Options
		want    string
	}{
		{styled(dnstest.PlainNSEC), audit.Options{}, "error untagged_span hosted.example."},
		{styled(dnstest.PlainNSEC3), audit.Options{}, "error untagged_span shop.co.example."},
		{styled(dnstest.IllegalOptIn), audit.Options{}, "error opt_in_with_standard_algorithm example."},
		{without(link.Owner, wire.TypeNSEC3), audit.Options{}, "error broken_chain wild.example."},
		{without(dnstest.Name("signed.example."), wire.TypeDS), audit.Options{}, "error broken_chain signed.example."},
		{without(dnstest.Name("www.example."), wire.TypeCNAME), audit.Options{}, "error broken_chain example."},
		{without(dnstest.Name("ns.example."), wire.TypeRRSIG), audit.Options{}, "error bad_signature ns.example."},
		{legacy, audit.Options{}, "error bad_signature example."},
		{sound, audit.Options{Now: time.Now().AddDate(0, 1, 0)}, "error expired_signature example."},
		{sound, audit.Options{ExpiryWarning: 20 * 24 * time.Hour}, "warning expiring_signature example."},
		{sound, audit.Options{Now: time.Now().AddDate(0, 0, 8)}, "warning soa_expire_too_long example."},
	} {
		if got := findings(t, c.secure, legacy, c.options); !slices.Contains(got, c.want) {
			t.Errorf("%q is not among %q", c.want, got)
		}
	}
}

func TestWhatSignMakesPasses(t *testing.T) {
	for seed := range dnstest.Rounds(150, 1500) {
		text := dnstest.RandomZone(rand.New(rand.NewPCG(seed, 2)), []string{"example.", "."}[seed%2], 1)
		secure, legacy := dnstest.Views(t, text, []dnstest.Style{dnstest.OptOut, dnstest.OptOut, dnstest.OptIn}[seed%3])
		if found := fmt.Sprint(findings(t, secure, legacy, audit.Options{Subset: true})); strings.Contains(found, "error") {
			t.Fatalf("seed %d: %s\n%s", seed, found, text)
		}
	}
}
