//go:build linux && integration

package install

import (
	"debug/elf"
	"os"
	"runtime"
	"testing"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

func TestThePackageTheArchivesAndGoInstall(t *testing.T) {
	lab.Need(t, "dpkg-deb")
	clone := build(t, "HEAD", "deb", "dist", "VERSION="+versions["HEAD"])
	root := t.TempDir()
	goBin := t.TempDir()
	archives := t.TempDir()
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
	lab.FirstRun(t, packaged)
	lab.FirstRun(t, goBin+"/viewmerge")
	dnstest.WantText(t, lab.Run(t, "", packaged, "version"), "viewmerge 9.8.7 ")
	for _, path := range []string{"man/man1/viewmerge-serve.1.gz", "bash-completion/completions/viewmerge", "zsh/*/_viewmerge", "fish/*/viewmerge.fish", "viewmerge/alerts.yml", "viewmerge/dashboard.json", "doc/viewmerge/docs/runbook.md"} {
		only(t, root+"/usr/share/"+path)
	}
	// The packaged binary finds its helper, which goes as far as loading the module.
	output, _ := lab.Try(t, t.TempDir(), packaged, "keygen", "--zone", "example.", "--keys", "keys",
		"--hsm-module", root+"/none.so", "--hsm-token", "none", "--hsm-pin-file", dnstest.File(t, "pin"))
	dnstest.WantText(t, output, "failed to open module")
	dnstest.WantText(t, dnstest.Read(root+"/usr/share/doc/viewmerge/copyright"), "crypto11")
	only(t, archives+"/*"+runtime.GOARCH+"/viewmerge-pkcs11")
	only(t, archives+"/*"+runtime.GOARCH+"/viewmerge-publish.service")
}
