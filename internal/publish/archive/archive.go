// Package archive keeps a publisher's state. For each zone that is a snapshot of the source
// and of the secure view, in files of their own, and a journal of the versions in a bbolt
// database. The journal serves both a restart and IXFR. docs/formats.md gives the format.
package archive

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"viewmerge/internal/sys/textfile"
)

const (
	databaseName  = "publisher.db"
	formatVersion = "1"
	// lockWait lets a process that has just been killed finish dying.
	lockWait = time.Second
)

var (
	formatBucket = []byte("format")
	versionKey   = []byte("version")
)

// Archive is one state directory.
type Archive struct {
	dir string
	db  *bbolt.DB
}

// Open makes the directory if need be, and keeps other processes out until Close.
func Open(dir string) (*Archive, error) {
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return nil, fmt.Errorf("state_dir: %w; make the directory, and let this user write there", err)
	}
	a, path := &Archive{dir: dir}, filepath.Join(dir, databaseName)
	_, statErr := os.Stat(path)
	err := surviveDamage(func() (err error) {
		a.db, err = bbolt.Open(path, 0o600, &bbolt.Options{Timeout: lockWait, FreelistType: bbolt.FreelistMapType})
		if err != nil {
			return err
		}
		return a.checkFormat()
	})
	if a.db != nil && err != nil {
		err = errors.Join(err, a.db.Close())
	}
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, fmt.Errorf("state_dir: %s is in use by another viewmerge publish; stop that one, or name another directory", dir)
	case err != nil && errors.Is(statErr, fs.ErrNotExist):
		_ = os.Remove(path) // half of a new database would stop the next start too
		return nil, fmt.Errorf("state_dir: cannot make %s: %w", path, err)
	case errors.As(err, new(*fs.PathError)):
		return nil, fmt.Errorf("state_dir: %w; let this user read and write there", err)
	case err != nil:
		return nil, unusable(path, err)
	}
	textfile.SyncDirectory(dir)
	textfile.SyncDirectory(filepath.Dir(dir))
	return a, nil
}

func unusable(path string, cause error) error {
	return fmt.Errorf("state_dir: %s cannot be used: %w; move the directory aside, and start with --adopt from a secondary", path, cause)
}

// surviveDamage turns the panic or fault that bbolt meets in a damaged file into an error.
func surviveDamage(read func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("it is damaged (%v)", cause)
		}
	}()
	return read()
}

// checkFormat writes only to a new database, so that a full disk does not stop a restart.
func (a *Archive) checkFormat() error {
	var found string
	err := a.db.View(func(tx *bbolt.Tx) error {
		if format := tx.Bucket(formatBucket); format != nil {
			found = string(format.Get(versionKey))
		}
		return nil
	})
	switch {
	case err != nil, found == formatVersion:
		return err
	case found != "":
		return fmt.Errorf("it has format version %q, and this release reads version %s", found, formatVersion)
	}
	return a.db.Update(func(tx *bbolt.Tx) error {
		format, err := tx.CreateBucket(formatBucket)
		if err != nil {
			return err
		}
		return format.Put(versionKey, []byte(formatVersion))
	})
}

// Close is for after the zones have been closed.
func (a *Archive) Close() error { return a.db.Close() }
