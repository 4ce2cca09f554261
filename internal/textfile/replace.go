package textfile

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Replace writes a new file beside path, has check look at it if check is not
// nil, and only then renames it over path. On any error path is unchanged.
func Replace(path string, write func(io.Writer) error, check func(draft string) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	mode := fs.FileMode(0o644)
	if old, err := os.Stat(path); err == nil {
		if !old.Mode().IsRegular() {
			return fmt.Errorf("%s is not a regular file; name a file to write", path)
		}
		mode = old.Mode().Perm()
	}
	draft, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, errors.Unwrap(err))
	}
	defer os.Remove(draft.Name())
	buffered := bufio.NewWriterSize(draft, 256<<10)
	if err := errors.Join(write(buffered), buffered.Flush(), draft.Chmod(mode), draft.Sync(), draft.Close()); err != nil {
		return fmt.Errorf("writing %s: %w", path, err)
	}
	if check != nil {
		if err := check(draft.Name()); err != nil {
			return err
		}
	}
	return os.Rename(draft.Name(), path)
}

// Create writes a new file, and never overwrites one.
func Create(path, text string, mode fs.FileMode) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	_, err = file.WriteString(text)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

// Stamp tells one version of a file from the next.
type Stamp struct{ info fs.FileInfo }

// StampOf looks at path. A file that is missing has a stamp too.
func StampOf(path string) Stamp {
	info, _ := os.Stat(path)
	return Stamp{info}
}

// Same reports whether both are one unchanged file.
func (s Stamp) Same(other Stamp) bool {
	a, b := s.info, other.info
	if a == nil || b == nil {
		return a == b
	}
	return os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime())
}

// SameFile reports whether both paths lead to one existing file.
func SameFile(a, b string) bool {
	x, y := StampOf(a).info, StampOf(b).info
	return x != nil && y != nil && os.SameFile(x, y)
}

// Rewritten reports whether later is the same file, changed in place.
func (s Stamp) Rewritten(later Stamp) bool {
	return s.info != nil && later.info != nil && os.SameFile(s.info, later.info) && !s.Same(later)
}
