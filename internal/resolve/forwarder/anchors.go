package forwarder

import (
	"errors"
	"io/fs"
	"time"

	"viewmerge/internal/resolve/anchor"
	"viewmerge/internal/sys/textfile"
)

const watchEvery = 500 * time.Millisecond

// watchAnchors reads a changed file once it has stood still from one look to the
// next. Half of a file could lack a zone's anchor, and so leave that zone unchecked.
func (s *Server) watchAnchors(loaded textfile.Stamps) {
	ticker := time.NewTicker(watchEvery)
	defer ticker.Stop()
	last, wasDenied := loaded, false
	for {
		select {
		case <-s.aborted.Done():
			return
		case <-ticker.C:
		}
		stamps := s.options.Trust.Stamps()
		// Mending a file's permissions leaves its stamp as it was.
		isDue := stamps.Same(last) && (wasDenied || !stamps.Same(loaded))
		last = stamps
		if !isDue {
			continue
		}
		trust, err := s.options.Trust.Load()
		isDenied := errors.Is(err, fs.ErrPermission)
		if !isDenied || !wasDenied {
			s.adopt(trust, err)
		}
		loaded, wasDenied = stamps, isDenied
	}
}

// Reload reads the anchor files now, and opens new connections to the upstreams.
func (s *Server) Reload() {
	s.adopt(s.options.Trust.Load())
	s.pool.Redial()
}

// adopt keeps the old anchors on an error, and the cache if none has changed.
func (s *Server) adopt(trust *anchor.Set, err error) {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	switch {
	case err != nil:
		s.log.Error("cannot read the anchors; the old ones stay", "error", err)
	case trust.SameAnchors(s.resolver.Trust()):
		s.log.Info("the anchors are unchanged")
	default:
		s.resolver.SetTrust(trust)
		s.log.Info("the anchors have changed, and the cache is emptied")
	}
	s.reloads.Store(s.reloads.Load().After(err))
}
