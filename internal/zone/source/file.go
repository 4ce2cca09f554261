package source

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"viewmerge/internal/sys/parallel"
	"viewmerge/internal/sys/watch"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/zonefile"
)

// lookRest keeps the looks at very many included files to a small share of the time.
const lookRest = 20

// File follows a master file and those that it includes. Only Reread may be called beside the other methods.
type File struct {
	source     zonefile.Source
	files      watch.Files
	isAskedFor atomic.Bool
}

// NewFile reads nothing yet.
func NewFile(source zonefile.Source) *File {
	f := &File{source: source}
	f.files.Await(source.Location)
	return f
}

// Load reads the zone now.
func (f *File) Load(ctx context.Context) (z *store.Zone, err error) {
	err = f.files.Read(time.Now(), func(reading *watch.Reading) error {
		noted := f.source
		noted.Opening = reading.Note
		reading.Note(noted.Location)
		z, err = noted.Load(ctx)
		return err
	})
	if err != nil {
		return nil, err
	}
	return z, nil
}

// Reread has Follow read the file again, even if it seems unchanged.
func (f *File) Reread() { f.isAskedFor.Store(true) }

// HasChanged reports whether the last Load may be out of date.
func (f *File) HasChanged() bool { return f.files.HasChanged() }

// Follow hands on each version after the last Load, until ctx ends. It looks once in each interval.
func (f *File) Follow(ctx context.Context, interval time.Duration, to Receiver) {
	to = to.withDefaults()
	for ctx.Err() == nil {
		now := time.Now()
		isDue := f.files.IsDue(now)
		pause := interval
		if f.files.IsSettling() {
			pause = min(pause, watch.Poll)
		} else if f.isAskedFor.Swap(false) {
			isDue = true
		}
		pause = max(pause, lookRest*time.Since(now))
		if isDue {
			f.handOn(ctx, to)
		}
		to.Tend()
		parallel.Sleep(ctx, pause)
	}
}

func (f *File) handOn(ctx context.Context, to Receiver) {
	z, err := f.Load(ctx)
	if ctx.Err() != nil || errors.Is(err, watch.ErrChanging) {
		return
	}
	to.Fail(err)
	if err == nil {
		to.Take(Version{Zone: z})
	}
}
