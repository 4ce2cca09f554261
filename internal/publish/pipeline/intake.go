package pipeline

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/parallel"
	"viewmerge/internal/sys/watch"
	"viewmerge/internal/zone/source"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/zonefile"
)

// input is a version of the source, with the DS records that are given apart.
type input struct {
	zone    *store.Zone
	history *source.History
	extraDS []wire.Record
}

// intake has the source, and what of it has yet to pass.
type intake struct {
	wake     chan<- struct{}
	follower atomic.Pointer[source.Follower] // nil for a file, and before the start
	file     atomic.Pointer[source.File]     // the other way round
	inbox    inbox

	latest    *input // nil before the first, and for a file that has been let go
	isPending bool   // latest has not passed
	trail     store.Trail
	history   *source.History // of the source that has passed
	// isAbridged says that the latest version's Source is only its signed form, so no change leads on from it.
	isAbridged bool

	dsFile   watch.Files
	dsTTL    uint32 // of the SOA that it was read for
	dsError  error
	hasNewDS bool
}

// inbox takes versions from other goroutines. Those that come while the worker is busy become one.
type inbox struct {
	mu      sync.Mutex
	version source.Version // without a Zone if there is nothing new
	trail   store.Trail
	waiting time.Time // since when the source that has passed has been out of date; zero if it is not
	arrived time.Time // of the first that version stands for
}

func (in *intake) follow(ctx context.Context, running *sync.WaitGroup, settings *Settings, log *slog.Logger, fail func(error)) {
	from, to := &settings.Input, source.Receiver{Take: in.offer, Fail: fail}
	if from.Primaries == nil {
		file := source.NewFile(from.File)
		in.file.Store(file)
		running.Go(func() { file.Follow(ctx, cmp.Or(from.Interval, watch.Poll), to) })
		return
	}
	options := source.Options{Log: log, Interval: from.Interval, Receiver: to}
	if in.latest != nil {
		options.Start = source.StateOfStored(in.latest.zone)
		options.History = in.history
	}
	follower := source.NewFollower(options)
	follower.Configure(source.Settings{Primaries: from.Primaries})
	in.follower.Store(follower)
}

// configure may be called from any goroutine.
func (in *intake) configure(settings *Settings) {
	if follower := in.follower.Load(); follower != nil {
		follower.Configure(source.Settings{Primaries: settings.Input.Primaries})
	}
	if file := in.file.Load(); file != nil {
		file.Reread()
	}
}

func (in *intake) close() {
	if follower := in.follower.Load(); follower != nil {
		follower.Close()
	}
}

// offer may be called from any goroutine.
func (in *intake) offer(v source.Version) {
	box := &in.inbox
	box.mu.Lock()
	defer box.mu.Unlock()
	box.version = source.Version{Zone: v.Zone, History: v.History}
	box.trail.Add(v.Change)
	box.arrived = cmp.Or(box.arrived, time.Now())
	box.waiting = cmp.Or(box.waiting, box.arrived)
	parallel.Signal(in.wake)
}

func (in *intake) takeInbox() {
	box := &in.inbox
	box.mu.Lock()
	defer box.mu.Unlock()
	if box.version.Zone == nil {
		return
	}
	next := &input{zone: box.version.Zone, history: box.version.History}
	if in.latest != nil {
		next.extraDS = in.latest.extraDS
	}
	in.latest = next
	in.isPending = true
	in.trail.Join(&box.trail)
	box.version = source.Version{}
	box.trail = store.Trail{}
	box.arrived = time.Time{}
}

// takeDS reads the file of DS records if it has changed. No source passes while that fails.
func (in *intake) takeDS(path string, now time.Time) error {
	if path == "" || in.latest == nil {
		return nil
	}
	z := in.latest.zone
	if isDue := in.dsFile.IsDue(now); !isDue && in.dsTTL == z.SOA().TTL {
		return in.dsError
	}
	var records []wire.Record
	in.dsTTL = z.SOA().TTL
	in.dsError = in.dsFile.Read(now, func(reading *watch.Reading) (err error) {
		records, err = zonefile.ReadDS(path, z, reading.Note)
		return err
	})
	if in.dsError == nil {
		in.latest = &input{zone: z, history: in.latest.history, extraDS: records}
		in.isPending = true
		in.hasNewDS = true
	}
	return in.dsError
}

// isReady reports whether there is a source to propose.
func (in *intake) isReady() bool { return in.isPending && in.dsError == nil && !in.dsFile.IsSettling() }

// changeFrom leads from the source that has passed to the latest. It is nil if there is none that would do.
func (in *intake) changeFrom(passed *store.Zone) *store.Change {
	if in.isAbridged || in.hasNewDS {
		return nil
	}
	return in.trail.Between(passed, in.latest.zone)
}

// caughtUp notes that the latest source has passed.
func (in *intake) caughtUp() {
	in.history = in.latest.history
	in.trail = store.Trail{}
	in.isPending = false
	in.hasNewDS = false
	box := &in.inbox
	box.mu.Lock()
	defer box.mu.Unlock()
	box.waiting = box.arrived
}

// lag may be called from any goroutine.
func (in *intake) lag() time.Duration {
	box := &in.inbox
	box.mu.Lock()
	defer box.mu.Unlock()
	if box.waiting.IsZero() {
		return 0
	}
	return time.Since(box.waiting)
}
