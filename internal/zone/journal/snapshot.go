package journal

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"net/url"
	"os"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/textfile"
	"viewmerge/internal/zone/store"
)

// Stem starts the names of a zone's files in a state directory, and is part of its format.
func Stem(apex wire.Name) string {
	const longest = 150 // leaves room for the names of drafts
	stem := url.QueryEscape(apex.String())
	switch {
	case apex.IsRoot():
		return "@."
	case len(stem) > longest:
		return fmt.Sprintf("%x.", sha256.Sum256(apex))
	}
	return stem
}

// WriteSnapshot writes a copy that Read takes, and that no change will follow. When it
// returns, the file survives a power cut.
func WriteSnapshot(ctx context.Context, path string, z *store.Zone) error {
	var at end
	write := func(out io.Writer) error { return at.writeSnapshot(ctx, out, Copy{Zone: z}) }
	finish := func(draft string) error { return at.finishDraft(draft, mark{synced: at.offset}, nil) }
	return textfile.Replace(path, write, finish)
}

// rewrite replaces the file with a snapshot of the latest version. The caller holds w.slow.
func (w *Writer) rewrite() {
	err := w.lock()
	if err == nil {
		err = w.replaceFile()
	}
	if err != nil {
		w.retryAt = time.Now().Add(retryEvery)
	}
	w.report(err)
}

// replaceFile lets changes go on to the old file while it writes, and then adds them to the new one.
func (w *Writer) replaceFile() error {
	confirmed := w.confirmed.Load()
	w.mu.Lock()
	snapshot := w.latest
	w.snapshotting = true
	w.mu.Unlock()

	var at end
	write := func(out io.Writer) error { return at.writeSnapshot(w.ctx, out, snapshot) }
	locked := false // from catching up until the new file is open
	catchUp := func(draft string) error {
		w.mu.Lock()
		locked = true
		w.closeFile() // Windows renames nothing over an open file
		w.snapshotSize = at.offset
		w.mark = mark{synced: at.offset, confirmed: confirmed, held: w.held.Load()}
		return at.finishDraft(draft, w.mark, w.missed)
	}
	err := textfile.Replace(w.path, write, catchUp)
	if !locked {
		w.mu.Lock()
	}
	defer w.mu.Unlock()
	w.snapshotting = false
	w.missed = nil
	if err != nil {
		return err
	}
	w.end = at
	w.file, err = os.OpenFile(w.path, os.O_WRONLY, 0)
	return err
}

func (e *end) writeSnapshot(ctx context.Context, out io.Writer, c Copy) error {
	version := uint16(notedVersion)
	if c.Notes == nil {
		version = plainVersion
	}
	header := binary.BigEndian.AppendUint16([]byte(magic), version)
	if _, err := out.Write(append(header, mark{}.encode()...)); err != nil {
		return err
	}
	e.offset = int64(headerSize)
	described, err := json.Marshal(head{Zone: c.Zone.Apex().String(), Notes: c.Notes})
	if err != nil {
		return err
	}
	if err := e.write(out, frame{headFrame, described}); err != nil {
		return err
	}
	for f := range framesOf(recordsFrame, c.Zone.RecordsAsGiven()) {
		if err := cmp.Or(ctx.Err(), e.write(out, f)); err != nil {
			return err
		}
	}
	return e.write(out, frame{kind: commitFrame})
}

func (e *end) finishDraft(path string, m mark, changes []frame) error {
	draft, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = draft.WriteAt(m.encode(), int64(markAt))
	return cmp.Or(err, e.writeAll(draft, changes), draft.Sync(), draft.Close())
}
