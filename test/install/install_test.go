//go:build linux

// Package install tests every way to install.
package install

import (
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

func firstRun(t *testing.T, binary string) {
	t.Helper()
	dir := t.TempDir()
	dnstest.Write(t, filepath.Join(dir, "example.zone"), dnstest.Registry)
	lab.Run(t, dir, binary, "init", "example.zone", "--dir", "site", "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0")
	server := lab.Start(t, dir, binary, "serve", "--config", "site/config.toml")
	server.AwaitLog("msg=ready", 1)
	dnstest.WantText(t, lab.Run(t, dir, binary, "verify", "--server", server.Logged("address"), "--anchor", "site/anchor.ds", "--sample", "example.zone"), " 0 bogus")
	server.Signal(syscall.SIGTERM)
	if server.Wait() != 0 {
		t.Error("an unclean shutdown")
	}
}

func only(t *testing.T, pattern string) string {
	t.Helper()
	matches := dnstest.Must(filepath.Glob(pattern))
	if len(matches) != 1 {
		t.Fatalf("%s matches %v", pattern, matches)
	}
	return matches[0]
}

// TestInstall builds from a clone, so it sees only what is committed.
func TestInstall(t *testing.T) {
	lab.Need(t, "git", "make", "nfpm", "dpkg-deb", "systemd-analyze", "gcc")
	clone := t.TempDir()
	root := t.TempDir()
	goBin := t.TempDir()
	archives := t.TempDir()
	lab.Run(t, "", "git", "clone", "--quiet", "../..", clone)
	lab.Run(t, clone, "make", "deb", "dist", "VERSION=9.8.7", "NFPM="+dnstest.Must(exec.LookPath("nfpm")))
	lab.Run(t, clone, "env", "GOBIN="+goBin, "go", "install", "./cmd/viewmerge")
	lab.Run(t, "", "dpkg-deb", "--extract", only(t, clone+"/dist/*.deb"), root)
	for arch, machine := range map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64} {
		lab.Run(t, archives, "tar", "-xf", only(t, clone+"/dist/*"+arch+".tar.gz"))
		binary := dnstest.Must(elf.Open(only(t, archives+"/*"+arch+"/viewmerge")))
		if binary.Machine != machine || binary.Section(".interp") != nil {
			t.Errorf("%s: wrong machine, or not static", arch)
		}
		dnstest.Check(t, binary.Close())
	}
	dnstest.Check(t, os.RemoveAll(clone))

	packaged := root + "/usr/bin/viewmerge"
	firstRun(t, packaged)
	firstRun(t, goBin+"/viewmerge")
	dnstest.WantText(t, lab.Run(t, "", packaged, "version"), "viewmerge 9.8.7 ")
	for _, path := range []string{"man/man1/viewmerge-serve.1.gz", "bash-completion/completions/viewmerge", "zsh/*/_viewmerge", "fish/*/viewmerge.fish", "viewmerge/alerts.yml"} {
		only(t, root+"/usr/share/"+path)
	}
	// The packaged binary finds its helper, which goes as far as loading the module.
	output, _ := lab.Try(t, t.TempDir(), packaged, "keygen", "--zone", "example.", "--keys", "keys",
		"--hsm-module", root+"/none.so", "--hsm-token", "none", "--hsm-pin-file", dnstest.File(t, "pin"))
	dnstest.WantText(t, output, "failed to open module")
	dnstest.WantText(t, dnstest.Read(root+"/usr/share/doc/viewmerge/copyright"), "crypto11")
	only(t, archives+"/*"+runtime.GOARCH+"/viewmerge-pkcs11")
	rooted := func(path string) string {
		return dnstest.Write(t, root+path, strings.ReplaceAll(dnstest.Read(root+path), "/usr/", root+"/usr/"))
	}
	lab.Run(t, "", packaged, "serve", "--dry-run", "--config", rooted("/etc/viewmerge/config.toml"))
	if complaints := lab.Run(t, "", "systemd-analyze", "verify", "--man=no", rooted("/lib/systemd/system/viewmerge.service")); strings.Contains(complaints, "viewmerge") {
		t.Error(complaints)
	}
}

func TestAlertRules(t *testing.T) {
	for _, match := range regexp.MustCompile(`viewmerge_(\w+)`).FindAllStringSubmatch(dnstest.Read("../../docs/alerts.yml"), -1) {
		dnstest.WantText(t, dnstest.Read("../../docs/operations.md"), "`"+match[1]+"`")
	}
	lab.Need(t, "promtool")
	lab.Run(t, "", "promtool", "check", "rules", "../../docs/alerts.yml")
	lab.Run(t, "", "promtool", "test", "rules", "testdata/alerts_test.yml")
}
