package textfile

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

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
	return os.SameFile(a, b) && sameContent(a, b) && a.Mode() == b.Mode()
}

func sameContent(a, b fs.FileInfo) bool {
	return a.Size() == b.Size() && a.ModTime().Equal(b.ModTime())
}

// SameFile reports whether both paths lead to one existing file.
func SameFile(a, b string) bool {
	x, y := StampOf(a).info, StampOf(b).info
	return x != nil && y != nil && os.SameFile(x, y)
}

// Rewritten reports whether later is the same file, changed in place.
func (s Stamp) Rewritten(later Stamp) bool {
	return s.info != nil && later.info != nil && os.SameFile(s.info, later.info) && !sameContent(s.info, later.info)
}

// Stamps tells one version of a directory's files from the next.
type Stamps []Stamp

// StampsOf looks at each file in dir that has one of the extensions.
func StampsOf(dir string, extensions ...string) (stamps Stamps) {
	entries, _ := os.ReadDir(dir) // a directory that cannot be read has none
	for _, entry := range entries {
		if slices.Contains(extensions, filepath.Ext(entry.Name())) {
			stamps = append(stamps, StampOf(filepath.Join(dir, entry.Name())))
		}
	}
	return stamps
}

// Same reports whether no file has come, gone or changed.
func (s Stamps) Same(other Stamps) bool { return slices.EqualFunc(s, other, Stamp.Same) }
