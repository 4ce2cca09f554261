package textfile

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/gofrs/flock"
)

// Beside names a hidden file that belongs to the one at path, or to the one that it links to.
func Beside(path, suffix string) string {
	path = followLinks(path)
	return filepath.Join(filepath.Dir(path), "."+filepath.Base(path)+"."+suffix)
}

// Lock makes this process the only writer of path, until release is called or the
// process ends. The lock is on a file beside it, since Replace gives path a new
// inode. That file stays, because removing it would let two others lock one each.
func Lock(path string) (release func(), err error) {
	if err := checkReplaceable(path); err != nil {
		return nil, err
	}
	lockPath := Beside(path, "lock")
	if err := makeLockFile(lockPath); err != nil {
		return nil, fmt.Errorf("cannot write %s, for want of its lock: %w", path, err)
	}
	lock := flock.New(lockPath, flock.SetFlag(lockFlag))
	locked, err := lock.TryLock()
	if err != nil {
		return nil, fmt.Errorf("cannot write %s, for want of its lock: %w", path, err)
	}
	if !locked {
		return nil, fmt.Errorf("%s is locked by another viewmerge process; stop that one, or name another file", path)
	}
	removeDrafts(path)
	return func() { _ = lock.Unlock() }, nil // the lock also ends with the process
}

// lockFlag creates nothing, so that a link which is put in the file's place leads to no new file.
const lockFlag = os.O_RDONLY

// makeLockFile changes only a file that it has made itself, since another user may own the directory.
func makeLockFile(path string) error {
	const mode = 0o644 // it is empty, and the next signer may be another user
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err == nil {
		_ = file.Chmod(mode) // in spite of the umask, on the file systems that can
		return file.Close()
	}
	info, statErr := os.Lstat(path)
	switch {
	case statErr != nil:
		return err
	case !info.Mode().IsRegular():
		return fmt.Errorf("%s is not a regular file; remove it", path)
	}
	return nil
}

// removeDrafts frees the space that a writer took which was killed in Replace.
func removeDrafts(path string) {
	dir, prefix := filepath.Split(Beside(path, draftSuffix))
	entries, _ := os.ReadDir(filepath.Clean(dir)) // only tidying
	for _, entry := range entries {
		if number, ok := strings.CutPrefix(entry.Name(), prefix); ok && strings.Trim(number, "0123456789") == "" {
			_ = os.Remove(filepath.Join(dir, entry.Name())) // as above
		}
	}
}
