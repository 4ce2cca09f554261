// Package journal keeps a changing zone in one file, so that a restart goes on from
// where the process was: a snapshot, and after it each change. docs/formats.md gives the format.
package journal

import (
	"encoding/binary"
	"encoding/json"
	"hash/crc32"
	"io"
	"iter"
	"time"

	"viewmerge/internal/dns/wire"
)

const (
	magic = "viewmerge copy"
	// Version 2 adds notes. A file that can have none keeps version 1.
	plainVersion, notedVersion = 1, 2

	markAt     = len(magic) + 2
	markSize   = 21
	headerSize = markAt + markSize
	heldFlag   = 1

	frameHeadSize = 5
	checksumSize  = 4
	// A frame of records ends with the one that takes it past fullFrame.
	fullFrame = 256 << 10
	maxFrame  = 2 * fullFrame
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

type frameKind byte

const (
	headFrame    frameKind = 'H' // the JSON of head
	recordsFrame frameKind = 'R' // of the snapshot
	removedFrame frameKind = '-'
	addedFrame   frameKind = '+'
	notesFrame   frameKind = 'N' // replaces the head's notes
	commitFrame  frameKind = '.' // ends the snapshot, and each change
)

type frame struct {
	kind    frameKind
	payload []byte
}

type head struct {
	Zone  string          `json:"zone"`
	Notes json.RawMessage `json:"notes,omitempty"`
}

// mark is the one part of the file that is written again in place.
type mark struct {
	// synced octets are known to be on the disk. A fault among them is damage. A fault
	// after them is a write that was cut off.
	synced    int64
	confirmed int64 // in Unix milliseconds
	held      bool
}

func (m mark) encode() []byte {
	encoded := binary.BigEndian.AppendUint64(nil, uint64(m.synced))
	encoded = binary.BigEndian.AppendUint64(encoded, uint64(m.confirmed))
	var flags byte
	if m.held {
		flags = heldFlag
	}
	encoded = append(encoded, flags)
	return binary.BigEndian.AppendUint32(encoded, crc32.Checksum(encoded, castagnoli))
}

func decodeMark(encoded []byte) (m mark, ok bool) {
	m.synced = int64(binary.BigEndian.Uint64(encoded))
	m.confirmed = int64(binary.BigEndian.Uint64(encoded[8:]))
	m.held = encoded[16] == heldFlag
	return m, string(m.encode()) == string(encoded)
}

// end is where the next frame goes. Each checksum covers all frames so far, so none
// can be lost, repeated or moved unnoticed.
type end struct {
	offset   int64
	checksum uint32
}

// advance moves past f, and returns what stands before and after its payload.
func (e *end) advance(f frame) (head, checksum []byte) {
	head = binary.BigEndian.AppendUint32([]byte{byte(f.kind)}, uint32(len(f.payload)))
	e.checksum = crc32.Update(e.checksum, castagnoli, head)
	e.checksum = crc32.Update(e.checksum, castagnoli, f.payload)
	e.offset += int64(frameHeadSize + len(f.payload) + checksumSize)
	return head, binary.BigEndian.AppendUint32(nil, e.checksum)
}

func (e *end) write(w io.Writer, f frame) error {
	head, checksum := e.advance(f)
	for _, part := range [][]byte{head, f.payload, checksum} {
		if _, err := w.Write(part); err != nil {
			return err
		}
	}
	return nil
}

// framesOf packs records without compression. Each payload is good until the next.
func framesOf(kind frameKind, records iter.Seq[wire.Record]) iter.Seq[frame] {
	return func(yield func(frame) bool) {
		var payload []byte
		for r := range records {
			payload = r.Append(payload)
			if len(payload) < fullFrame {
				continue
			}
			if !yield(frame{kind, payload}) {
				return
			}
			payload = payload[:0]
		}
		if len(payload) > 0 {
			yield(frame{kind, payload})
		}
	}
}

// notAfterNow keeps a clock that was set back from prolonging a copy's life. The result
// has a monotonic reading, so later jumps of the clock do not move it.
func notAfterNow(unixMilli int64) time.Time {
	now := time.Now()
	return now.Add(min(0, time.UnixMilli(unixMilli).Sub(now)))
}
