package anchor

import (
	"errors"
	"io/fs"

	"viewmerge/internal/sys/textfile"
)

// Watcher follows the files of a Source. Only one goroutine may use it.
type Watcher struct {
	source       *Source
	loaded, last textfile.Stamps
	wasDenied    bool
}

// Watch must come before the first Load, so that no change is missed.
func (s *Source) Watch() *Watcher {
	stamps := s.stamps()
	return &Watcher{source: s, loaded: stamps, last: stamps}
}

func (s *Source) stamps() (stamps textfile.Stamps) {
	for _, path := range s.Files {
		stamps = append(stamps, textfile.StampOf(path))
	}
	return stamps
}

// Look hands adopt the outcome of a Load, if a file has changed and has then stood
// still since the last look. Half of a file could lack a zone's anchor, and so
// leave that zone unchecked.
func (w *Watcher) Look(adopt func(*Set, error)) {
	stamps := w.source.stamps()
	// Mending a file's permissions leaves its stamp as it was.
	isDue := stamps.Same(w.last) && (w.wasDenied || !stamps.Same(w.loaded))
	w.last = stamps
	if !isDue {
		return
	}
	set, err := w.source.Load()
	isDenied := errors.Is(err, fs.ErrPermission)
	if !isDenied || !w.wasDenied {
		adopt(set, err)
	}
	w.loaded = stamps
	w.wasDenied = isDenied
}
