package journal

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/textfile"
	"viewmerge/internal/zone/store"
)

const (
	syncEvery  = time.Second
	retryEvery = 10 * time.Second
	// A new snapshot is written once the changes are this share of the old one, and at least minChanges.
	changesShare = 8
	minChanges   = 1 << 20
)

// Writer keeps the file up to date. When Append or Replace returns, the version survives
// the end of the process; a second later it survives the machine's too. A failure stops
// nothing: Problem reports it, and the Writer tries again with a new snapshot.
type Writer struct {
	path      string
	log       *slog.Logger
	confirmed atomic.Int64
	held      atomic.Bool
	problem   atomic.Pointer[error]
	ctx       context.Context // ends with Close
	stop      context.CancelFunc
	running   sync.WaitGroup

	slow    sync.Mutex // one snapshot or sync at a time; taken before mu
	unlock  func()     // nil until the file's lock has been taken
	mark    mark       // as it is in the file
	retryAt time.Time

	mu           sync.Mutex
	latest       Copy     // without Confirmed and Held
	file         *os.File // nil unless it holds latest
	end          end
	snapshotSize int64
	snapshotting bool
	missed       []frame // the changes that the snapshot under way lacks
}

// Open returns a Writer for path, and the copy that is there. Its Zone is nil if
// there is none, or if the file is damaged.
func Open(path string, apex wire.Name, log *slog.Logger) (*Writer, Copy) {
	w := &Writer{path: path, log: log}
	w.ctx, w.stop = context.WithCancel(context.Background())
	lockErr := w.lock()
	var r reader
	stored, err := r.readFile(w.ctx, path, apex)
	switch {
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		log.Warn("the stored copy is left aside, and the zone is fetched anew", "error", err)
		w.problem.Store(&err)
	case lockErr != nil:
		w.report(lockErr)
	case err == nil && r.version == notedVersion: // an older file is replaced, so that it can take notes
		w.report(w.resume(&r))
	}
	w.latest = stored
	w.Confirm(stored.Confirmed)
	w.Hold(stored.Held)
	w.running.Go(w.maintain)
	return w, stored
}

func (w *Writer) lock() (err error) {
	if w.unlock == nil {
		w.unlock, err = textfile.Lock(w.path)
	}
	return err
}

// resume goes on after the last whole change that r has read.
func (w *Writer) resume(r *reader) (err error) {
	w.mark = r.mark
	w.end = r.committed
	w.snapshotSize = r.snapshotSize
	if err := os.Truncate(w.path, w.end.offset); err != nil {
		return err
	}
	w.file, err = os.OpenFile(w.path, os.O_WRONLY, 0)
	return err
}

// Problem says why the file is not up to date, or is nil. It never waits for the disk.
func (w *Writer) Problem() error {
	if err := w.problem.Load(); err != nil {
		return *err
	}
	return nil
}

func (w *Writer) report(err error) {
	if w.ctx.Err() != nil {
		return
	}
	before := w.problem.Swap(&err)
	if err != nil && (before == nil || *before == nil || (*before).Error() != err.Error()) {
		w.log.Error("cannot keep the copy for a restart; it is still served", "error", err)
	}
}

// Confirm notes since when the EXPIRE of the version that was last written counts. It never waits for the disk.
func (w *Writer) Confirm(at time.Time) { w.confirmed.Store(at.UnixMilli()) }

// Hold notes whether a later version is being refused. It never waits for the disk.
func (w *Writer) Hold(held bool) { w.held.Store(held) }

// Replace writes a version that does not follow from the last by a change. It must have notes.
func (w *Writer) Replace(c Copy) {
	w.slow.Lock()
	defer w.slow.Unlock()
	w.mu.Lock()
	w.latest = c
	w.closeFile()
	w.mu.Unlock()
	w.Confirm(c.Confirmed)
	w.Hold(c.Held)
	w.rewrite()
}

// Append writes a change to the version that was last written, with the notes for the new one.
func (w *Writer) Append(change *store.Change, notes json.RawMessage) {
	var frames []frame
	for f := range framesOf(removedFrame, change.Removed()) {
		frames = append(frames, frame{f.kind, bytes.Clone(f.payload)})
	}
	for f := range framesOf(addedFrame, change.Added()) {
		frames = append(frames, frame{f.kind, bytes.Clone(f.payload)})
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.latest.Zone = change.To
	w.commit(frames, notes)
}

// Note replaces the notes of the version that was last written.
func (w *Writer) Note(notes json.RawMessage) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.commit(nil, notes)
}

// commit is called under w.mu.
func (w *Writer) commit(frames []frame, notes json.RawMessage) {
	if !bytes.Equal(notes, w.latest.Notes) {
		w.latest.Notes = notes
		frames = append(frames, frame{notesFrame, notes})
	}
	if frames == nil {
		return
	}
	frames = append(frames, frame{kind: commitFrame})
	if w.snapshotting {
		w.missed = append(w.missed, frames...)
	}
	if w.file == nil {
		return
	}
	if err := w.end.writeAll(w.file, frames); err != nil {
		w.closeFile()
		w.report(err)
	}
}

// Rebase has the Writer let go of its version for an equal one, whose memory is in use anyway.
func (w *Writer) Rebase(z *store.Zone) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.latest.Zone = z
}

// writeAll adds frames to file in one write.
func (e *end) writeAll(file *os.File, frames []frame) error {
	var joined bytes.Buffer
	start := e.offset
	for _, f := range frames {
		_ = e.write(&joined, f) // a buffer does not fail
	}
	_, err := file.WriteAt(joined.Bytes(), start)
	return err
}

func (w *Writer) closeFile() {
	if w.file != nil {
		_ = w.file.Close() // what was not written shows as a change that was cut off
		w.file = nil
	}
}

func (w *Writer) maintain() {
	ticker := time.NewTicker(syncEvery)
	defer ticker.Stop()
	for w.ctx.Err() == nil {
		select {
		case <-ticker.C:
		case <-w.ctx.Done():
		}
		w.slow.Lock()
		w.sync()
		if w.ctx.Err() == nil && w.needsSnapshot() && !time.Now().Before(w.retryAt) {
			w.rewrite()
		}
		w.slow.Unlock()
	}
}

func (w *Writer) needsSnapshot() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	changes := w.end.offset - w.snapshotSize
	return w.latest.Zone != nil && (w.file == nil || changes > max(minChanges, w.snapshotSize/changesShare))
}

// sync moves the mark. It holds no lock that Append needs while it waits for the disk.
func (w *Writer) sync() {
	confirmed := w.confirmed.Load() // first, so that it is not of a later version than the octets
	w.mu.Lock()
	file, next := w.file, mark{synced: w.end.offset, confirmed: confirmed, held: w.held.Load()}
	w.mu.Unlock()
	if file == nil || next == w.mark {
		return
	}
	var err error
	if next.synced != w.mark.synced {
		err = file.Sync()
	}
	if err == nil {
		_, err = file.WriteAt(next.encode(), int64(markAt))
	}
	w.mark = next
	if err != nil {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.closeFile()
		w.report(err)
	}
}

// Close syncs the file, and abandons a snapshot that is under way.
func (w *Writer) Close() {
	w.stop()
	w.running.Wait()
	w.slow.Lock()
	defer w.slow.Unlock()
	w.sync()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.closeFile()
	if w.unlock != nil {
		w.unlock()
	}
}
