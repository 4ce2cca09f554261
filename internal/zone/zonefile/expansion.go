package zonefile

import (
	"fmt"
	"path/filepath"
)

// $GENERATE, and $INCLUDE of one file again and again, let a few lines stand for any
// amount of data. These limits are for a whole zone.
const (
	maxExpandedEntries = 5_000_000
	maxExpandedOctets  = 256 << 20
	maxRepeatedFiles   = 65_536
)

// expansion counts what a zone has beyond the text of its files.
type expansion struct {
	entries, octets int64
	files           map[string]bool // those that have been included
	repeats         int
}

func (e *expansion) spend(entries, octets int) error {
	e.entries += int64(entries)
	e.octets += int64(octets)
	const what = "$GENERATE and files that are included again"
	switch {
	case e.entries > maxExpandedEntries:
		return fmt.Errorf("%s give more than %d entries, the limit for one zone; write the records out", what, maxExpandedEntries)
	case e.octets > maxExpandedOctets:
		return fmt.Errorf("%s give more than %d MB, the limit for one zone; write the records out", what, maxExpandedOctets>>20)
	}
	return nil
}

// noteFile reports whether the file at path has been included before.
func (e *expansion) noteFile(path string) (repeated bool, err error) {
	// A path that does not resolve, such as a pipe's, stands for itself.
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		path = resolved
	}
	if !e.files[path] {
		if e.files == nil {
			e.files = map[string]bool{}
		}
		e.files[path] = true
		return false, nil
	}
	e.repeats++
	if e.repeats > maxRepeatedFiles {
		return true, fmt.Errorf("files are included again more than %d times, the limit for one zone", maxRepeatedFiles)
	}
	return true, nil
}
