//go:build unix

package textfile

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// copyOwner gives file the owner and group of model. Only root can give a file
// away, so failing is an error only where it would lock a reader out.
func copyOwner(file *os.File, model fs.FileInfo) error {
	want, ok := model.Sys().(*syscall.Stat_t)
	if !ok {
		return nil
	}
	const groupReads, othersRead = 0o040, 0o004
	ownerErr := file.Chown(int(want.Uid), -1)
	groupErr := file.Chown(-1, int(want.Gid))
	switch mode := model.Mode().Perm(); {
	case mode&othersRead != 0:
	case mode&groupReads != 0 && groupErr != nil:
		return fmt.Errorf("its group %d could no longer read it; add this user to that group, or let everyone read the file", want.Gid)
	case mode&groupReads == 0 && ownerErr != nil:
		return fmt.Errorf("its owner %d could no longer read it; run as that user, or let a group read the file", want.Uid)
	}
	return nil
}

// HasGroup reports whether the file belongs to that group.
func HasGroup(info fs.FileInfo, group int) bool {
	stat, ok := info.Sys().(*syscall.Stat_t)
	return ok && int(stat.Gid) == group
}

// Inherit gives a file that root has made in one user's private directory to that user.
func Inherit(path string) error {
	dir, err := os.Stat(filepath.Dir(path))
	if err != nil || os.Geteuid() != 0 {
		return err
	}
	stat, ok := dir.Sys().(*syscall.Stat_t)
	const groupAndOthers = 0o077
	if !ok || stat.Uid == 0 || dir.Mode()&groupAndOthers != 0 {
		return nil
	}
	return os.Lchown(path, int(stat.Uid), int(stat.Gid))
}
