//go:build linux && integration

// Package install tests every way to install, and follows the manual's procedures on the installed package.
package install

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

const (
	firstRelease = "7f6d742"
	patience     = 40 * time.Second
)

// The addresses of the manual's examples. They exist only in the tests' own namespaces.
var (
	publicAt    = port53("192.0.2.53")
	legacyAt    = port53("192.0.2.2")
	publisherAt = port53("192.0.2.9")
	proxyAt     = port53("192.0.2.10")
	parentAt    = port53("198.51.100.1")
	secondaryAt = port53("198.51.100.7")
)

func port53(address string) netip.AddrPort { return netip.MustParseAddrPort(address + ":53") }

func TestMain(m *testing.M) {
	fetchModules()
	lab.Main(m, true)
}

// fetchModules comes before the namespace, in which Go can fetch nothing. If it fails, a build says what is missing.
func fetchModules() {
	const script = `go mod download; dir=$(mktemp -d); git archive "$1" go.mod go.sum | tar -xC "$dir" && go mod download -C "$dir"; rm -r "$dir"`
	fetch := exec.Command("sh", "-c", script, "sh", firstRelease)
	fetch.Dir = "../.."
	_ = fetch.Run() // see above
}

func only(t *testing.T, pattern string) string {
	t.Helper()
	matches := dnstest.Must(filepath.Glob(pattern))
	if len(matches) != 1 {
		t.Fatalf("%s matches %v", pattern, matches)
	}
	return matches[0]
}

// build runs make in a clone, so it sees only what is committed.
func build(t *testing.T, commit string, args ...string) (clone string) {
	t.Helper()
	lab.Need(t, "git", "make", "nfpm", "gcc")
	clone = t.TempDir()
	lab.Run(t, "", "git", "clone", "--quiet", "../..", clone)
	lab.Run(t, clone, "git", "checkout", "--quiet", commit)
	lab.Run(t, clone, append([]string{"make", "NFPM=" + dnstest.Must(exec.LookPath("nfpm"))}, args...)...)
	return clone
}

var versions = map[string]string{"HEAD": "9.8.7", firstRelease: "0.1.0"}

// packages has those that are built, by commit.
var packages = map[string]string{}

// bringPackage puts a commit's package, and no other, in the host's /root.
func bringPackage(t *testing.T, host *lab.Host, commit string) {
	t.Helper()
	if packages[commit] == "" {
		clone := build(t, commit, "deb", "VERSION="+versions[commit])
		packages[commit] = dnstest.Read(only(t, clone+"/dist/*.deb"))
	}
	host.Run("rm -f viewmerge_*.deb")
	host.Write("/root/viewmerge_"+versions[commit]+".deb", packages[commit])
}

func newLAN(t *testing.T, others ...string) *lab.LAN {
	t.Helper()
	lab.Need(t, "dig", "curl")
	if _, err := os.Stat("/etc/viewmerge"); err == nil {
		t.Skip("this machine has viewmerge installed, and a host would inherit that")
	}
	return lab.NewLAN(t, legacyAt.Addr().String()+"/24", others...)
}

func installedHost(t *testing.T, lan *lab.LAN, address netip.AddrPort) *lab.Host {
	t.Helper()
	host := lan.NewHost(address.Addr().String())
	bringPackage(t, host, "HEAD")
	host.Run(section(t, "installing.md", "Install the package").next("sh"))
	return host
}

// blocks are the code blocks of one section of the manual, in their order.
type blocks struct {
	t    *testing.T
	left [][]string
}

var codeBlock = regexp.MustCompile("(?ms)^( *)```(\\w*)\n(.*?)^ *```\n")

// section fails the test at its end if a block has not been taken.
func section(t *testing.T, page, heading string) *blocks {
	t.Helper()
	_, text, found := strings.Cut(dnstest.Read("../../docs/"+page), "\n## "+heading+"\n")
	if !found {
		t.Fatalf("%s has no section %q", page, heading)
	}
	text, _, _ = strings.Cut(text, "\n## ")
	b := &blocks{t: t, left: codeBlock.FindAllStringSubmatch(text, -1)}
	t.Cleanup(func() {
		if len(b.left) > 0 && !t.Failed() && !t.Skipped() {
			t.Errorf("%s, %s: not followed:\n%s", page, heading, b.left[0][0])
		}
	})
	return b
}

func (b *blocks) next(language string) string {
	b.t.Helper()
	if len(b.left) == 0 || b.left[0][2] != language {
		b.t.Fatalf("the manual has no %s block next, but %q", language, b.left)
	}
	indent, text := b.left[0][1], b.left[0][3]
	b.left = b.left[1:]
	return strings.ReplaceAll(strings.TrimPrefix(text, indent), "\n"+indent, "\n")
}

// skip leaves the other blocks to another test.
func (b *blocks) skip() { b.left = nil }

// await repeats a script until it prints each of the parts.
func await(t *testing.T, host *lab.Host, script string, parts ...string) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(200 * time.Millisecond) {
		output, _ := host.Try(script)
		hasAll := true
		for _, part := range parts {
			hasAll = hasAll && strings.Contains(output, part)
		}
		if hasAll {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("%s\nnever prints %q, but:\n%s", script, parts, output)
		}
	}
}

func wantFailure(t *testing.T, host *lab.Host, script string, parts ...string) {
	t.Helper()
	output, code := host.Try(script)
	if code == 0 {
		t.Errorf("%s succeeds:\n%s", script, output)
	}
	dnstest.WantText(t, output, parts...)
}

// inService runs a command with the user, the groups and the view of the files that a running service has.
func inService(service, command string) string {
	return fmt.Sprintf(`pid=$(systemctl show --value --property MainPID %s)
field() { awk -v name="$1:" '$1 == name { print $2 }' /proc/$pid/status; }
nsenter --mount --target $pid setpriv --reuid $(field Uid) --regid $(field Gid) --groups "$(grep ^Groups /proc/$pid/status | tr -cs 0-9 , | tr -d '\n' | sed 's/^,//')$(field Gid)" %s`, service, command)
}
