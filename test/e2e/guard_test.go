//go:build linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

// dump has the delegations from first to last, every other one with a DS, and a marker at its end.
func dump(serial, first, last int) string {
	text := strings.Replace(dnstest.WithSerial(dnstest.Head, fmt.Sprint(serial)), "604800", "600", 1)
	for n := first; n <= last; n++ {
		text += fmt.Sprintf("d%d NS ns.example.net.\n", n)
		if n%2 == 0 {
			text += fmt.Sprintf("d%d DS %s\n", n, dnstest.DS)
		}
	}
	return text + fmt.Sprintf("v%d TXT version\nend TXT marker\n", serial)
}

func without(text, part string) string {
	return strings.Join(slices.DeleteFunc(strings.SplitAfter(text, "\n"), func(line string) bool { return strings.Contains(line, part) }), "")
}

// entrance is one of the ways in which a zone comes in.
type entrance struct {
	give func(text string)
	// held returns the reasons, which are empty while nothing is held.
	held    func() (reasons string)
	approve func() (hasPassed bool)
	has     func(name string) bool
}

func replaceFile(t *testing.T, path, text string) {
	dnstest.Check(t, os.Rename(dnstest.Write(t, path+".new", text), path))
}

// approving fills in what viewmerge approve does for a daemon.
func approving(t *testing.T, dir string, e entrance, flags ...string) entrance {
	command := append([]string{lab.Binary(), "approve"}, flags...)
	e.held = func() string {
		if output, code := lab.Try(t, dir, append(command, "--dry-run")...); code == 1 {
			return output
		}
		return ""
	}
	e.approve = func() bool {
		_, code := lab.Try(t, dir, command...)
		return code == 0
	}
	return e
}

func signingSite(t *testing.T, first string) (dir string, e entrance) {
	dir = t.TempDir()
	lab.Run(t, dir, lab.Binary(), "keygen", "--zone", "example.", "--keys", "keys")
	e.give = func(text string) { replaceFile(t, filepath.Join(dir, "zone"), text) }
	e.has = func(name string) bool {
		text, _ := os.ReadFile(filepath.Join(dir, "out")) // it is not there at first
		return strings.Contains(string(text), "\n"+name)
	}
	e.give(first)
	return dir, e
}

func signing(more ...string) []string {
	return append([]string{lab.Binary(), "sign", "zone", "--keys", "keys", "--out", "out", "--must-have", "end"}, more...)
}

func singleRuns(t *testing.T, first string) entrance {
	dir, e := signingSite(t, first)
	write, refusal := e.give, ""
	run := func(flags ...string) bool {
		output, code := lab.Try(t, dir, signing(flags...)...)
		refusal = ""
		if code != 0 {
			refusal = output
		}
		return code == 0
	}
	e.give = func(text string) {
		write(text)
		run()
	}
	e.held = func() string { return refusal }
	e.approve = func() bool { return run("--force") }
	run()
	return e
}

func watching(t *testing.T, first string) entrance {
	dir, e := signingSite(t, first)
	lab.Start(t, dir, signing("--watch", "--interval", "50ms")...)
	return approving(t, dir, e, "--out", "out")
}

func publishingFile(t *testing.T, first string) entrance {
	dir, e := signingSite(t, first)
	dnstest.Write(t, filepath.Join(dir, "publish.toml"),
		"state_dir = \"state\"\n[[zone]]\nname = \"example.\"\nkeys = \"keys\"\nsource = {file = \"zone\", must_have = [\"end\"]}\nfiles.whole = \"out\"")
	lab.Start(t, dir, lab.Binary(), "publish", "--config", "publish.toml")
	return approving(t, dir, e, "--config", "publish.toml")
}

func serving(t *testing.T, view string, give func(string)) entrance {
	proxy := lab.Viewmerge(t, legacyConfig(view+"\nlegacy.must_have = [\"end.example.\"]"))
	has := func(name string) bool {
		return dnstest.Has(dnstest.Ask(t, proxy.Address, name, dns.TypeTXT, false).Answer, dns.TypeTXT)
	}
	return approving(t, proxy.Dir, entrance{give: give, has: has}, "--config", "config.toml")
}

func fileView(t *testing.T, first string) entrance {
	path := dnstest.File(t, first)
	return serving(t, fmt.Sprintf("legacy.file = %q", path), func(text string) { replaceFile(t, path, text) })
}

func mirroring(t *testing.T, first string) entrance {
	primary := dnstest.AsPrimary(dnstest.NewServer(t), dnstest.Zone(t, first))
	return serving(t, fmt.Sprintf("legacy.primaries = [%q]", primary.Address), func(text string) { primary.Publish(dnstest.Zone(t, text)) })
}

func TestEveryEntranceGivesEachVersionTheSameVerdict(t *testing.T) {
	t.Parallel()
	// Each is judged after the one before has passed, by itself or with approval.
	versions := []struct {
		text, reason string
		isHopeless   bool
	}{
		{text: dump(11, 61, 160)}, // turnover
		{text: without(dump(12, 61, 160), "@ NS"), reason: "no NS record at the apex", isHopeless: true},
		{text: without(dump(13, 61, 145), "end TXT"), reason: "lacks end.example."},
		{text: dump(14, 61, 130), reason: "lost 30 of 100 delegations within a day"},
		{text: without(dump(15, 61, 130), "0 DS")},
		{text: without(dump(16, 61, 130), " DS "), reason: "lost 35 of 35 secure delegations"},
		{text: without(dump(17, 61, 130), " DS ") + "@ ZONEMD 17 1 1 " + strings.Repeat("ab", 48), reason: "ZONEMD does not match"},
		{text: without(dump(18, 61, 130), " DS ") + "@ ZONEMD 17 1 1 " + strings.Repeat("ab", 48)},
		{text: without(dump(19, 61, 70), " DS "), reason: "lost 60 of 70 delegations"},
		{text: dump(9, 61, 70), reason: "serial 9 comes before 19"},
	}
	for name, open := range map[string]func(*testing.T, string) entrance{
		"sign": singleRuns, "sign --watch": watching, "publish": publishingFile, "a file view": fileView, "a mirror": mirroring,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			e := open(t, dump(10, 1, 100))
			await := func(what string, condition func() bool) {
				t.Helper()
				dnstest.Eventually(t, 2*time.Minute, what, condition) // a mirror waits for primaries that go back
			}
			await("the first version", func() bool { return e.has("v10.example.") })
			for _, v := range versions {
				own := fmt.Sprintf("v%d.example.", dnstest.Zone(t, v.text).Serial())
				e.give(v.text)
				if v.reason != "" {
					await("a hold because of "+v.reason, func() bool { return strings.Contains(e.held(), v.reason) })
					if e.has(own) || e.approve() == v.isHopeless {
						t.Fatalf("%s: it has passed by itself, or its approval went otherwise than it should", v.reason)
					}
				}
				if !v.isHopeless {
					await(own+" is there", func() bool { return e.has(own) })
				}
			}
		})
	}
}
