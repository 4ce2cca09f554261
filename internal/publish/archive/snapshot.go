package archive

import (
	"context"
	"crypto/rand"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"go.etcd.io/bbolt"

	"viewmerge/internal/sys/textfile"
	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/journal"
)

const (
	sourceSuffix = ".source.copy"
	secureSuffix = ".secure.copy"

	// A new snapshot is written once a restart would replay this share of the zone's size, and at least minReplay.
	replayShare = 8
	minReplay   = 4 << 20
	retryEvery  = 10 * time.Second
)

// snapshots is the work in the background.
type snapshots struct {
	cancel  context.CancelFunc
	done    chan struct{} // nil unless one has been started
	failure atomic.Pointer[snapshotFailure]
}

type snapshotFailure struct {
	err error
	at  time.Time
}

func (z *Zone) writeSnapshot(ctx context.Context, e *edition.Edition) (name string, err error) {
	if err := os.MkdirAll(z.dir, 0o750); err != nil {
		return "", err
	}
	textfile.SyncDirectory(filepath.Dir(z.dir))
	name = strings.ToLower(rand.Text()) // never that of a snapshot in use
	if err := journal.WriteSnapshot(ctx, filepath.Join(z.dir, name+sourceSuffix), e.Source); err != nil {
		return "", err
	}
	return name, journal.WriteSnapshot(ctx, filepath.Join(z.dir, name+secureSuffix), e.Secure)
}

// removeOtherSnapshots is only for when none is being written. It asks the database which
// one is in use, since a write that has failed may have reached it.
func (z *Zone) removeOtherSnapshots() {
	stored, _, err := z.readHead()
	if err != nil {
		return
	}
	files, _ := os.ReadDir(z.dir) // only tidying
	for _, file := range files {
		if name, _, _ := strings.Cut(file.Name(), "."); name == "" || name != stored.Snapshot {
			_ = os.Remove(filepath.Join(z.dir, file.Name())) // as above
		}
	}
}

// Tidy starts a new snapshot of the latest version in the background, if one is due. limit
// is that of Append. It returns why the last one has failed, if it has.
func (z *Zone) Tidy(latest *edition.Edition, limit int64) error {
	if z.done != nil {
		select {
		case <-z.done:
			z.stopSnapshot()
		default:
			return z.lastFailure()
		}
	}
	h := z.head.Load()
	due := h.ReplaySize > min(limit/2, max(minReplay, (latest.Source.Size()+latest.Secure.Size())/replayShare))
	if !due {
		return nil
	}
	if last := z.failure.Load(); last == nil || time.Since(last.at) > retryEvery {
		z.startSnapshot(latest, h)
	}
	return z.lastFailure()
}

func (z *Zone) lastFailure() error {
	if last := z.failure.Load(); last != nil {
		return last.err
	}
	return nil
}

func (z *Zone) startSnapshot(e *edition.Edition, at *head) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	z.cancel = cancel
	z.done = done
	go func() {
		defer close(done)
		defer z.removeOtherSnapshots()
		if err := z.takeSnapshot(ctx, e, at); err == nil {
			z.failure.Store(nil)
		} else if ctx.Err() == nil {
			z.failure.Store(&snapshotFailure{err, time.Now()})
		}
	}()
}

func (z *Zone) takeSnapshot(ctx context.Context, e *edition.Edition, at *head) error {
	name, err := z.writeSnapshot(ctx, e)
	if err != nil {
		return err
	}
	return z.extend(func(_ *bbolt.Bucket, h *head) error {
		h.Snapshot = name
		h.SnapshotNumber = at.Number
		h.ReplaySize -= at.ReplaySize
		return nil
	})
}

func (z *Zone) stopSnapshot() {
	if z.done != nil {
		z.cancel()
		<-z.done
		z.done = nil
	}
}

// Close abandons a snapshot that is under way.
func (z *Zone) Close() { z.stopSnapshot() }
