package anchor

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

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
		if !isPipe(path) {
			stamps = append(stamps, textfile.StampOf(path))
		}
	}
	return stamps
}

func isPipe(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode()&fs.ModeNamedPipe != 0
}

// Reload is Load for a running resolver, which a second read of a pipe could block for ever.
func (s *Source) Reload() (*Set, error) {
	if i := slices.IndexFunc(s.Files, isPipe); i >= 0 {
		return nil, fmt.Errorf("%s is a pipe, and cannot be read again; restart the resolver, or give a file", s.Files[i])
	}
	return s.Load()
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
	set, err := w.source.Reload()
	isDenied := errors.Is(err, fs.ErrPermission)
	if !isDenied || !w.wasDenied {
		adopt(set, err)
	}
	w.loaded = stamps
	w.wasDenied = isDenied
}
