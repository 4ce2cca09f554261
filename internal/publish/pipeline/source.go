package pipeline

import (
	"cmp"
	"sync"
	"time"

	"viewmerge/internal/operate/status"
	"viewmerge/internal/sys/parallel"
	"viewmerge/internal/sys/textfile"
	"viewmerge/internal/zone/journal"
	"viewmerge/internal/zone/mirror"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/zonefile"
)

const (
	filePoll = 100 * time.Millisecond
	// fileRetry is for a fault that no stamp shows, such as in an included file or a file's mode.
	fileRetry = time.Minute
)

// inbox takes what other goroutines have for the zone's own. Versions that come while that
// is busy become one.
type inbox struct {
	mu      sync.Mutex
	source  *store.Zone // nil if there is nothing new
	trail   store.Trail
	waiting time.Time // since when the published source has been out of date; zero if it is not
	arrived time.Time // of the first version in source
	parent  parentView
}

// offer takes the source's next version, with the change that has led to it if that is known.
func (z *Zone) offer(source *store.Zone, change *store.Change) {
	in := &z.inbox
	in.mu.Lock()
	defer in.mu.Unlock()
	in.source = source
	in.trail.Add(change)
	in.arrived = cmp.Or(in.arrived, time.Now())
	in.waiting = cmp.Or(in.waiting, in.arrived)
	parallel.Signal(z.wake)
}

func (z *Zone) takeInbox() {
	in := &z.inbox
	in.mu.Lock()
	defer in.mu.Unlock()
	z.parent = in.parent
	if in.source == nil {
		return
	}
	z.latest = in.source
	z.trail.Join(&in.trail)
	in.source = nil
	in.trail = store.Trail{}
	in.arrived = time.Time{}
}

// caughtUp notes that all that has been taken is published.
func (z *Zone) caughtUp() {
	z.trail = store.Trail{}
	in := &z.inbox
	in.mu.Lock()
	defer in.mu.Unlock()
	in.waiting = in.arrived
}

func (in *inbox) lag() time.Duration {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.waiting.IsZero() {
		return 0
	}
	return time.Since(in.waiting)
}

func (z *Zone) startSource(settings *Settings) {
	if settings.Source.File != "" {
		z.running.Go(func() { z.watchFile(settings.Source.File) })
		return
	}
	start := journal.Copy{Zone: z.latest, Confirmed: time.Now(), Primaries: z.notes.Primaries}
	follower := mirror.New(mirror.Options{Apex: z.apex, Log: z.Log, Start: start, Observe: z.offer})
	follower.Configure(settings.mirrorSettings())
	z.follower.Store(follower)
}

// watchFile reads the file once it has stood still for a moment, and takes it only if it
// has not changed meanwhile.
func (z *Zone) watchFile(path string) {
	source := zonefile.Source{Location: path, Origin: z.apex, Strict: true}
	var read *textfile.Stamp
	var retryAt time.Time // zero unless the last reading has failed
	for stamp := textfile.StampOf(path); parallel.Sleep(z.ctx, filePoll); {
		earlier := stamp
		stamp = textfile.StampOf(path)
		isNew := read == nil || !read.Same(stamp) || !retryAt.IsZero() && time.Now().After(retryAt)
		if !isNew || !stamp.Same(earlier) {
			continue
		}
		loaded, err := source.Load(z.ctx)
		if z.ctx.Err() != nil || !stamp.Same(textfile.StampOf(path)) {
			continue
		}
		read = new(stamp)
		z.board.setProblem(status.ProblemSource, err)
		if err != nil {
			retryAt = time.Now().Add(fileRetry)
			continue
		}
		retryAt = time.Time{}
		z.offer(loaded, nil)
	}
}
