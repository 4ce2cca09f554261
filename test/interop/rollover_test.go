//go:build linux && integration

package interop

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/operate/status"
	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

const shortPolicy = "policy.propagation_delay = \"1s\"\npolicy.dnskey_ttl = \"2s\"\n"

// rolling is a publisher whose zone Knot, NSD and a proxy serve, below a signed root, to Unbound and BIND.
type rolling struct {
	*world
	dir, source string
	runs        []*lab.Process
	resolvers   []*lab.Process
}

// newRolling has prepare change the keys that keygen has made, before the publisher starts.
func newRolling(t *testing.T, zone string, prepare func(dir string)) *rolling {
	r := &rolling{world: newSurroundings(t, lab.NewAddress(t), lab.NewAddress(t))}
	address := lab.NewAddress(t)
	r.source = dnstest.File(t, r.registryText("$GENERATE 1-40 d$ NS host\n$GENERATE 1-40 d$ DS \""+dnstest.DS+"\"\n"))
	zone += shortPolicy + fmt.Sprintf("parent_servers = [%q]\nparent_check_interval = \"200ms\"\nsource.file = %q\n", r.rootAt, r.source) +
		secondaryEntry(t, "secure", r.proxyAt) + secondaryEntry(t, "whole", r.secondaries[0]) + secondaryEntry(t, "whole", r.secondaries[1])
	r.dir = publisherSite(t, address, "log.level = \"debug\"", zone)
	prepare(r.dir)
	dnstest.Write(t, r.path("anchor.ds"), viewmerge(t, r.dir, "ds", "--keys", "keys"))
	r.publish(shortDS(t, &signed{anchor: r.path("anchor.ds")}))
	r.runs = append(r.runs, lab.Publisher(t, r.dir))
	return r
}

func (r *rolling) path(name string) string { return filepath.Join(r.dir, name) }

func (r *rolling) run(args ...string) string {
	r.t.Helper()
	return viewmerge(r.t, r.dir, append(args, "--config", "publish.toml")...)
}

func (r *rolling) keys() status.Keys {
	var listed struct{ Zones []status.Keys }
	dnstest.Check(r.t, json.Unmarshal([]byte(r.run("keys", "--json")), &listed))
	return listed.Zones[0]
}

func (r *rolling) serve() {
	publisher := r.runs[0]
	publisher.AwaitLog("msg=published", 1)
	views := lab.MirrorKeys(r.t, "secure", publisher.Address) + fmt.Sprintf("secure.source = %q\nlegacy.file = %q\n", r.proxyAt.Addr(), r.source)
	r.proxy = lab.Viewmerge(r.t, mirrorConfig(r.proxyAt, "", views)).AwaitZone(r.proxyAt, "example.")
	lab.KnotSecondary(r.t, r.secondaries[1], publisher.Address)
	lab.Secondaries["nsd"](r.t, r.secondaries[0], publisher.Address)
	r.resolvers = []*lab.Process{lab.Unbound(r.t, r.rootAt, r.root.anchor), lab.BINDResolver(r.t, r.rootAt, r.root.anchor)}
}

// wantAD has both resolvers look names up until the returned function is called. Each answer must have AD.
func (r *rolling) wantAD() (finish func()) {
	stop, count := make(chan struct{}), new(atomic.Int64)
	query := func(n int) *dns.Msg {
		switch n % 4 {
		case 0:
			return dnstest.Query("www.signed.example.", dns.TypeA, true)
		case 1:
			return dnstest.Query("example.", dns.TypeSOA, true)
		case 2:
			return dnstest.Query("host.example.", dns.TypeTXT, true)
		}
		return dnstest.Query(fmt.Sprintf("d%d.example.", 1+n/4%40), dns.TypeDS, true)
	}
	check := func(_ int, reply *dns.Msg) bool {
		count.Add(1)
		return reply.Rcode == dns.RcodeSuccess && reply.AuthenticatedData
	}
	var waits []func() error
	for _, resolver := range r.resolvers {
		waits = append(waits, dnstest.Load{Server: resolver.Address, Count: 20_000, PerSecond: 40, Sockets: 2, Stop: stop, Query: query, Check: check}.Start())
	}
	return func() {
		r.t.Helper()
		time.Sleep(2 * dnstest.BriefTTL)
		close(stop)
		if err := errors.Join(waits[0](), waits[1]()); err != nil || count.Load() < 400 {
			r.t.Fatalf("%d answers: %v", count.Load(), err)
		}
		r.t.Logf("%d answers had AD", count.Load())
	}
}

func (r *rolling) await(what string, test func(status.Keys) bool) {
	r.t.Helper()
	dnstest.Eventually(r.t, 2*time.Minute, what, func() bool {
		time.Sleep(250 * time.Millisecond)
		return test(r.keys())
	})
}

