//go:build unix

package signfile_test

import (
	"os"
	"syscall"
	"testing"
	"testing/synctest"

	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sys/textfile"
	"viewmerge/test/dnstest"
)

func TestTheOutputKeepsItsOwnerGroupAndMode(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can give a file away")
	}
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t, dnstest.Registry, keys.ECDSAP256)
		s.watch()
		dnstest.Check(t, os.Chown(s.Out, 1234, 5678))
		dnstest.Check(t, os.Chmod(s.Out, 0o640)) //nolint:gosec // as for a name server's group
		for n, change := range []func(){func() { s.source(dnstest.Registry + "hosted DS " + dnstest.DS) }, func() { dnstest.Check(t, os.Remove(s.Out)) }} {
			change()
			pass(settled)
			info := dnstest.Must(os.Stat(s.Out))
			if owner := info.Sys().(*syscall.Stat_t); owner.Uid != 1234 || owner.Gid != 5678 || info.Mode().Perm() != 0o640 || s.output().Serial() != 2 {
				t.Errorf("change %d: %d:%d %v", n, owner.Uid, owner.Gid, info.Mode())
			}
		}
	})
}

func TestTheLockFollowsNoLink(t *testing.T) {
	s := newSite(t, dnstest.Registry, keys.ECDSAP256)
	secret := privatePath(s.pairs[0])
	dnstest.Check(t, os.Symlink(secret, textfile.Beside(s.Out, "lock")))
	_, err := s.Lock()
	dnstest.WantError(t, err, "is not a regular file")
	if mode := dnstest.Must(os.Stat(secret)).Mode().Perm(); mode != 0o600 {
		t.Errorf("the private key has the mode %v, want 0600", mode)
	}
}
