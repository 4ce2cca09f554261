package textfile

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

const (
	draftSuffix = "draft-" // a number follows
	maxLinks    = 40
)

// Replace writes a new file beside path, has check look at it if check is not
// nil, and only then renames it over path. The new file has the old one's mode,
// owner and group, and lasts through a power cut. On any error path is unchanged.
func Replace(path string, write func(io.Writer) error, check func(draft string) error) error {
	return ReplaceLike(path, Stamp{}, write, check)
}

// ReplaceText is Replace for a small file.
func ReplaceText(path, text string) error {
	write := func(w io.Writer) error {
		_, err := io.WriteString(w, text)
		return err
	}
	return Replace(path, write, nil)
}

// ReplaceLike is Replace for a file that may have vanished since it had the stamp earlier.
func ReplaceLike(path string, earlier Stamp, write func(io.Writer) error, check func(draft string) error) error {
	if err := checkReplaceable(path); err != nil {
		return err
	}
	path = followLinks(path)
	draft, err := os.CreateTemp(filepath.Dir(path), filepath.Base(Beside(path, draftSuffix))+"*")
	if err != nil {
		return cannotWrite(path, err)
	}
	defer os.Remove(draft.Name())
	err = fill(draft, cmp.Or(StampOf(path).info, earlier.info), write)
	if err := cmp.Or(err, draft.Close()); err != nil {
		return cannotWrite(path, err)
	}
	if check != nil {
		if err := check(draft.Name()); err != nil {
			return err
		}
	}
	if err := os.Rename(draft.Name(), path); err != nil {
		return cannotWrite(path, err)
	}
	SyncDirectory(filepath.Dir(path))
	return nil
}

// fill writes the draft, which takes after model unless that is nil.
func fill(draft *os.File, model fs.FileInfo, write func(io.Writer) error) error {
	mode := fs.FileMode(0o644)
	if model != nil {
		mode = model.Mode().Perm()
		if err := copyOwner(draft, model); err != nil {
			return err
		}
	}
	buffered := bufio.NewWriterSize(draft, 256<<10)
	if err := write(buffered); err != nil {
		return err
	}
	return cmp.Or(buffered.Flush(), draft.Chmod(mode), draft.Sync())
}

func checkReplaceable(path string) error {
	if old := StampOf(path).info; old != nil && !old.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file; name a file to write", path)
	}
	return nil
}

// followLinks also follows a link whose target has vanished, which filepath.EvalSymlinks does not.
func followLinks(path string) string {
	for range maxLinks {
		target, err := os.Readlink(path)
		if err != nil {
			break
		}
		if !filepath.IsAbs(target) {
			dir, _ := filepath.EvalSymlinks(filepath.Dir(path)) // it exists, since the link does
			target = filepath.Join(dir, target)
		}
		path = target
	}
	return path
}

// cannotWrite leaves out the name of a draft, which means nothing to the reader.
func cannotWrite(path string, cause error) error {
	if ofFile, ok := errors.AsType[*fs.PathError](cause); ok {
		cause = ofFile.Err
	} else if ofRename, ok := errors.AsType[*os.LinkError](cause); ok {
		cause = ofRename.Err
	}
	return fmt.Errorf("cannot write %s: %w", path, cause)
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

// SyncDirectory makes a new name in it last through a power cut, on the systems that can.
func SyncDirectory(path string) {
	if dir, err := os.Open(path); err == nil {
		_ = dir.Sync()  // the others keep names in step with contents by themselves
		_ = dir.Close() // nothing was written
	}
}
