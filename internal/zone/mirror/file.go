package mirror

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/watch"
	"viewmerge/internal/zone/guard"
	"viewmerge/internal/zone/source"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/zonefile"
)

// Reading is a file that has been loaded, and is not served yet.
type Reading struct {
	location zonefile.Source
	file     *source.File
	zone     *store.Zone // nil once it has been handed on
	err      error
}

// Read refuses a file that no approval could make work. It can be followed even then.
func Read(apex wire.Name, path string, secure bool) (*Reading, error) {
	r := &Reading{location: zonefile.Source{Location: path, Origin: apex}}
	r.file = source.NewFile(r.location)
	var err error
	r.zone, err = r.file.Load(context.Background())
	if err == nil && secure {
		err = r.location.Place(r.zone.CheckSecureView())
	}
	r.err = err
	return r, err
}

// File is a copy that follows a master file. It never expires.
type File struct {
	*Copy
	unreadable atomic.Pointer[error]

	stop      context.CancelFunc
	following sync.WaitGroup
}

// NewFile has no version before Follow, unless one was kept during a hold.
func NewFile(options *Options) *File {
	f := &File{Copy: newCopy(options, true), stop: func() {}}
	if f.served != nil {
		f.served.History = nil
	}
	return f
}

// Follow judges what has been read, and then each change of that file, in place of the file before. Only one call may run at a time.
func (f *File) Follow(r *Reading, options *Options) {
	f.stopFollowing()
	f.limits.Store(&options.Limits)
	if !options.ReadOnly {
		f.judging.Lock()
		f.disk.moveTo(options.Stored)
		f.judging.Unlock()
	}
	f.noteReading(r.err)
	// The last follower may have taken a later version meanwhile.
	if r.err == nil && (f.State().Zone == nil || !r.file.HasChanged()) {
		f.takeFile(source.Version{Zone: r.zone})
	}
	r.zone = nil
	take := func(v source.Version) {
		f.takeFile(v)
		if f.State().Zone == v.Zone {
			f.log.Info("loaded the changed file", "file", r.location.Location, "serial", v.Zone.Serial())
		} else if why, ok := errors.AsType[*guard.Refusal](f.State().Held); ok && why.Has(guard.Chain) {
			f.noteReading(r.location.Place(v.Zone.CheckSecureView())) // which finds the line
		}
	}
	ctx, stop := context.WithCancel(context.Background())
	f.stop = stop
	f.following.Go(func() { r.file.Follow(ctx, watch.Poll, source.Receiver{Take: take, Fail: f.noteReading, Tend: f.tend}) })
}

func (f *File) takeFile(v source.Version) {
	f.confirm(source.StateAt(v.Zone, time.Now()))
	f.take(v)
}

func (f *File) noteReading(err error) {
	before := f.unreadable.Swap(&err)
	if err != nil && (before == nil || fmt.Sprint(*before) != err.Error()) {
		f.log.Error("cannot load the changed file; the old zone stays", "error", err)
	}
}

// Problem says why the file's present version is not served, or is nil.
func (f *File) Problem() error {
	var unreadable error
	if last := f.unreadable.Load(); last != nil {
		unreadable = *last
	}
	if held := f.State().Held; unreadable == nil && held != nil {
		return fmt.Errorf("a new version is held: %w", held)
	}
	return unreadable
}

func (f *File) stopFollowing() {
	f.stop()
	f.following.Wait()
}

// Close ends the work. The copy goes on answering from memory.
func (f *File) Close() {
	f.stopFollowing()
	f.close()
}
