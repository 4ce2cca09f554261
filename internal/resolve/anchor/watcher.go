package anchor

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"

	"viewmerge/internal/sys/watch"
)

// Watcher follows the files of a Source. Only one goroutine may use it.
type Watcher struct {
	source   *Source
	files    watch.Files
	isLoaded bool
	failed   string // why the last reading has
}

// Watch is Load for a resolver that goes on to follow the files.
func (s *Source) Watch() (*Watcher, *Set, error) {
	w := &Watcher{source: s}
	set, err := w.read(time.Now())
	return w, set, err
}

func (w *Watcher) read(now time.Time) (set *Set, err error) {
	err = w.files.Read(now, func(reading *watch.Reading) error {
		note := func(path string) {
			if !isPipe(path) {
				reading.Note(path)
			}
		}
		for _, path := range w.source.Files {
			note(path)
		}
		if w.isLoaded {
			err = w.source.refusePipes()
		}
		if err == nil {
			set, err = w.source.load(note)
		}
		return err
	})
	w.isLoaded = true
	if err != nil {
		return nil, err
	}
	return set, nil
}

func isPipe(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode()&fs.ModeNamedPipe != 0
}

// Reload is Load for a running resolver.
func (s *Source) Reload() (*Set, error) {
	if err := s.refusePipes(); err != nil {
		return nil, err
	}
	return s.Load()
}

// refusePipes keeps a second read of one from blocking for ever.
func (s *Source) refusePipes() error {
	if i := slices.IndexFunc(s.Files, isPipe); i >= 0 {
		return fmt.Errorf("%s is a pipe, and cannot be read again; restart the resolver, or give a file", s.Files[i])
	}
	return nil
}

// Look hands adopt the outcome of a Load, if a file has changed and has then stood still.
// Half of a file could lack a zone's anchor, and so leave that zone unchecked.
func (w *Watcher) Look(now time.Time, adopt func(*Set, error)) {
	if !w.files.IsDue(now) {
		return
	}
	set, err := w.read(now)
	switch {
	case errors.Is(err, watch.ErrChanging):
	case err == nil:
		w.failed = ""
		adopt(set, nil)
	case err.Error() != w.failed:
		w.failed = err.Error()
		adopt(nil, err)
	}
}
