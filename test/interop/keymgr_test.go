//go:build linux && integration

package interop

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

// keymgrIn returns a shell's words for Knot's keymgr, with a database of its own in dir.
func keymgrIn(t *testing.T, dir string) string {
	dnstest.Check(t, os.Mkdir(filepath.Join(dir, "kasp"), 0o700))
	return "keymgr -c " + dnstest.File(t, fmt.Sprintf(`database:
  storage: %s/kasp
policy:
  - id: offline
    manual: on
    offline-ksk: on
    zsk-lifetime: 30d
    dnskey-ttl: 1h
    zone-max-ttl: 1d
    rrsig-lifetime: 14d
    rrsig-refresh: 7d
    cds-cdnskey-publish: always
zone:
  - domain: example.
    dnssec-signing: on
    dnssec-policy: offline
`, dir)) + " example. "
}

func TestKeymgrSignsOurRequest(t *testing.T) {
	t.Parallel()
	lab.NeedIsolated(t, "keymgr", "knotd", "kzonecheck")
	address, secondary := lab.NewAddress(t), lab.NewAddress(t)
	zone := fmt.Sprintf("source.file = %q\npolicy.offline_ksk = true\n", dnstest.File(t, dnstest.Registry)) + secondaryEntry(t, "whole", secondary)
	r := &rolling{world: &world{t: t, proxyAt: secondary}, dir: publisherSite(t, address, "", zone)}
	moveKSK(t, r.dir)
	publisher, keymgr := lab.Publisher(t, r.dir), keymgrIn(t, r.dir)
	publisher.AwaitLog("the KSK is offline", 1)
	out := lab.Run(t, r.dir, "sh", "-ec", keymgr+`import-bind vault/*.key
		"$0" keys request --config publish.toml > request.ksr
		`+keymgr+`sign-ksr request.ksr > response.skr
		"$0" keys import response.skr --config publish.toml`, lab.Binary())
	dnstest.WantText(t, out, "and the KSKs", "Its signatures last until")
	dnstest.WantText(t, dnstest.Read(r.path("response.skr")), "by Knot DNS", "CDNSKEY")
	publisher.AwaitLog("msg=published", 1)
	lab.KnotSecondary(t, secondary, address)
	r.verify()
	signature, _ := dnstest.Ask(t, secondary, "example.", dns.TypeDNSKEY, true).Answer[2].(*dns.RRSIG)
	dnstest.WantText(t, dnstest.Read(r.path("response.skr")), signature.Signature[:32])
	lab.Run(t, "", "kzonecheck", "--dnssec", "on", "-o", "example.", dnstest.File(t, dnstest.Text(dnstest.Zone(t, transferFrom(t, secondary).Text()))))
}

func TestKeymgrImportsOurResponse(t *testing.T) {
	t.Parallel()
	lab.Need(t, "keymgr")
	dir := t.TempDir()
	keymgr := keymgrIn(t, dir)
	out := lab.Run(t, dir, "sh", "-ec", `"$0" keys add --zone example. --keys vault --ksk --active
		`+keymgr+`pregenerate +100d
		`+keymgr+`generate-ksr +0 +100d > request.ksr
		"$0" keys sign request.ksr --keys vault > response.skr
		`+keymgr+`validate-skr response.skr
		`+keymgr+`import-skr response.skr
		`+keymgr+`show-offline +99d`, lab.Binary())
	dnstest.WantText(t, out, "RRSIG DNSKEY", "DNSKEY 257")
	if strings.Contains(strings.ToLower(out), "error") {
		t.Errorf("want no error from keymgr, got:\n%s", out)
	}
	// The check above can fail: keymgr refuses a response whose ZSK was swapped.
	forged := strings.Replace(dnstest.Read(filepath.Join(dir, "response.skr")), "DNSKEY 256", "DNSKEY 384", 1)
	if out, _ := lab.Try(t, dir, "sh", "-c", keymgr+"validate-skr "+dnstest.File(t, forged)); !strings.Contains(strings.ToLower(out), "error") {
		t.Errorf("keymgr takes a forged response: %s", out)
	}
}
