package mirror

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"sync/atomic"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/guard"
	"viewmerge/internal/zone/journal"
	"viewmerge/internal/zone/source"
	"viewmerge/internal/zone/store"
)

// notes are stored with a copy. Their JSON is part of its format.
type notes struct {
	Primary string       `json:"primary,omitempty"` // whose differences fit it; empty while that is in doubt
	Guard   guard.Memory `json:"guard"`
}

func (n notes) encode() json.RawMessage {
	encoded, _ := json.Marshal(n) //nolint:errchkjson // its times come from the clock
	return encoded
}

type storedCopy struct {
	journal.Copy
	notes notes
}

// disk keeps the served version for a restart. Without a path, or if it only reads, it does nothing.
// Only mark and problem may be called beside the others.
type disk struct {
	path string // empty unless it writes
	apex wire.Name
	log  *slog.Logger
	// onlyWhileHeld is for a file, which is its own copy unless a version is held or its ZONEMD was approved.
	onlyWhileHeld bool

	writer     atomic.Pointer[journal.Writer] // may be nil
	unreadable error                          // of a copy that is only read
}

func openDisk(options *Options, onlyWhileHeld bool) (*disk, *storedCopy) {
	d := &disk{apex: options.Apex, log: options.Log, onlyWhileHeld: onlyWhileHeld}
	var stored storedCopy
	switch {
	case options.Stored == "":
	case options.ReadOnly:
		var err error
		stored.Copy, err = journal.Read(context.Background(), options.Stored, d.apex)
		if !errors.Is(err, fs.ErrNotExist) {
			d.unreadable = err
		}
	default:
		d.path = options.Stored
		if _, err := os.Stat(d.path); err == nil || !onlyWhileHeld {
			stored.Copy = d.open()
		}
	}
	if stored.Zone == nil {
		return d, nil
	}
	_ = json.Unmarshal(stored.Notes, &stored.notes) // without notes, its history is in doubt
	return d, &stored
}

func (d *disk) open() journal.Copy {
	writer, stored := journal.Open(d.path, d.apex, d.log)
	d.writer.Store(writer)
	return stored
}

// keep comes before a version is served. change leads to it from the last, or is nil.
func (d *disk) keep(next *source.State, change *store.Change, n notes) {
	// An approved digest must not hold the same file at the next start.
	hasApproval := len(n.Guard.Accepted) > 0 && next.Zone.Top().Has(wire.TypeZONEMD)
	if hasApproval && d.path != "" && d.writer.Load() == nil {
		d.open()
	}
	switch writer := d.writer.Load(); {
	case writer == nil:
	case d.onlyWhileHeld && !hasApproval:
		d.discard()
	case change != nil:
		writer.Append(change, n.encode())
	default:
		writer.Replace(journal.Copy{Zone: next.Zone, Confirmed: next.Renewed, Notes: n.encode()})
	}
}

func (d *disk) discard() {
	if d.writer.Load() == nil {
		return
	}
	d.close()
	if err := os.Remove(d.path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		d.log.Warn("cannot remove the copy that was kept during the hold", "error", err)
	}
}

// moveTo is for a file's copy, which the next judgement stores anew.
func (d *disk) moveTo(path string) {
	if path != d.path {
		d.discard()
		d.path = path
	}
}

func (d *disk) keepWhileHeld(served *State, n notes) {
	if d.path == "" || !d.onlyWhileHeld || d.writer.Load() != nil {
		return
	}
	d.open()
	d.writer.Load().Replace(journal.Copy{Zone: served.Zone, Confirmed: served.Renewed, Held: true, Notes: n.encode()})
}

func (d *disk) note(n notes) {
	if writer := d.writer.Load(); writer != nil {
		writer.Note(n.encode())
	}
}

func (d *disk) rebase(z *store.Zone) {
	if writer := d.writer.Load(); writer != nil {
		writer.Rebase(z)
	}
}

// mark never waits for the disk.
func (d *disk) mark(served *State) {
	if writer := d.writer.Load(); writer != nil {
		writer.Confirm(served.Renewed)
		writer.Hold(served.Held != nil)
	}
}

func (d *disk) problem() error {
	if writer := d.writer.Load(); writer != nil {
		return writer.Problem()
	}
	return d.unreadable
}

func (d *disk) close() {
	if writer := d.writer.Swap(nil); writer != nil {
		writer.Close()
	}
}