// served lists the tags of the keys that a secondary has.
func (r *rolling) served() (tags []uint16) {
	for _, rr := range dnstest.Ask(r.t, r.proxyAt, "example.", dns.TypeDNSKEY, false).Answer {
		if key, ok := rr.(*dns.DNSKEY); ok {
			tags = append(tags, key.KeyTag())
		}
	}
	return tags
}

// awaitReplaced waits until some of the keys that are served now have been archived, and no longer are.
func (r *rolling) awaitReplaced(before []uint16, count int) {
	r.t.Helper()
	r.await("the old keys are archived", func(k status.Keys) bool {
		isListed := func(tag uint16) bool {
			return slices.ContainsFunc(k.Keys, func(key status.Key) bool { return key.Tag == tag })
		}
		return len(slices.DeleteFunc(slices.Clone(before), isListed)) == count
	})
	after := r.served()
	gone := slices.DeleteFunc(slices.Clone(before), func(tag uint16) bool { return slices.Contains(after, tag) })
	for _, tag := range gone {
		if dnstest.Must(filepath.Glob(r.path(fmt.Sprintf("keys/archive/*/K*+%05d.private", tag)))) == nil {
			r.t.Errorf("key %d is not in the archive", tag)
		}
	}
	if len(gone) != count {
		r.t.Fatalf("the keys were %v, and are %v", before, after)
	}
}

func (r *rolling) verify() {
	r.t.Helper()
	if ds, anchor := viewmerge(r.t, r.dir, "ds", "--keys", "keys"), dnstest.Read(r.path("anchor.ds")); ds != anchor {
		r.t.Errorf("ds prints %s, and anchor.ds has %s", ds, anchor)
	}
	dnstest.WantText(r.t, viewmerge(r.t, r.dir, "verify", "--server", r.proxyAt.String(), "--anchor", "anchor.ds"), "secure")
}

// actAsParent waits for the publisher's command, and wants CDS, ds and anchor.ds to agree with it.
func (r *rolling) actAsParent() {
	r.t.Helper()
	r.verify()
	r.await("the parent is asked", func(k status.Keys) bool {
		_, err := os.Stat(r.path("asked.ds"))
		cds := dnstest.Ask(r.t, r.proxyAt, "example.", dns.TypeCDS, false).Answer
		return err == nil && len(k.ToDo) == 1 && len(cds) == 1 && strings.EqualFold(strings.Fields(cds[0].String())[7], strings.Fields(k.DS[0])[7])
	})
	r.verify()
	dnstest.WantText(r.t, dnstest.Read(r.path("asked.ds")), dnstest.Read(r.path("anchor.ds")))
	r.publish(shortDS(r.t, &signed{anchor: r.path("asked.ds")}))
	dnstest.Check(r.t, os.Remove(r.path("asked.ds")))
}

var signaturesMade = regexp.MustCompile(`msg=published .* made=(\d+)`)

func (r *rolling) wantSmallSteps() {
	r.t.Helper()
	var log string
	for _, run := range r.runs {
		log += run.Log()
	}
	versions := signaturesMade.FindAllStringSubmatch(log, -1)
	whole := dnstest.Must(strconv.Atoi(versions[0][1]))
	for _, version := range versions[1:] {
		if dnstest.Must(strconv.Atoi(version[1])) > whole/3 {
			r.t.Errorf("the zone has %d signatures: %s", whole, version[0])
		}
	}
	if strings.Count(strings.ToLower(log), "kind=axfr") != 3 || strings.Contains(log, "is held") || strings.Contains(log, lab.TokenPIN) {
		r.t.Errorf("the log:\n%s", log)
	}
	if log := r.proxy.Log(); strings.Contains(log, "held") || strings.Contains(log, "bogus") {
		r.t.Errorf("the proxy's log:\n%s", log)
	}
}

func TestKeysRollUnderUnboundAndBIND(t *testing.T) {
	lab.NeedIsolated(t, "knotd", "nsd", "unbound", "named", "dnssec-keygen", "dnssec-settime", "dnssec-verify")
	token := lab.SoftHSM(t)
	for name, test := range map[string]func(*testing.T){
		"all three":           rollAll,
		"in an HSM":           func(t *testing.T) { rollInHSM(t, token) },
		"with an offline KSK": rollOffline,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t)
		})
	}
}

