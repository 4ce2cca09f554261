package views

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/textfile"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/zonefile"
)

const pollEvery = 250 * time.Millisecond

var errChanging = errors.New("the file changed while it was read; replace it by renaming a finished file")

// File is a view that answers from a master file in memory. It loads the file
// again when it changes, and keeps the old zone if the new one is faulty.
type File struct {
	source zonefile.Source
	secure bool
	log    *slog.Logger
	loaded atomic.Pointer[loadedFile]

	stop     context.CancelFunc
	watching sync.WaitGroup
}

type loadedFile struct {
	zone    *store.Zone
	expires time.Time
	stamp   textfile.Stamp // of the last version that was tried
	problem error          // with that version
}

// OpenFile loads a zone, which is named in presentation format. A secure view
// must be signed, and its chain may skip only insecure delegations.
func OpenFile(zoneName, path string, options Options) (*File, error) {
	apex, err := wire.ParseName(zoneName)
	if err != nil {
		return nil, err
	}
	f := &File{source: zonefile.Source{Location: path, Origin: apex}, secure: options.Secure, log: options.Logger}
	if f.log == nil {
		f.log = slog.New(slog.DiscardHandler)
	}
	loaded, err := f.load(context.Background())
	if err != nil {
		return nil, err
	}
	f.loaded.Store(loaded)
	ctx, stop := context.WithCancel(context.Background())
	f.stop = stop
	f.watching.Go(func() { f.watch(ctx) })
	return f, nil
}

func (f *File) load(ctx context.Context) (*loadedFile, error) {
	stamp := textfile.StampOf(f.source.Location)
	z, err := f.source.Load(ctx)
	if err != nil {
		return nil, err
	}
	if stamp.Rewritten(textfile.StampOf(f.source.Location)) {
		return nil, errChanging
	}
	loaded := &loadedFile{zone: z, stamp: stamp}
	if f.secure {
		if err := z.CheckSecureView(); err != nil {
			return nil, f.source.Place(err)
		}
		loaded.expires = dnssec.FirstExpiry(z.Records(), time.Now())
	}
	return loaded, nil
}

// settleTime is how long a file that is written in place must rest before it is
// believed: half a legacy zone would deny the other half.
const settleTime = time.Second

func (f *File) watch(ctx context.Context) {
	ticker := time.NewTicker(pollEvery)
	defer ticker.Stop()
	seen, seenAt := f.loaded.Load().stamp, time.Now()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		old, stamp := f.loaded.Load(), textfile.StampOf(f.source.Location)
		switch {
		case !stamp.Same(seen):
			seen = stamp
			seenAt = time.Now()
		case !stamp.Same(old.stamp) && (!old.stamp.Rewritten(stamp) || time.Since(seenAt) >= settleTime):
			f.reload(ctx, old, stamp)
		}
	}
}

func (f *File) reload(ctx context.Context, old *loadedFile, stamp textfile.Stamp) {
	loaded, err := f.load(ctx)
	if ctx.Err() != nil {
		return
	}
	if err != nil {
		f.log.ErrorContext(ctx, "cannot load the changed file; the old zone stays", "error", err)
		kept := *old
		kept.stamp, kept.problem = stamp, err
		loaded = &kept
	} else {
		f.log.InfoContext(ctx, "loaded the changed file", "file", f.source.Location, "serial", loaded.zone.Serial())
	}
	f.loaded.Store(loaded)
}

// AppendReply is Exchange into the caller's buffer. It does not block or
// allocate. A name that is not in wire format adds nothing.
func (f *File) AppendReply(dst, name []byte, qtype uint16, do bool) []byte {
	return appendReply(dst, f.loaded.Load().zone, name, qtype, do)
}

// Exchange implements [View].
func (f *File) Exchange(_ context.Context, name []byte, qtype uint16, do bool) ([]byte, error) {
	return f.AppendReply(nil, name, qtype, do), checkName(name)
}

// Status implements [View].
func (f *File) Status() []Backend {
	loaded := f.loaded.Load()
	backend := describeZone(f.source.Location, loaded.zone, loaded.expires)
	if backend.Healthy && loaded.problem != nil {
		backend.Problem = loaded.problem.Error()
	}
	return []Backend{backend}
}

// Close implements [View]. The file goes on answering from memory.
func (f *File) Close() error {
	f.stop()
	f.watching.Wait()
	return nil
}
