package journal

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

// Copy is a version of a zone, with what a restart must know of it.
type Copy struct {
	Zone      *store.Zone
	Confirmed time.Time       // since when its SOA's EXPIRE counts
	Notes     json.RawMessage // the writer's own; nil in format version 1
	Held      bool            // a later version was refused
}

var errFrame = errors.New("a part of it is missing, or fails its checksum")

type reader struct {
	in      *bufio.Reader
	payload []byte
	at      end

	mark         mark
	version      uint16
	notes        json.RawMessage
	snapshotSize int64
	committed    end // of the last whole change
}

// Read loads the copy at path. It needs no lock, and may run beside a Writer.
func Read(ctx context.Context, path string, apex wire.Name) (Copy, error) {
	return new(reader).readFile(ctx, path, apex)
}

func (r *reader) readFile(ctx context.Context, path string, apex wire.Name) (Copy, error) {
	file, err := os.Open(path)
	if err != nil {
		return Copy{}, err
	}
	defer file.Close()
	r.in = bufio.NewReader(file)
	stored, err := r.read(ctx, apex)
	if err != nil {
		return Copy{}, fmt.Errorf("%s cannot be used: %w", path, err)
	}
	return stored, nil
}

func (r *reader) read(ctx context.Context, apex wire.Name) (Copy, error) {
	if err := r.readHeader(); err != nil {
		return Copy{}, err
	}
	first, err := r.next()
	if err != nil {
		return Copy{}, err
	}
	var h head
	if first.kind != headFrame || json.Unmarshal(first.payload, &h) != nil {
		return Copy{}, errFrame
	}
	if h.Zone != apex.String() {
		return Copy{}, fmt.Errorf("it holds the zone %q", h.Zone)
	}
	snapshot, err := store.Load(ctx, apex, r.readSnapshot, nil)
	if err != nil {
		return Copy{}, err
	}
	r.snapshotSize = r.at.offset
	r.notes = h.Notes
	latest, err := r.readChanges(snapshot)
	return Copy{Zone: latest, Confirmed: notAfterNow(r.mark.confirmed), Notes: r.notes, Held: r.mark.held}, err
}

func (r *reader) readHeader() error {
	header := make([]byte, headerSize)
	if _, err := io.ReadFull(r.in, header); err != nil || !bytes.HasPrefix(header, []byte(magic)) {
		return errors.New("it does not start as the copy of a zone does")
	}
	r.version = binary.BigEndian.Uint16(header[len(magic):])
	if r.version != plainVersion && r.version != notedVersion {
		return fmt.Errorf("it has format version %d, and this release reads up to version %d", r.version, notedVersion)
	}
	var ok bool
	r.mark, ok = decodeMark(header[markAt:])
	if !ok {
		return errFrame
	}
	r.at.offset = int64(headerSize)
	return nil
}

// next returns a frame that is good until the next call.
func (r *reader) next() (frame, error) {
	var head [frameHeadSize]byte
	if _, err := io.ReadFull(r.in, head[:]); err != nil {
		return frame{}, errFrame
	}
	if binary.BigEndian.Uint32(head[1:]) > maxFrame {
		return frame{}, errFrame
	}
	size := int(binary.BigEndian.Uint32(head[1:]))
	r.payload = slices.Grow(r.payload[:0], size+checksumSize)[:size+checksumSize]
	if _, err := io.ReadFull(r.in, r.payload); err != nil {
		return frame{}, errFrame
	}
	f := frame{frameKind(head[0]), r.payload[:size]}
	if _, checksum := r.at.advance(f); !bytes.Equal(checksum, r.payload[size:]) {
		return frame{}, errFrame
	}
	return f, nil
}

func (r *reader) readSnapshot(add func(wire.Record) error) error {
	for {
		f, err := r.next()
		switch {
		case err != nil, f.kind == commitFrame:
			return err
		case f.kind != recordsFrame:
			return errFrame
		}
		if err := wire.EachRecord(f.payload, add); err != nil {
			return err
		}
	}
}

// readChanges applies all whole changes as one, which is quicker than a version for each.
func (r *reader) readChanges(snapshot *store.Zone) (*store.Zone, error) {
	editor := snapshot.Edit()
	r.committed = r.at
	var waiting []frame
	for f, err := r.next(); err == nil; f, err = r.next() {
		if f.kind != commitFrame {
			waiting = append(waiting, frame{f.kind, bytes.Clone(f.payload)})
			continue
		}
		if err := r.apply(editor, waiting); err != nil {
			return nil, err
		}
		waiting = waiting[:0]
		r.committed = r.at
	}
	switch {
	case r.committed.offset < r.mark.synced:
		return nil, errFrame
	case r.committed.offset == r.snapshotSize:
		return snapshot, nil
	}
	change, err := editor.Finish()
	if err != nil {
		return nil, err
	}
	return change.To, nil
}

func (r *reader) apply(editor *store.Editor, frames []frame) error {
	for _, f := range frames {
		err := errFrame
		switch f.kind {
		case removedFrame:
			err = wire.EachRecord(f.payload, editor.Remove)
		case addedFrame:
			err = wire.EachRecord(f.payload, editor.Add)
		case notesFrame:
			r.notes = f.payload
			continue
		}
		if err != nil {
			return err
		}
	}
	return nil
}