func rollAll(t *testing.T) {
	r := newRolling(t, `policy.parent_command = 'printf %s "$VIEWMERGE_DS" > draft && mv draft asked.ds'`+"\n", func(dir string) {
		dnstest.Check(t, errors.Join(os.RemoveAll(filepath.Join(dir, "keys")), os.Mkdir(filepath.Join(dir, "keys"), 0o700)))
		lab.Run(t, dir, "dnssec-keygen", "-K", "keys", "-a", "ECDSAP256SHA256", "example.")
		lab.Run(t, dir, "dnssec-keygen", "-K", "keys", "-a", "ECDSAP256SHA256", "-f", "KSK", "example.")
	})
	r.serve()
	finish := r.wantAD()

	before := r.served()
	r.run("keys", "roll", "zsk")
	r.await("signatures are spread", func(k status.Keys) bool {
		return slices.ContainsFunc(k.Keys, func(key status.Key) bool { return key.State == status.KeyRetired })
	})
	r.runs[0].Kill()
	r.runs = append(r.runs, lab.Publisher(t, r.dir))
	r.awaitReplaced(before, 1)

	before = r.served()
	r.run("keys", "roll", "ksk")
	r.actAsParent()
	r.awaitReplaced(before, 1)
	r.verify()

	before = r.served()
	r.run("keys", "roll", "algorithm", "rsasha256")
	r.actAsParent()
	r.awaitReplaced(before, 2)
	r.verify()
	finish()
	r.wantSmallSteps()
	for _, archived := range dnstest.Must(filepath.Glob(r.path("keys/archive/*/*.key"))) {
		if times := lab.Run(t, "", "dnssec-settime", "-p", "PAD", archived); strings.Contains(times, "UNSET") || !strings.Contains(times, "Delete") {
			t.Errorf("BIND reads %s as:\n%s", archived, times)
		}
	}
	path := dnstest.File(t, dnstest.Text(dnstest.Zone(t, transferFrom(t, r.secondaries[0]).Text())))
	dnstest.WantText(t, lab.Run(t, "", "dnssec-verify", "-o", "example.", path), "RSASHA256: KSKs: 1 active", "Zone fully signed")
}

func rollInHSM(t *testing.T, token *lab.HSM) {
	zone := token.Keys() + fmt.Sprintf("hsm.pin_file = %q\npolicy.zsk_lifetime = \"15s\"\n", token.PINFile)
	r := newRolling(t, zone, func(dir string) {
		dnstest.Check(t, os.RemoveAll(filepath.Join(dir, "keys")))
		viewmerge(t, dir, append([]string{"keygen", "--zone", "example.", "--keys", "keys"}, token.Flags()...)...)
	})
	first := r.keys().Keys
	r.serve()
	finish := r.wantAD()
	r.awaitReplaced([]uint16{first[0].Tag, first[1].Tag}, 1)
	finish()
	r.wantSmallSteps()
	for _, key := range r.keys().Keys {
		if key.Store != "hsm" {
			t.Errorf("key %d is in the store %q, want hsm", key.Tag, key.Store)
		}
	}
}

// moveKSK takes the private half of the KSK to the directory "vault".
func moveKSK(t *testing.T, dir string) {
	dnstest.Check(t, os.Mkdir(filepath.Join(dir, "vault"), 0o700))
	for _, public := range dnstest.Must(filepath.Glob(dir + "/keys/*.key")) {
		if text := dnstest.Read(public); strings.Contains(text, "DNSKEY 257") {
			moved := dnstest.Write(t, filepath.Join(dir, "vault", filepath.Base(public)), text)
			dnstest.Check(t, os.Rename(strings.TrimSuffix(public, "key")+"private", strings.TrimSuffix(moved, "key")+"private"))
		}
	}
}

func rollOffline(t *testing.T) {
	r := newRolling(t, "policy.offline_ksk = true\npolicy.zsk_lifetime = \"20s\"\n", func(dir string) { moveKSK(t, dir) })
	r.await("the policy has the keys", func(k status.Keys) bool { return len(k.ToDo) > 0 })
	first := r.keys().Keys
	lab.Run(t, r.dir, "sh", "-ec", `"$0" keys request --config publish.toml --period 5m > request.ksr
		"$0" keys sign request.ksr --keys vault --validity 40s --refresh 30s > response.skr
		"$0" keys import response.skr --config publish.toml`, lab.Binary())
	r.serve()
	finish := r.wantAD()
	r.awaitReplaced([]uint16{first[0].Tag, first[1].Tag}, 1)
	finish()
	r.wantSmallSteps()
	r.verify()
	metrics := metricsOf(t, r.runs[0].Address)
	dnstest.WantText(t, metrics, `viewmerge_publish_key_tasks{zone="example."} 1`)
	if !regexp.MustCompile(`(?m)^viewmerge_publish_offline_ksk_seconds\{zone="example."\} \d{1,3}(\.|$)`).MatchString(metrics) {
		t.Errorf("the minutes that are left do not show:\n%s", metrics)
	}
}
