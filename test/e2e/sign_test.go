//go:build linux

package e2e

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

func TestAnOutputHasOneWriter(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	dnstest.Write(t, filepath.Join(dir, "zone"), dnstest.Registry)
	dnstest.Check(t, os.Symlink("signed", filepath.Join(dir, "link")))
	lab.Run(t, dir, lab.Binary(), "keygen", "--zone", "example.", "--keys", "keys")
	first := lab.Start(t, dir, lab.Binary(), "sign", "zone", "--keys", "keys", "--out", "signed", "--watch")
	first.AwaitLog("msg=signed", 1)
	for _, args := range [][]string{{"sign", "zone", "--keys", "keys", "--out", "link"}, {"split", "zone", "--out", "signed"}} {
		output, code := lab.Try(t, dir, append([]string{lab.Binary()}, args...)...)
		dnstest.WantText(t, output, "locked by another")
		if code != 2 {
			t.Errorf("%v exits with %d", args, code)
		}
	}
	first.Kill()
	draft := dnstest.Write(t, filepath.Join(dir, ".signed.draft-123"), "as a killed signer leaves it")
	lab.Run(t, dir, lab.Binary(), "sign", "zone", "--keys", "keys", "--out", "signed")
	if _, err := os.Stat(draft); err == nil {
		t.Error("the draft stays")
	}
}

func TestAFullDiskIsTheOutputsFault(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	source := dnstest.Write(t, filepath.Join(dir, "zone"), dnstest.Registry)
	lab.Run(t, dir, lab.Binary(), "keygen", "--zone", "example.", "--keys", "keys")
	signer := lab.Start(t, dir, lab.Binary(), "sign", source, "--keys", "keys", "--out", "signed", "--watch", "--interval", "10ms")
	signer.AwaitLog("msg=signed", 1)
	limitFiles := func(octets uint64) {
		limit := unix.Rlimit{Cur: octets, Max: unix.RLIM_INFINITY}
		dnstest.Check(t, unix.Prlimit(dnstest.Must(strconv.Atoi(signer.PID())), unix.RLIMIT_FSIZE, &limit, nil))
	}
	limitFiles(10_000) // room for the log, but not for the zone
	dnstest.Write(t, source, dnstest.Registry+"$GENERATE 1-100 d$ TXT text")
	signer.AwaitLog("cannot write the output", 1)
	limitFiles(unix.RLIM_INFINITY)
	signer.AwaitLog("msg=signed", 2)
	if strings.Contains(signer.Log(), "the source") {
		t.Error("the source is blamed")
	}
}
