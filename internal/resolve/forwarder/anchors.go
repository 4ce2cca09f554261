package forwarder

import (
	"time"

	"viewmerge/internal/resolve/anchor"
)

const watchEvery = 500 * time.Millisecond

func (s *Server) watchAnchors(watcher *anchor.Watcher) {
	ticker := time.NewTicker(watchEvery)
	defer ticker.Stop()
	for {
		select {
		case <-s.aborted.Done():
			return
		case now := <-ticker.C:
			watcher.Look(now, s.adopt)
		}
	}
}

// Reload reads the anchor files now, and opens new connections to the upstreams.
func (s *Server) Reload() {
	s.adopt(s.options.Trust.Reload())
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
