package forwarder

import (
	"time"

	"viewmerge/internal/sys/textfile"
)

const watchEvery = 500 * time.Millisecond

// watchAnchors reads a changed file once it has stood still from one look to the
// next. Half of a file could lack a zone's anchor, and so leave that zone unchecked.
func (s *Server) watchAnchors(loaded textfile.Stamps) {
	ticker := time.NewTicker(watchEvery)
	defer ticker.Stop()
	for last := loaded; ; {
		select {
		case <-s.aborted.Done():
			return
		case <-ticker.C:
		}
		stamps := s.options.Trust.Stamps()
		// Mending a file's permissions leaves its stamp as it was.
		isDue := !stamps.Same(loaded) || s.reloads.Load().LastError != ""
		if isDue && stamps.Same(last) {
			s.reloadAnchors()
			loaded = stamps
		}
		last = stamps
	}
}

// Reload reads the anchor files now, and opens new connections to the upstreams.
func (s *Server) Reload() {
	s.reloadAnchors()
	s.pool.Redial()
}

// reloadAnchors keeps the old anchors on any error, and the cache if none has changed.
func (s *Server) reloadAnchors() {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	tally := *s.reloads.Load()
	trust, err := s.options.Trust.Load()
	switch {
	case err != nil && err.Error() == tally.LastError:
		return
	case err != nil:
		s.log.Error("cannot read the anchors; the old ones stay", "error", err)
	case trust.SameAnchors(s.resolver.Trust()):
		s.log.Info("the anchors are unchanged")
	default:
		s.resolver.SetTrust(trust)
		s.log.Info("the anchors have changed, and the cache is emptied")
	}
	s.reloads.Store(tally.After(err))
}
