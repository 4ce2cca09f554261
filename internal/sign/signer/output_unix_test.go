//go:build unix

package signer_test

import (
	"os"
	"syscall"
	"testing"

	"viewmerge/internal/sign/keys"
	"viewmerge/test/dnstest"
)

func TestTheOutputKeepsItsOwnerGroupAndMode(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can give a file away")
	}
	s := newSite(t, dnstest.Registry, keys.ECDSAP256)
	w, _ := s.watcher()
	w.Step(t.Context(), start)
	dnstest.Check(t, os.Chown(s.Out, 1234, 5678))
	dnstest.Check(t, os.Chmod(s.Out, 0o640)) //nolint:gosec // as for a name server's group
	for n, change := range []func(){func() { s.source(secureDelegations(1)) }, func() { dnstest.Check(t, os.Remove(s.Out)) }} {
		change()
		w.Step(t.Context(), start)
		info := dnstest.Must(os.Stat(s.Out))
		if owner := info.Sys().(*syscall.Stat_t); owner.Uid != 1234 || owner.Gid != 5678 || info.Mode().Perm() != 0o640 || s.output().Serial() != 2 {
			t.Errorf("change %d: %d:%d %v", n, owner.Uid, owner.Gid, info.Mode())
		}
	}
}
