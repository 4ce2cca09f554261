//go:build linux && integration

package compat

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

// A site that an earlier release made is served as it is, and then signed on with
// its keys, under the DS that its parent has had all along.
func TestStoredSites(t *testing.T) {
	t.Parallel()
	for _, site := range stored(t, "opt-*") {
		t.Run(site, func(t *testing.T) {
			dir := copySite(t, site)
			run := func(line string) string { return lab.Run(t, dir, viewmerge(line)...) }
			proxy := serve(t, dir)
			validates := func() {
				t.Helper()
				dnstest.WantText(t, run("check --config config.toml"), "0 errors, 0 warnings")
				dnstest.WantText(t, run("verify --anchor anchor.ds --sample legacy.zone --server "+proxy.Address.String()), " 0 bogus")
			}
			validates()
			if ds := run("ds --keys keys"); ds != dnstest.Read(filepath.Join(dir, "anchor.ds")) {
				t.Errorf("the keys now give another DS: %s", ds)
			}

			source := filepath.Join(dir, "legacy.zone")
			dnstest.Write(t, source, dnstest.Read(source)+"hosted DS "+dnstest.DS+"\n")
			signing := run("sign legacy.zone --keys keys --out secure.signed --validity 24000d")
			dnstest.WantText(t, signing, "serial 3")
			if !regexp.MustCompile(`reused [1-9]`).MatchString(signing) {
				t.Errorf("no stored signature was kept:\n%s", signing)
			}
			if !proxy.Reload(dnstest.Read(filepath.Join(dir, "config.toml"))) {
				t.Fatal("the reload has failed")
			}
			if reply := dnstest.Ask(t, proxy.Address, "hosted.example.", dns.TypeDS, true); !dnstest.Has(reply.Answer, dns.TypeDS) {
				t.Errorf("the new DS is not served:\n%v", reply)
			}
			validates()
		})
	}
}

// The primary is down, so all answers come from the stored copy.
func TestStoredStateDirectories(t *testing.T) {
	t.Parallel()
	for _, state := range stored(t, "example.legacy.copy") {
		dir := t.TempDir()
		dnstest.Check(t, os.CopyFS(dir, os.DirFS(filepath.Dir(state))))
		down := dnstest.NewServer(t)
		down.Close()
		proxy := lab.Viewmerge(t, fmt.Sprintf("listen = [\"127.0.0.1:0\"]\nstate_dir = %q\n[[zone]]\nname = \"example.\"\nmode = \"legacy\"\nlegacy.primaries = [%q]", dir, down.Address))
		for name, delegated := range map[string]bool{"kept.example.": true, "added.example.": true, "removed.example.": false} {
			reply := dnstest.Ask(t, proxy.Address, name, dns.TypeA, false)
			if dnstest.IsReferral(reply) != delegated || !delegated && reply.Rcode != dns.RcodeNameError {
				t.Errorf("%s:\n%v", state, reply)
			}
		}
	}
}

// The source is missing at first, so the zone and its differences come from the stored state.
func TestStoredPublisherStates(t *testing.T) {
	t.Parallel()
	for _, config := range stored(t, "publish.toml") {
		dir := t.TempDir()
		dnstest.Check(t, os.CopyFS(dir, os.DirFS(filepath.Dir(config))))
		secondary := dnstest.Secondary{Server: lab.Publisher(t, dir).Address}
		first := dnstest.Zone(t, dnstest.Read(filepath.Join(dir, "serial-1.zone")))
		wantSerial := func(want uint32) {
			t.Helper()
			dnstest.Eventually(t, dnstest.Timeout, fmt.Sprint("the differences lead to serial ", want), func() bool {
				followed, serial, err := secondary.Follow(dnstest.CopyOf(slices.Collect(first.Records())), 1)
				dnstest.Check(t, err)
				return serial == want && maps.Equal(followed, dnstest.CopyOf(dnstest.Must(secondary.AXFR())))
			})
		}
		wantSerial(3)
		dnstest.Write(t, filepath.Join(dir, "legacy.zone"), dnstest.WithSerial(dnstest.Registry, "4")+"hosted DS "+dnstest.DS)
		wantSerial(4)
	}
}

func TestStoredRollovers(t *testing.T) {
	t.Parallel()
	for _, config := range stored(t, "*-keys.toml") {
		dir := copySite(t, filepath.Dir(config))
		dnstest.Write(t, filepath.Join(dir, "publish.toml"), dnstest.Read(config))
		dnstest.Write(t, filepath.Join(dir, "legacy.zone"), dnstest.Registry)
		publisher := lab.Publisher(t, dir)
		publisher.AwaitLog("msg=published", 1)
		listed := strings.Join(strings.Fields(lab.Run(t, dir, lab.Binary(), "keys", "--config", "publish.toml")), " ")
		dnstest.WantText(t, listed, strings.Split(strings.TrimSpace(dnstest.Read(strings.TrimSuffix(config, "toml")+"txt")), "\n")...)
		if log := publisher.Log(); strings.Contains(log, "taken over") || strings.Contains(log, "level=ERROR") {
			t.Errorf("%s:\n%s", config, log)
		}
	}
}

// Only the notes know the source's serial and its insecure delegations.
func TestStoredNotesOfSign(t *testing.T) {
	t.Parallel()
	for _, notes := range stored(t, ".secure.signed.notes") {
		dir := copySite(t, filepath.Dir(notes))
		dnstest.Write(t, filepath.Join(dir, "legacy.zone"), dnstest.Head)
		output, _ := lab.Try(t, dir, viewmerge("sign legacy.zone --keys keys --out secure.signed --validity 24000d")...)
		dnstest.WantText(t, output, "lost 30 of 30 delegations", "comes before 7")
	}
}
