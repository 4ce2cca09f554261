//go:build !unix

package textfile

import (
	"io/fs"
	"os"
)

// copyOwner has nothing to do where a new file inherits its directory's rights.
func copyOwner(*os.File, fs.FileInfo) error { return nil }

// HasGroup is false where files have none.
func HasGroup(fs.FileInfo, int) bool { return false }

// Inherit has nothing to do either.
func Inherit(string) error { return nil }
