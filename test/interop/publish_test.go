//go:build linux && integration

package interop

import (
	"fmt"
	"maps"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/operate/status"
	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

// publisherSite makes keys and a publish.toml. top goes before the zone, and zone inside it.
func publisherSite(t *testing.T, address netip.AddrPort, top, zone string) (dir string) {
	t.Helper()
	dir = t.TempDir()
	viewmerge(t, dir, "keygen", "--zone", "example.", "--keys", "keys")
	dnstest.Write(t, filepath.Join(dir, "anchor.ds"), viewmerge(t, dir, "ds", "--keys", "keys"))
	dnstest.Write(t, filepath.Join(dir, "publish.toml"), fmt.Sprintf(
		"listen = [%q]\nadmin.listen = %[1]q\nstate_dir = \"state\"\n%s\n[[zone]]\nname = \"example.\"\nkeys = \"keys\"\n%s", address.Addr(), top, zone))
	return dir
}

func secondaryEntry(t *testing.T, gets string, address netip.AddrPort) string {
	return fmt.Sprintf("[[zone.secondary]]\ngets = %q\nallow = [%q]\nnotify = [%[2]q]\ntsig = %q\n", gets, address.Addr(), lab.KeyFile(t))
}

func transferFrom(t *testing.T, server netip.AddrPort) dnstest.Copy {
	t.Helper()
	records, err := dnstest.Secondary{Server: server, KeyName: lab.KeyName, Secret: lab.KeySecret}.AXFR()
	dnstest.Check(t, err)
	return dnstest.CopyOf(records)
}

// registration is update n. Over a few rounds a name is delegated, gets glue that others use, gets a DS, loses it, and goes.
func registration(n int, w *world, laterDS string) (added, removed []string) {
	name := func(n int) string { return fmt.Sprintf("name%d.group%d.example.", n, n%5) }
	glue := func(n int) string { return "ns." + name(n) + " 2 A " + w.hosts.Addr().String() }
	servers := func(n int) string { return name(n) + " 2 NS ns." + name(n-n%3) }
	ds := func(n int) string { return name(n) + " 2 DS " + dnstest.DS }
	added = []string{servers(n), glue(n)}
	if n >= 4 && n%2 == 0 {
		added = append(added, ds(n-4))
	}
	if n >= 12 && n%4 == 0 {
		removed = append(removed, ds(n-12))
	}
	if n >= 40 && n%8 == 0 && (n-40)%3 != 0 {
		removed = append(removed, servers(n-40), glue(n-40))
	}
	switch n % 100 {
	case 20:
		added = append(added, laterDS)
	case 70:
		removed = append(removed, laterDS)
	}
	return added, removed
}

func TestSecondariesAndAProxyFollowAPublisherThatIsKilled(t *testing.T) {
	t.Parallel()
	lab.NeedIsolated(t, "named", "nsd", "knotd", "unbound", "ldns-verify-zone", "dnssec-verify", "kzonecheck")
	const updates = 600
	programs := slices.Sorted(maps.Keys(lab.Secondaries))
	primaryAt, publisherAt := lab.NewAddress(t), lab.NewAddress(t)
	w := newSurroundings(t, lab.NewAddress(t), lab.NewAddress(t), lab.NewAddress(t))
	source := dnstest.File(t, w.registryText("*.wild TXT wildcard\nshop.deep.wild NS host\n$GENERATE 1-50 d$ NS host\n$GENERATE 1-50 d$ DS \""+dnstest.DS+"\"\n"))
	lab.BINDPrimary(t, primaryAt, source, publisherAt, "allow-update { any; };", "")

	// Signatures last so briefly that they are also renewed during the test.
	const brief = "validity = \"160s\"\nrefresh = \"120s\"\nzonemd = true\n"
	zone := brief + fmt.Sprintf("audit_interval = \"1s\"\nparent_servers = [%q]\n", w.rootAt) +
		lab.MirrorKeys(t, "source", primaryAt) + secondaryEntry(t, "secure", w.proxyAt)
	for _, secondary := range w.secondaries {
		zone += secondaryEntry(t, "whole", secondary)
	}
	dir := publisherSite(t, publisherAt, "", zone+"[[zone.secondary]]\ngets = \"whole\"\nallow = [\"127.0.0.0/8\"]\ntsig = "+fmt.Sprintf("%q", lab.KeyFile(t)))
	anchor := filepath.Join(dir, "anchor.ds")
	w.publish(shortDS(t, &signed{anchor: anchor}))
	runs := []*lab.Process{lab.Publisher(t, dir)}
	runs[0].AwaitLog("msg=published", 1)
	for i, program := range programs {
		lab.Secondaries[program](t, w.secondaries[i], publisherAt)
	}
	views := lab.MirrorKeys(t, "secure", publisherAt) + fmt.Sprintf("secure.source = %q\n", w.proxyAt.Addr()) + lab.MirrorKeys(t, "legacy", primaryAt)
	lab.Viewmerge(t, mirrorConfig(w.proxyAt, "", views)).AwaitZone(w.proxyAt, "example.")
	w.resolver = lab.Unbound(t, w.rootAt, w.root.anchor)
	w.awaitAD("signed", true)

	finish, laterDS := w.lookUps(), shortDS(t, w.children["later"])
	for n := range updates {
		added, removed := registration(n, w, laterDS)
		dnstest.Check(t, dnstest.Update(primaryAt, added, removed))
		switch n % 100 {
		case 50:
			time.Sleep(time.Duration(n/100) * time.Millisecond) // while it is at work on this update
			runs[len(runs)-1].Kill()
		case 60:
			runs = append(runs, lab.Publisher(t, dir))
		}
		time.Sleep(40 * time.Millisecond)
	}
	// Once no renewal is due any more, the zone stands still. The ZONEMD goes, since ldns 1.8 can hang on one.
	last, config := runs[len(runs)-1], filepath.Join(dir, "publish.toml")
	dnstest.Write(t, config, strings.Replace(dnstest.Read(config), brief, "refresh = \"1s\"\n", 1))
	last.Signal(syscall.SIGHUP)
	last.AwaitLog("msg=reloaded", 1)
	dnstest.Check(t, dnstest.Update(primaryAt, []string{"last.example. 2 NS host.example."}, nil))
	dnstest.Eventually(t, 30*time.Second, "all four have the last serial", func() bool {
		p := dnstest.Must(status.Fetch(t.Context(), adminOf(publisherAt))).Published[0]
		lags := func(s status.Secondary) bool {
			return s.Notified && (s.State != status.SecondaryCurrent || s.Problem != "")
		}
		isSound := p.State == status.Current && !p.Audited.IsZero() && !slices.ContainsFunc(p.Secondaries, lags)
		return isSound && p.SourceSerial == 2+updates && mirrorsOf(t, w.proxyAt)[0].Serial == p.Serial
	})
	if validated, err := finish(); err != nil || validated < updates {
		t.Errorf("%d look-ups were validated: %v", validated, err)
	}
	wantOnlyFirstTransfersWhole(t, runs)

	whole := transferFrom(t, publisherAt)
	for i, secondary := range w.secondaries {
		if theirs := transferFrom(t, secondary); !maps.Equal(theirs, whole) {
			t.Errorf("%s has another zone", programs[i])
		}
	}
	for _, server := range append(w.secondaries, w.proxyAt) {
		wantAnswersAlike(t, server, dnstest.Zone(t, whole.Text()), withoutWhatIsOptional)
	}
	path := dnstest.File(t, dnstest.Text(dnstest.Zone(t, whole.Text())))
	lab.Run(t, "", "ldns-verify-zone", "-k", anchor, path)
	lab.Run(t, "", "dnssec-verify", "-o", "example.", path)
	lab.Run(t, "", "kzonecheck", "--dnssec", "on", "-o", "example.", path)
}

// Servers differ in whether they add addresses from outside the delegation (RFC 9471 3.2),
// and NSD adds a surplus NSEC3 if a wildcard itself is asked for.
func withoutWhatIsOptional(m *dns.Msg) string {
	if strings.HasPrefix(m.Question[0].Name, "*.") {
		m.Ns = nil
	}
	m.Extra = slices.DeleteFunc(m.Extra, func(rr dns.RR) bool {
		return !slices.ContainsFunc(m.Ns, func(ns dns.RR) bool {
			return ns.Header().Rrtype == dns.TypeNS && dns.IsSubDomain(ns.Header().Name, rr.Header().Name)
		})
	})
	return dnstest.Essence(m, "example.")
}

// Each of the four has one AXFR from the first run, which has one from its source.
func wantOnlyFirstTransfersWhole(t *testing.T, runs []*lab.Process) {
	t.Helper()
	for i, run := range runs {
		log, want := run.Log(), 0
		if i == 0 {
			want = 5
		}
		if strings.Count(strings.ToLower(log), "kind=axfr") != want || strings.Contains(log, "is held") || strings.Contains(log, "kind=audit") {
			t.Errorf("run %d of the publisher:\n%s", i, log)
		}
	}
}

// Knot takes no version whose ZONEMD is missing or wrong.
func TestKnotVerifiesTheDigestOfBothForms(t *testing.T) {
	t.Parallel()
	lab.NeedIsolated(t, "knotd")
	address, secondaries := lab.NewAddress(t), []netip.AddrPort{lab.NewAddress(t), lab.NewAddress(t)}
	source := dnstest.File(t, shapes+"$GENERATE 1-100 d$ NS ns\n")
	zone := fmt.Sprintf("zonemd = true\nsource.file = %q\n", source) + secondaryEntry(t, "whole", secondaries[0]) + secondaryEntry(t, "secure", secondaries[1])
	lab.Publisher(t, publisherSite(t, address, "", zone)).AwaitLog("msg=published", 1)
	knots := []*lab.Process{lab.KnotCheckingDigests(t, secondaries[0], address), lab.KnotCheckingDigests(t, secondaries[1], address)}
	dnstest.Write(t, source, dnstest.Read(source)+"new NS ns\nd7 DS "+dnstest.DS)
	for _, knot := range knots {
		knot.AwaitLog("ZONEMD, verification successful", 2)
	}
}

func TestKdigTransfersFromAPublisherOverTLS(t *testing.T) {
	t.Parallel()
	lab.NeedIsolated(t, "kdig")
	address, certificates := lab.NewAddress(t), t.TempDir()
	dnstest.Certificate(t, certificates)
	top := fmt.Sprintf("tls = {listen = [%q], certificate = \"%s/cert.pem\", key = \"%[2]s/key.pem\"}", address.Addr(), certificates)
	zone := fmt.Sprintf("source.file = %q\n[[zone.secondary]]\ngets = \"whole\"\nallow = [\"127.0.0.0/8\"]\nrequire_tls = true\ntsig = %q", dnstest.File(t, dnstest.Registry), lab.KeyFile(t))
	lab.Publisher(t, publisherSite(t, address, top, zone)).AwaitLog("msg=published", 1)
	out := lab.Run(t, "", "kdig", "+tls", "@"+address.Addr().String(), "example.", "AXFR", "-y", "hmac-sha256:"+lab.KeyName+":"+lab.KeySecret)
	dnstest.WantText(t, out, "hosted.example.", "NSEC3PARAM")
}

func TestThePageAndTheMetricsShowAPublisher(t *testing.T) {
	t.Parallel()
	lab.NeedIsolated(t, "chromium", "knotd")
	address, secondary, silent := lab.NewAddress(t), lab.NewAddress(t), lab.NewAddress(t)
	path := dnstest.File(t, dnstest.Registry+"hosted DS "+dnstest.DS)
	primary := lab.Primaries["knotd"](t, lab.NewAddress(t), path, address)
	zone := `veto = 'if grep -q ^odd "$VIEWMERGE_FILE"; then echo "<script>odd</script>"; exit 1; fi'` + "\npolicy.ksk_lifetime = \"365d\"\n" +
		lab.MirrorKeys(t, "source", primary.Address) + secondaryEntry(t, "whole", secondary) + secondaryEntry(t, "secure", silent)
	publisher := lab.Publisher(t, publisherSite(t, address, "", zone))
	publisher.AwaitLog("msg=published", 1)
	lab.KnotSecondary(t, secondary, address)
	dnstest.Write(t, path, dnstest.WithSerial(dnstest.Registry, "2")+"odd NS ns")
	primary.Reread()
	publisher.AwaitLog("a new version is held", 1)
	viewmerge(t, publisher.Dir, "keys", "roll", "zsk", "--config", "publish.toml")
	dnstest.Eventually(t, dnstest.Timeout, "the secondary's serial shows", func() bool {
		return strings.Contains(viewmerge(t, publisher.Dir, "status", "--config", "publish.toml"), "(whole): current, serial 2")
	})

	page := soundPage(t, publisher.Logged("url"))
	dnstest.WantText(t, page, "zsk rollover under way", `class="timeline"`, "<title>signs from ", ">retiring<", "activate in ", "waits for the secondary "+silent.String())
	dnstest.WantText(t, page, ">held<", "viewmerge approve shows", "&lt;script&gt;odd", secondary.String(), ">current<", "no reply to the NOTIFY", "Mirror of the source")
	metrics, manual := metricsOf(t, address), dnstest.Read("../../docs/monitoring.md")
	dnstest.WantText(t, metrics, `viewmerge_publish_rollover{kind="zsk",zone="example."} 1`, `viewmerge_publish_rollover_wait_seconds{party="parent",zone="example."} 0`)
	dnstest.WantText(t, metrics, `viewmerge_publish_held{kind="source",zone="example."} 1`,
		fmt.Sprintf(`viewmerge_publish_secondary_serial{secondary="%s",zone="example."} 2`, secondary),
		fmt.Sprintf(`viewmerge_publish_secondary_problem{secondary="%s",zone="example."} 1`, silent))
	for _, match := range regexp.MustCompile(`# TYPE viewmerge_(\w+)`).FindAllStringSubmatch(metrics, -1) {
		dnstest.WantText(t, manual, "`"+match[1]+"`")
	}
	shoot(t, publisher.Logged("url"), "publisher", "--window-size=1100,900")
	wantToFitAPhone(t, publisher.Logged("url"), "", "publisher-phone")
}
